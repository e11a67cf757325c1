"""Reconciles the frames that a numbered camera took with a file and its reported gaps."""

import json
import math
import time
from pathlib import Path

import netCDF4
import numpy as np
from PIL import Image

from support.cameras import read_ras, read_raw
from support.numbered_camera import pixels_of

FPS = 20
YEAR_S = 365 * 86400  # a test may step the clock by this
_UNCAPTIONED = slice(8, -8)
NUMBERED = (
    f'[[camera]]\nnumber = {{}}\ndriver = "{Path(__file__).with_name("numbered_camera.py")}"\n'
    f"fps = {FPS}\n"
)


def numbers_in(path):
    """The frames of a raw file, or of a stack whose first four pixels are the frame's."""
    if not path.exists():
        return []
    if path.suffix == ".nc":
        with netCDF4.Dataset(path) as nc:
            heads = np.array(nc["pix"][:, :4])
    elif path.suffix == ".ras":
        heads = read_ras(path)[1][:, 8:12]
    else:
        _, stamps, frames = read_raw(path)
        for time_s, frame in zip(stamps[:, 0], frames, strict=True):
            time_s -= round((time_s - time.time()) / YEAR_S) * YEAR_S
            assert (frame == pixels_of(round(time_s * FPS)).ravel()).all(), f"{path} is corrupt"
        heads = frames[:, :4]
    return heads.copy().view("<u4")[:, 0].tolist()


def audit(path, start_s, frames=None, skip=0):
    """Check that each frame due is in the file or in a gap, and never both. Return the gaps."""
    gaps = gaps_in(Path(f"{path}.gaps.json"))
    written = numbers_in(path)
    frames = frames or len(written) + sum(gap["count"] for gap in gaps)
    assert frames, f"{path} is absent, and no gap says why"
    places = places_outside(gaps, frames, skip)
    if start_s is None:  # it was to begin as soon as it could
        first = written[0] - places[0] if written and places else 0
    else:
        first = first_number(start_s)
    due = [(first + place) % 2**32 for place in places]
    assert written == due, f"{path} has {written}, not {due}; its gaps are {gaps}"
    return gaps


def audit_products(paths, start_s, frames, skip):
    """Check that PNG products are of just the frames due that are in no gap. Return the gaps."""
    gaps = [gap for path in paths if path.suffix == ".json" for gap in gaps_in(path)]
    places = places_outside(gaps, frames, skip)
    pictures = {
        path.name.split(".")[2]: np.array(Image.open(path))[_UNCAPTIONED]
        for path in paths
        if path.suffix == ".png"
    }
    assert len(pictures) == {0: 0, 1: 1}.get(len(places), 6), (paths, gaps)
    if not places:
        return gaps
    if start_s is None:  # it was to begin as soon as it could
        first = number_of(pictures["snap"], int(paths[0].name.split(".")[0])) - places[0]
    else:
        first = first_number(start_s)
    due = np.array([pixels_of(first + place)[_UNCAPTIONED] for place in places])
    expected = {"snap": due[0], "timex": due.mean(0) // 1, "bright": due.max(0)}
    for kind in expected.keys() & pictures.keys():
        assert (pictures[kind] == expected[kind]).all(), (kind, paths, gaps)
    return gaps


def number_of(snap, near_s):
    numbers = range(first_number(near_s - 10), first_number(near_s + 30))
    (number,) = [each for each in numbers if (pixels_of(each)[_UNCAPTIONED] == snap).all()]
    return number


def gaps_in(sidecar):
    return json.loads(sidecar.read_text())["gaps"] if sidecar.exists() else []


def places_outside(gaps, frames, skip):
    """For each frame in no gap, how many of the camera's frames it comes after the first due."""
    missing = [gap["index"] + n for gap in gaps for n in range(gap["count"])]
    assert all(gap["cause"] for gap in gaps)
    assert missing == sorted(set(missing) & set(range(frames))), gaps
    return [n * (skip + 1) for n in sorted(set(range(frames)) - set(missing))]


def first_number(start_s):
    return math.ceil(start_s * FPS - 0.25)  # a quarter of a frame early still counts
