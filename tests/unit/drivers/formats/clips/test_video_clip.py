import numpy as np
import pytest

from pixelyard.drivers.formats.clips.interface import UnreadableFrameError
from pixelyard.drivers.formats.clips.video import VideoClip
from pixelyard.protocol.errors import FormatError
from support.videos import H264, encode, ffmpeg, number_of, numbered, spoil

BLOCKS = np.random.default_rng(1).integers(0, 256, (2, 3, 4, 3), np.uint8)
COLOURS = BLOCKS.repeat(16, 1).repeat(16, 2)


def played(path, threads=1):
    """Each frame's time, and its number or None."""
    times_s, numbers = [], []
    for frame in VideoClip(path).frames(threads):
        times_s.append(frame.offset_s)
        try:
            green = frame.read(None)[24, :, 1]
            numbers.append(int(number_of(green[16], green[48])))
        except UnreadableFrameError:
            numbers.append(None)
    return times_s, numbers


def first_picture(path):
    """It checks that reading a few pixels gives the same as reading all."""
    frame = next(VideoClip(path).frames())
    whole = frame.read(None).copy()
    points = tuple(np.random.default_rng(2).integers(0, size, 200) for size in whole.shape[:2])
    assert (frame.read(points)[points] == whole[points]).all()
    return whole


@pytest.mark.parametrize(
    ("form", "matrix", "span"),
    [
        ("yuv420p", "bt709", "tv"),
        ("yuv420p", "smpte170m", "pc"),
        ("yuv422p10le", "bt709", "pc"),
        ("yuv420p10le", "bt2020nc", "tv"),
        ("yuv444p16le", "bt709", "tv"),
        ("yuv411p", "smpte170m", "tv"),
    ],
)
def test_colours_come_back_as_they_went_in(tmp_path, form, matrix, span):
    scale = f"scale=flags=area+accurate_rnd:out_range={span}"
    scale += f":out_color_matrix={matrix.removesuffix('nc')}"
    options = f"-vf {scale} -pix_fmt {form} -colorspace {matrix} -color_range {span} -c:v ffv1"
    picture = first_picture(encode(tmp_path / "a.mkv", COLOURS, options))
    assert picture.itemsize == 1 + form.endswith("le")
    levels = picture[8::16, 8::16] / np.iinfo(picture.dtype).max * 255
    assert abs(levels - BLOCKS[0]).max() <= 2.5


@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_picture_is_turned_as_ffmpeg_turns_it(tmp_path, degrees, mirrored):
    path = encode(tmp_path / "a.mp4", COLOURS, H264)
    cos, sin = (round(f(np.radians(degrees))) for f in (np.cos, np.sin))
    sign = -1 if mirrored else 1
    data = bytearray(path.read_bytes())
    at = data.index(b"tkhd") + 44
    data[at : at + 20] = (np.array([cos * sign, sin, 0, -sin * sign, cos]) << 16).astype(">i4").data
    path.write_bytes(data)
    picture = first_picture(path)
    assert picture.shape[:2] == ((64, 48) if degrees % 180 else (48, 64))
    shown = ffmpeg("-i", path, *["-frames:v", "1", "-f", "rawvideo", "-pix_fmt", "rgb24", "-"])
    expected = np.frombuffer(shown, np.uint8).reshape(picture.shape)
    assert abs(picture.astype(int) - expected)[8::16, 8::16].max() <= 3


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", H264),
        ("a.avi", H264),
        ("a.ts", H264),
        ("a.mkv", H264),
        ("a.avi", "-c:v mpeg4 -bf 2 -q:v 2"),
        ("a.mpg", "-c:v mpeg2video -bf 2 -q:v 2"),
        ("a.webm", "-c:v libvpx -b:v 1M -auto-alt-ref 1"),
    ],
)
def test_a_sound_video_has_every_frame_at_its_time(tmp_path, name, options):
    path = encode(tmp_path / name, numbered(40), options)
    for threads in (1, 2):
        times_s, numbers = played(path, threads)
        assert numbers == list(range(40))
        assert times_s == pytest.approx(np.arange(40) / 30, abs=1e-3)


def test_what_an_edit_cut_out_is_no_gap(tmp_path):
    ffmpeg(
        "-ss", 0.5, "-i", encode(tmp_path / "a.mp4", numbered(40)), "-c", "copy", tmp_path / "b.mp4"
    )
    times_s, numbers = played(tmp_path / "b.mp4", 2)
    assert (times_s[0], numbers) == (0, list(range(15, 40)))


@pytest.mark.parametrize("packet", [0, 13, 20, 39])
@pytest.mark.parametrize("options", [f"{H264} -g 10 -sc_threshold 0", "-c:v mjpeg -q:v 2"])
def test_damage_costs_frames_until_the_next_key_frame_and_moves_none(tmp_path, options, packet):
    noise = np.random.default_rng(0).integers(0, 3, (40, 48, 64), np.uint8)
    path = encode(tmp_path / "a.mp4", numbered(40) + noise, options)
    spoil(path, packet)
    times_s, numbers = played(path)
    assert played(path, 2) == (times_s, numbers)
    assert times_s == pytest.approx(np.arange(40) / 30)
    lost = [at for at, number in enumerate(numbers) if number != at]
    assert {numbers[at] for at in lost} == {None}
    assert len(lost) == (1 if "mjpeg" in options else 10 - packet % 10)


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.avi"])
def test_the_end_of_a_file_that_was_cut_short_is_missing(tmp_path, name):
    path = encode(tmp_path / name, numbered(100), "-c:v mjpeg -q:v 2 -movflags faststart")
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    _, numbers = played(path, 2)
    good = numbers.index(None)
    assert good > 30
    assert numbers == [*range(good), *[None] * (100 - good)]


@pytest.mark.parametrize("name", ["a.h264", "a.mjpeg"])
def test_a_bare_stream_is_given_no_times(tmp_path, name):
    path = encode(tmp_path / name, numbered(9), "-pix_fmt yuvj420p -q:v 2")
    assert not VideoClip(path).has_times
    assert played(path) == (list(range(9)), list(range(9)))


@pytest.mark.parametrize("data", [b"", b"hello" * 99])
def test_what_is_no_video_is_refused_by_name(tmp_path, data):
    (tmp_path / "a.mp4").write_bytes(data)
    with pytest.raises(FormatError, match=r"a\.mp4: holds no video"):
        VideoClip(tmp_path / "a.mp4")
