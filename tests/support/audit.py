"""Reconciles the frames that a numbered camera took with a file and its reported gaps."""

import json
import math
import time
from pathlib import Path

import netCDF4
import numpy as np

from support.cameras import read_ras, read_raw
from support.numbered_camera import pixels_of

FPS = 20
YEAR_S = 365 * 86400  # a test may step the clock by this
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
    sidecar = Path(f"{path}.gaps.json")
    gaps = json.loads(sidecar.read_text())["gaps"] if sidecar.exists() else []
    missing = [gap["index"] + n for gap in gaps for n in range(gap["count"])]
    written = numbers_in(path)
    frames = frames or len(written) + len(missing)
    assert frames, f"{path} is absent, and no gap says why"
    assert all(gap["cause"] for gap in gaps)
    assert missing == sorted(set(missing) & set(range(frames))), (path, gaps)
    places = [n * (skip + 1) for n in sorted(set(range(frames)) - set(missing))]
    if start_s is None:  # it was to begin as soon as it could
        first = written[0] - places[0] if written and places else 0
    else:
        first = math.ceil(start_s * FPS - 0.25)  # a quarter of a frame early still counts
    due = [(first + place) % 2**32 for place in places]
    assert written == due, (path, gaps)
    return gaps
