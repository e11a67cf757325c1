import pytest
from PIL import Image

from pixelyard.drivers.formats.clips.images import ImageClip, frames_in
from pixelyard.drivers.formats.clips.interface import UnreadableFrameError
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


def test_images_that_share_a_second_have_a_start_but_no_times(tmp_path):
    for number, second in enumerate(["00", "00", "01"]):
        save(tmp_path / f"{number}.jpg", taken=second)
    images = ImageClip(tmp_path)
    assert (images.start.time_s, images.has_times) == (START_S, False)


def test_cameras_are_not_mixed(tmp_path):
    for camera in (1, 2):
        save(tmp_path / f"{START_S + camera}.c{camera}.snap.jpg", camera * 10)
    with pytest.raises(FormatError, match="cameras 1, 2; choose one with -c"):
        ImageClip(tmp_path)
    assert played(ImageClip(tmp_path, 2)) == [(0, 20)]


def test_a_set_of_products_is_not_frames(tmp_path):
    for name in (f"{START_S}.c1.snap", f"{START_S + 1}.c1.timex", f"{START_S}.c1.frame00001"):
        save(tmp_path / f"{name}.jpg")
    assert frames_in(tmp_path) == []
