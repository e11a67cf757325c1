import numpy as np
import pytest
from PIL import Image, ImageOps

from pixelyard.drivers.formats.clips.folders import pictures_in
from pixelyard.drivers.formats.clips.images import ImageClip
from pixelyard.drivers.formats.clips.interface import UnreadableFrameError
from pixelyard.drivers.formats.clips.whole_seconds import spread_within_seconds
from pixelyard.drivers.formats.pictures import read_header, read_picture
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.jobs.causes import CauseKind
from support.cameras import clip
from support.videos import START_S


def save(path, level=0, size=(16, 8), taken=None):
    exif = Image.Exif()
    if taken:
        exif.get_ifd(0x8769).update({0x9003: f"2015:10:02 09:29:{taken}", 0x9011: "+10:00"})
    Image.new("L", size, level).save(path, exif=exif)


def played(images):
    found = []
    for frame in images.frames():
        try:
            found.append((frame.offset_s, frame.read(None)[0, 0]))
        except UnreadableFrameError as error:
            found.append((frame.offset_s, error.cause.kind))
    return found


def test_exif_times_give_the_order(tmp_path):
    save(tmp_path / "IMG_9999.jpg", 10, taken="00")
    save(tmp_path / "IMG_0001.jpg", 20, taken="03")
    images = ImageClip(tmp_path)
    assert (images.start.time_s, played(images)) == (START_S, [(0, 10), (3, 20)])


def test_bad_images_keep_their_places(tmp_path):
    save(tmp_path / "8.jpg", size=(4, 4))
    save(tmp_path / "9.jpg", 10, taken="02")
    (tmp_path / "10.jpg").write_text("no")
    save(tmp_path / "11.jpg", 20, taken="06")
    images = ImageClip(tmp_path)
    assert images.start.time_s == START_S
    assert played(images) == [
        (0, CauseKind.FORMAT_CHANGED),
        (2, 10),
        (4, CauseKind.DAMAGED),
        (6, 20),
    ]


@pytest.mark.parametrize("suffix", ["jpg", "png"])
def test_half_an_image_is_unreadable(tmp_path, suffix):
    for number, pixels in enumerate(clip(2)):
        Image.fromarray(pixels).save(path := tmp_path / f"{number}.{suffix}")
    path.write_bytes(path.read_bytes()[:1200])
    assert played(ImageClip(tmp_path))[1] == (1, CauseKind.DAMAGED)


def test_images_that_all_share_a_second_have_a_start_but_no_times(tmp_path):
    for number in range(3):
        save(tmp_path / f"{number}.jpg", taken="00")
    images = ImageClip(tmp_path)
    assert (images.start.time_s, images.has_times) == (START_S, False)


def test_whole_seconds_keep_their_dates_their_order_and_a_pause(tmp_path):
    for level, (number, second) in enumerate(zip([9998, 9999, 1, 2, 3, 4], "011299", strict=True)):
        save(tmp_path / f"IMG_{number:04}.jpg", 10 * level, taken=f"0{second}")
    images = ImageClip(tmp_path)
    assert images.start.time_s == START_S + 0.5
    assert played(images) == [(0, 0), (0.5, 10), (1, 20), (1.5, 30), (8.5, 40), (9, 50)]


def test_any_steady_rate_is_recovered_within_a_frame_and_a_little():
    random = np.random.default_rng(1)
    for fps in random.uniform(1.1, 10, 50):
        true_s = random.uniform(0, 1) + np.arange(random.integers(25, 200)) / fps
        turn = random.integers(len(true_s))
        found_s = np.roll(spread_within_seconds(np.roll(np.floor(true_s), turn).tolist()), -turn)
        assert (np.floor(found_s + 1e-9) == np.floor(true_s)).all() and (np.diff(found_s) > 0).all()


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_picture_is_turned_as_pillow_shows_it(tmp_path, suffix, orientation):
    exif, path = Image.Exif(), tmp_path / f"a.{suffix}"
    exif[0x112] = orientation
    stored = Image.fromarray(np.add.outer(np.arange(16) * 9, np.arange(24) * 4).astype("u1"))
    stored.save(path, exif=exif)
    stored.getexif()[0x112] = orientation
    shown = ImageOps.exif_transpose(stored)
    assert read_header(path).size == shown.size
    assert np.abs(read_picture(path) - np.array(shown, int)).max() < 5


def test_every_page_of_a_tiff_is_a_frame(tmp_path):
    for name, levels in (("1.tif", (10, 20, 30)), ("2.tif", (40, 50))):
        first, *rest = (Image.new("I;16", (16, 8), level) for level in levels)
        first.save(tmp_path / name, save_all=True, append_images=rest, compression="tiff_lzw")
    assert played(ImageClip(tmp_path)) == list(enumerate([10, 20, 30, 40, 50]))
    assert played(ImageClip(tmp_path / "2.tif")) == [(0, 40), (1, 50)]
    with pytest.raises(FormatError, match="has 3 pages"):
        read_picture(tmp_path / "1.tif")


def test_no_programs_product_is_a_frame_and_those_left_out_are_named(tmp_path):
    frames = ["dark_0001.png", "plan_b_2.png", "variety.png"]
    products = ["uasDemo_Timex.png", f"{START_S}.c1.min.png", f"{START_S}.cx.timex.merge.png"]
    for name in (*frames, *products, "north.plan.beach.png", "runup.map.png", "c1.pixels.png"):
        save(tmp_path / name)
    assert [path.name for path in pictures_in(tmp_path).frames] == frames
    assert "and 5 more .png files" in ImageClip(tmp_path).warnings[0]


def test_cameras_are_not_mixed(tmp_path):
    for camera in (1, 2):
        save(tmp_path / f"{START_S + camera}.c{camera}.snap.jpg", camera * 10)
    with pytest.raises(FormatError, match="cameras 1, 2; choose one with -c"):
        ImageClip(tmp_path)
    assert played(ImageClip(tmp_path, 2)) == [(0, 20)]


def test_a_set_of_products_is_not_frames(tmp_path):
    for name in (f"{START_S}.c1.snap", f"{START_S + 1}.c1.timex", f"{START_S}.c1.frame00001"):
        save(tmp_path / f"{name}.jpg")
    assert not pictures_in(tmp_path).frames
