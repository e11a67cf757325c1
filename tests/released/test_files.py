"""The camera files that a release wrote open whole."""

import pytest

import pixelyard
from released import differences, recorded, stored
from released.plugin import frame


def test_the_readers_give_what_they_gave(release, files):
    then = recorded(release, "readings")["opened"]
    now = {name: stored.opened(files / "data" / "whole" / name) for name in then}
    assert list(differences(then, now)) == []


@pytest.mark.parametrize(
    ("name", "shape", "dtype"),
    [("1.raw", (48, 64), "u1"), ("3.raw", (48, 64), "u2"), ("4.raw", (48, 64, 3), "u1")],
)
def test_a_raw_file_holds_the_frames_that_the_camera_took(files, name, shape, dtype):
    taken = [frame(number, shape, dtype).tolist() for number in stored.FRAMES_BEFORE_KILL]
    assert pixelyard.open_raw(files / "data" / "whole" / name).frames.tolist() == taken


def test_postproc_makes_the_products_that_it_made(release, files, tmp_path):
    now = stored.reprocessed(sorted(files.glob("data/whole/*.raw")), tmp_path)
    assert list(differences(recorded(release, "readings")["reprocessed"], now)) == []
