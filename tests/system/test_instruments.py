"""From a site file to pixel lists, to stacks, to cBathy's input."""

import csv
import json

import numpy as np
import pytest
from scipy.io import loadmat

from pixelyard import open_stack
from pixelyard.actors.camera.placement.pixel_instruments import place
from pixelyard.drivers.formats.geometry.site_file import load_site
from support import cli, shared, toy_site, until
from support.cameras import picture

START_S = 1.7e9
STATION = """
[[camera]]
number = 1
driver = "sim"
width = 320
height = 240
fps = 10
window = [120, 60, 100, 80]
"""
COLLECT = """
[[camera.collect]]
kind = "stack"
frames = 4
every_minutes = 0.025
instrument = "bathy"
format = "{}"
"""
DUCK = """
[local]
origin = [901951.6805, 274093.1562]
angle_deg = 20.0253
[grid.grid]
x = [80, 400]
y = [450, 900]
step = 5
[transect.ytransect]
start = [225, 450]
end = [225, 900]
step = 0.2
[transect.xtransect]
start = [70, 600]
end = [125, 600]
step = 0.2
"""


def succeed(*words, **options):
    done = cli(*words, **options)
    assert done.returncode == 0, done.stderr
    return done


def test_lists_and_pictures_are_written_once(tmp_path):
    toy_site.write_site(tmp_path)
    words = "pixels", "site.toml", "-o", "out"
    succeed(*words, cwd=tmp_path)
    table = np.loadtxt(tmp_path / "out/bathy.c2.csv", delimiter=",", skiprows=1)
    pixels = np.loadtxt(tmp_path / "out/bathy.c2.pix", int)
    assert np.array_equal(pixels, np.rint(toy_site.project(2, table[:, 2:5])))
    assert np.abs(table[:, 5:] - toy_site.to_world(table[:, 2:5])[:, :2]).max() < 1e-3
    assert not (tmp_path / "out/bathy.c3.pix").exists()
    is_marked = np.ptp(picture(tmp_path / "out/c2.pixels.png"), axis=2) > 0
    u, v = pixels[(pixels > 100).any(axis=1)].T  # clear of the legend
    assert is_marked[v - 1, u - 1].all()
    assert is_marked.mean() < 0.02
    assert "--force" in cli(*words, cwd=tmp_path).stderr
    assert "is for 320x240" in cli(*words, "1=out/bathy.map.png", cwd=tmp_path).stderr


@pytest.mark.long
def test_the_lists_for_duck_sample_the_published_instruments(tmp_path):
    duck = shared("geometry/argus02b")
    text = DUCK
    for camera, path in enumerate(sorted(duck.glob("calibration/*.mat")), 1):
        text += f'[[camera]]\nnumber = {camera}\ncalibration = "{path}"\n'
    (tmp_path / "site.toml").write_text(text)
    succeed("pixels", "site.toml", cwd=tmp_path)
    samples = {}
    for camera, path in enumerate(sorted(duck.glob("images/*.jpg")), 1):
        image = picture(path)
        for table in tmp_path.glob(f"*.c{camera}.csv"):
            for u, v, x, y, *_ in np.loadtxt(table, delimiter=",", skiprows=1, ndmin=2):
                point = table.name.partition(".")[0], round(x, 1), round(y, 1)
                samples.setdefault(point, []).append(image[int(v) - 1, int(u) - 1])
    with open(duck / "pixel_instruments.csv") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        point = row["instrument"].lower(), float(row["local_x"]), float(row["local_y"])
        seen = np.array(samples.get(point, [[0, 0, 0]]))
        published = [int(row[colour]) for colour in "RGB"]  # a blend, where cameras overlap
        assert (seen.min(axis=0) <= published).all(), row
        assert (published <= seen.max(axis=0)).all(), row
    assert len(rows) == 8442


def test_a_station_collects_an_instrument_in_its_window(rig, tmp_path):
    toy_site.write_site(tmp_path)
    toml = STATION + COLLECT.format("ras") + COLLECT.format("nc")
    station = rig(toml, top='site_file = "site.toml"\n')

    def finished():
        jobs = json.loads(succeed("history", "--name", station.name, "--json").stdout)
        files = {job["files"][0][-3:]: job["files"] for job in jobs if job["result"] == "complete"}
        return len(files) == 2 and files

    files = until(finished)
    assert files["ras"][1:] == [files["ras"][0] + ".xyz.json"]
    for path, *_ in files.values():
        stack = open_stack(path)
        on_sensor = np.column_stack([stack.u + 120, stack.v + 60])
        assert np.array_equal(on_sensor, np.rint(toy_site.project(1, stack.xyz)))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('site_file = "site.toml"', "", "site_file"),
        ('"bathy"', '"bathi"', "bathi"),
        ("number = 1", "number = 3", "sees no point"),
        ("width = 320", "width = 640", "is for 320x240"),
        ("format", 'pixels = "a.pix"\nformat', "not both"),
    ],
)
def test_check_refuses_an_instrument_that_could_not_run(tmp_path, old, new, words):
    toy_site.write_site(tmp_path)
    text = 'site_file = "site.toml"\n' + STATION + COLLECT.format("ras")
    (tmp_path / "a.toml").write_text(text.replace(old, new))
    done = cli("check", "a.toml", cwd=tmp_path)
    assert done.returncode == 1
    assert words in done.stderr
    assert "a.toml:" in done.stderr


def ripple(time_s):
    return np.full((240, 320), round(128 + 100 * np.sin(0.7 * (time_s - START_S))), np.uint8)


@pytest.fixture
def write(tmp_path):
    site = load_site(toy_site.write_site(tmp_path))

    def write(name, camera, numbers, instrument="runup", is_plain=False):
        pixels, placement = place(site, instrument, camera, 0, None)
        times_s = START_S + 0.5 * np.asarray(numbers)
        placement = None if is_plain else placement
        toy_site.write_stack(tmp_path / name, camera, times_s, pixels, placement, ripple)

    return write


def test_cameras_out_of_step_and_with_gaps_share_one_time_base(write, tmp_path):
    import netCDF4

    write("a.ras", 1, np.arange(40))
    write("b.nc", 2, np.r_[0:10, 13:39] + 0.4)
    for name in ("out.mat", "out.nc"):
        succeed("cbathy", "b.nc", "a.ras", "a.ras.xyz.json", "-o", name, cwd=tmp_path)
    found = loadmat(tmp_path / "out.mat", mat_dtype=True)
    assert found["XYZ"].tolist() == 2 * [[x, 0, 2] for x in range(50, 100, 10)]
    assert found["CAM"].tolist() == 5 * [[1]] + 5 * [[2]]
    assert found["T"].shape == (40, 1)
    assert np.abs(found["T"][:, 0] - START_S - 0.5 * np.arange(40)).max() < 1e-5
    assert np.argwhere(found["FILLED"]).tolist() == [[n, 1] for n in (0, 10, 11, 12, 13, 39)]
    true = np.array([ripple(time_s)[0, :10] for time_s in found["T"][:, 0]], int)
    assert np.array_equal(found["RAW"][:, :5], true[:, :5])
    assert np.abs(found["RAW"] - true)[~found["FILLED"][:, 1]].max() <= 2
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert np.array_equal(file["intensity"][:].T, found["RAW"])
        assert np.array_equal(file["filled"][:].T, found["FILLED"])
        assert np.abs(file["northing"][:] - toy_site.to_world(found["XYZ"])[:, 1]).max() < 1e-6
    assert "already exists" in cli("cbathy", "a.ras", "-o", "out.mat", cwd=tmp_path).stderr


def test_a_plain_stack_is_placed_by_the_site(write, tmp_path):
    write("a.ras", 1, range(4), "bathy", is_plain=True)
    assert "--site" in cli("cbathy", "a.ras", "-o", "out.mat", cwd=tmp_path).stderr
    succeed("cbathy", "a.ras", "-o", "out.mat", "--site", "site.toml", cwd=tmp_path)
    found = loadmat(tmp_path / "out.mat")
    assert set(found["XYZ"][:, 2]) == {0.5}
    assert np.abs(toy_site.project(1, found["XYZ"]) - found["UV"]).max() < 1e-3


def test_an_absent_camera_is_named_if_it_could_have_seen_the_instrument(write, tmp_path):
    write("a.ras", 1, range(4))
    done = succeed("cbathy", "a.ras", "-o", "out.mat", "--site", "site.toml", cwd=tmp_path)
    about = loadmat(tmp_path / "out.mat", simplify_cells=True)["pixelyard"]
    assert about["comment"] == "camera 2 has no stack, and is left out"
    assert about["comment"] in done.stderr


@pytest.mark.parametrize(
    ("camera", "numbers", "instrument", "words"),
    [
        (2, range(8, 18), "runup", "4.0 s apart"),
        (2, range(10), "bathy", "bathy and runup"),
        (1, range(10), "runup", "both are from camera 1"),
        (2, [0, 1, 3, 2], "runup", "line 4 is no later"),
    ],
)
def test_stacks_that_do_not_go_together_are_refused(
    write, tmp_path, camera, numbers, instrument, words
):
    write("a.ras", 1, range(10))
    write("b.ras", camera, numbers, instrument)
    done = cli("cbathy", "a.ras", "b.ras", "-o", "out.mat", cwd=tmp_path)
    assert (done.returncode, words in done.stderr) == (1, True)
    assert not (tmp_path / "out.mat").exists()
