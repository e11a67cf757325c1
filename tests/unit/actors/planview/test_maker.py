import math

import cv2
import numpy as np
import pytest
import rasterio
from PIL import Image
from scipy.ndimage import distance_transform_edt

from pixelyard.actors.checks.host import load_config_to_run
from pixelyard.actors.planview.maker import PlanViewMaker
from pixelyard.actors.planview.places import PlanViewPlace
from pixelyard.drivers.formats.geometry.site_file import load_site
from pixelyard.imaging.geometry.planview_picture import LEFT, TOP
from pixelyard.protocol.errors import ConfigError, FormatError
from pixelyard.protocol.geometry.planview import Round, argus_image, round_of
from support import shared
from support.sites import write_real_site, write_site


def round_with(folder, *images, time_s=5):
    paths = [(number, str(folder / f"{number}.png")) for number in range(1, len(images) + 1)]
    for (_, path), image in zip(paths, images, strict=True):
        cv2.imwrite(path, image[..., ::-1] if image.ndim == 3 else image)
    return Round("5.cx.timex", "timex", time_s, paths)


@pytest.mark.parametrize("station", ["argus02b", "caco01"])
def test_it_matches_the_toolbox(tmp_path, station):
    data = shared(f"geometry/{station}")
    maker = PlanViewMaker(load_site(write_real_site(tmp_path, data)), caption_rows=0)
    round = round_of([argus_image(str(path)) for path in (data / "images").iterdir()])
    reference = np.asarray(Image.open(data / "planview.png").convert("RGB"), int)
    assert abs(maker.merge(round).view.image - reference).mean() < 0.01


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("colours", [(), (3,)])
def test_it_is_the_weighted_mean_without_captions(tmp_path, dtype, colours):
    shape = (2, 48, 64, *colours)
    images = np.random.default_rng(1).integers(0, np.iinfo(dtype).max + 1, shape, dtype)
    view = PlanViewMaker(load_site(write_site(tmp_path))).merge(round_with(tmp_path, *images)).view
    sums, total = np.zeros(view.image.shape), np.zeros((61, 101, 1))
    for image, left in zip(images, (9, 29), strict=True):
        placed, seen = np.zeros_like(sums), np.zeros_like(total)
        placed[15:47, left : left + 63] = image.reshape(48, 64, -1)[8:40, :63]
        seen[15:47, left : left + 63] = 1
        weights = distance_transform_edt(seen)
        sums += placed * weights / weights.max()
        total += weights / weights.max()
    assert view.image.dtype == dtype
    assert np.array_equal(view.is_seen, total[..., 0] > 0)
    assert abs(view.image - sums / np.maximum(total, 1e-9)).max() < 0.52


def test_grey_8_bits_merge_with_colour_16_bits(tmp_path):
    images = np.full((48, 64), 100, np.uint8), np.full((48, 64, 3), [1, 2, 3], np.uint16)
    view = PlanViewMaker(load_site(write_site(tmp_path))).merge(round_with(tmp_path, *images)).view
    assert view.image[30, [10, 90]].tolist() == [[25700] * 3, [1, 2, 3]]


@pytest.mark.parametrize(
    ("angle_deg", "dtype", "colours"),
    [(0, np.uint8, (3,)), (20, np.uint16, ()), (180, np.uint8, ()), (-125, np.uint16, (3,))],
)
def test_rasterio_finds_a_mark_where_it_is_in_the_world(tmp_path, angle_deg, dtype, colours):
    top = f"epsg = 32619\n[local]\norigin = [410935, 4655890]\nangle_deg = {angle_deg}"
    grid = "x = [-40, 60.5]\ny = [-30, 31]\nstep = [1, 2]"
    maker = PlanViewMaker(load_site(write_site(tmp_path, top=top, grid=grid)))
    image = np.zeros((48, 64, *colours), dtype)
    image[24 - 6 - 1, 32 + 10 - 1] = np.iinfo(dtype).max  # x = 10, y = 6
    round = round_with(tmp_path, image)
    merged = maker.merge(round)
    picture, geotiff = maker.write(
        merged.view, merged.facts, PlanViewPlace(tmp_path).paths(round, "beach")
    )
    sin, cos = math.sin(math.radians(angle_deg)), math.cos(math.radians(angle_deg))
    with rasterio.open(geotiff) as opened:
        ((row, column),) = np.argwhere(opened.read(1))
        world = 410935 + 10 * cos - 6 * sin, 4655890 + 10 * sin + 6 * cos
        assert opened.xy(row, column) == pytest.approx(world, abs=1e-6)
        assert opened.crs.to_epsg() == 32619
        assert np.array_equal(opened.read_masks(1) > 0, merged.view.is_seen)
    drawn = np.asarray(Image.open(picture))[TOP : TOP + 310, LEFT : LEFT + 505, 0]  # 5 px a metre
    assert np.argwhere(drawn).mean(axis=0).tolist() == [25 * 5 - 0.5, 50.5 * 5 - 0.5]


def test_the_level_follows_the_tide_unless_it_is_given(tmp_path):
    (tmp_path / "tide.csv").write_text("1500000000,0\n1500001000,2\n")
    site = load_site(write_site(tmp_path, top='water_level = "tide.csv"'))
    maker = PlanViewMaker(site)
    assert maker.level_m(1_500_000_252) == 0.5
    assert PlanViewMaker(site, level_m=0.123).level_m(None) == 0.123
    assert maker.footprint(1, 0).cells.size > 3 * maker.footprint(1, 50).cells.size > 0
    for time_s in (None, 1_600_000_000):
        with pytest.raises(FormatError, match="water level"):
            maker.level_m(time_s)


@pytest.mark.parametrize(
    ("top", "plan", "camera", "complaint"),
    [
        ("", "", "", "needs the key site_file"),
        ('site_file = "no.toml"', "", "", "no.toml"),
        (None, 'grid = "baech"', "", "did you mean beach"),
        (None, 'kinds = ["timx"]', "", "not one of snap"),
        (None, "cameras = [2]", "", "has the number 2"),
        (None, 'node = "hut"', "", "is called hut"),
        (None, 'directory = "../site.toml/a"', "", "Not a directory"),
        (None, "", "height = 50", "camera1 is 64x50"),
        (None, "", 'height = 48\n[[camera]]\nnumber = 3\ndriver = "sim"', "has no camera 3"),
        ('site_file = "far/site.toml"', "", "height = 48", "none of the cameras sees"),
    ],
)
def test_a_table_that_could_not_work_is_refused(tmp_path, top, plan, camera, complaint):
    write_site(tmp_path)
    for folder in ("far", "data"):
        (tmp_path / folder).mkdir()
    write_site(tmp_path / "far", centres=[(900, 0)])
    top = 'site_file = "site.toml"' if top is None else top
    text = (
        f'{top}\n[planview]\n{plan}\n[[camera]]\nnumber = 1\ndriver = "sim"\nwidth = 64\n{camera}'
    )
    (tmp_path / "config.toml").write_text(text)
    with pytest.raises(ConfigError, match=rf"config.toml:\d+: .*{complaint}"):
        load_config_to_run(tmp_path / "config.toml")
