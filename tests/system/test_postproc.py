import gzip
import shutil

import numpy as np
import pytest

from support import cli
from support.cameras import clip, demosaic, formulas, inner, picture, write_raw

FRAMES = clip(7)
OLD_FIELDS = ("cameraX", "cameraY", "cameraTop", "cameraLeft", "maxX", "maxY")


def made(directory, *flags):
    said = cli("postproc", *flags, cwd=directory)
    assert said.returncode == 0, said.stderr
    return {path.name: path for path in sorted(directory.glob("16*"))}


@pytest.mark.parametrize(
    "variant",
    [
        {},
        {"wide": True},
        {"omit": OLD_FIELDS},
        {"cameraFormat": 386},
        {"frameCount": 99},
        "cut",
        "gz",
    ],
)
def test_every_archive_variant_gives_the_formulas(tmp_path, variant):
    path = write_raw(tmp_path / "a b.raw", FRAMES, **(variant if isinstance(variant, dict) else {}))
    data = path.read_bytes()
    if variant in ("cut", "gz"):
        path.write_bytes(gzip.compress(data) if variant == "gz" else data + data[-3104:-9])
    files = made(tmp_path, "-p", "-Pstvbdr", path)
    for at, (kind, mosaic) in enumerate(formulas(FRAMES).items()):
        image = picture(files[f"{1600000000 + at}.c3.{kind}.png"])
        assert abs(inner(image - demosaic(mosaic, "RGGB"))).max() <= 1.5


def test_flags(tmp_path):
    raw = write_raw(tmp_path / "a.raw", FRAMES)
    assert len(made(tmp_path, raw)) == 5
    files = made(tmp_path, "-j10", "-c8", "-Pt", raw)
    sizes = [files[f"1600000001.c{camera}.timex.jpg"].stat().st_size for camera in (8, 3)]
    assert sizes[0] < 0.8 * sizes[1]
    frame = made(tmp_path, "-s", "-p", "-BGBRG", raw)["1600000000.c3.frame00007.png"]
    assert abs(inner(picture(frame) - demosaic(FRAMES[6], "GBRG"))).max() <= 0.5
    assert cli("postproc", "-q", raw, cwd=tmp_path).stdout == ""


def test_a_window_of_16_bits(tmp_path):
    frames = clip(3, dtype=np.uint16)
    changes = {"cameraTop": 20, "cameraLeft": 10, "maxX": 100, "maxY": 90, "rawOrder": "YYYY"}
    (path,) = made(tmp_path, "-p", "-Pb", write_raw(tmp_path / "a.raw", frames, **changes)).values()
    expected = np.zeros((90, 100))
    expected[20:68, 10:74] = frames.max(axis=0)
    assert (picture(path)[8:-8] == expected[8:-8]).all()


def test_bad_files_are_named_and_the_rest_are_done(tmp_path):
    good = write_raw(tmp_path / "good.raw", FRAMES)
    write_raw(tmp_path / "huge.raw", FRAMES, bufferLength=2**40)
    shutil.copy(__file__, tmp_path / "text.raw")
    (tmp_path / "1600000001.c3.timex.jpg").write_text("precious")
    said = cli("postproc", "huge.raw", "text.raw", "absent.raw", good, cwd=tmp_path)
    assert said.returncode == 1
    for cause in ("huge.raw:2: bufferLength", "text.raw: not a raw file", "absent.raw: No such"):
        assert cause in said.stderr
    assert "Traceback" not in said.stderr
    assert len(list(tmp_path.glob("*.jpg"))) == 5
    assert (tmp_path / "1600000001.c3.timex.jpg").read_text() == "precious"


@pytest.mark.parametrize(("begin", "epoch"), [(1600000001, 1600000001), (1e30, 1600000000)])
def test_products_are_not_dated_before_the_start(tmp_path, begin, epoch):
    raw = write_raw(tmp_path / "a.raw", FRAMES, begin=begin)
    assert list(made(tmp_path, "-Ps", raw)) == [f"{epoch}.c3.snap.jpg"]
