"""The system whose files and journal are recorded, and how its files are read back."""

import dataclasses
import json

import numpy as np

import pixelyard
from released.aladdin import digest
from support import cli
from support.cameras import inner, picture

FREE_RUNNING = 1
TRIGGERED = 2

CONFIG = """
[[array]]
number = 1
driver = "replay"
source = "reads.fits"

[[array]]
number = 2
driver = "replay"
source = "reads.fits"
paced = false

[[camera]]
number = 1
driver = "plugin.py"
source = "frames.txt"
fps = 0.05
png = true
checkpoint_s = 1

[[camera]]
number = 2
driver = "plugin.py"
source = "frames.txt"
fps = 0.05
trigger = true
png = true
checkpoint_s = 1
modules = ["plugin.py"]
module_parameters = { file = "module.txt" }
"""

# Each collection in mid-run has had six of its frames, of which the third was incomplete.
FRAMES_DUE = 10
WORDS_BEFORE_KILL = "0 1 x 3 4 5"
FRAMES_BEFORE_KILL = [0, 1, 3, 4, 5]
FRAMES_AFTER_KILL = [10, 11, 12, 13]
PIXELS = [(1, 1), (64, 48), (10, 20), (33, 7)]

FAR_FUTURE_S = 4_200_000_000
NEAR_FUTURE_S = 4_100_000_000  # a test brings this one forward to the present
PLACEMENT_FIELDS = ["instrument", "note", "z_m", "origin", "angle_deg", "epsg", "sensor", "corner"]
SMALL_EXPOSURE = "-mode arc_s -integrate 100 -subarray {{0 0 8 16}}"


def opened(path):
    """Every field that the public reader gives."""
    is_raw = ".raw" in path.suffixes
    contents = pixelyard.open_raw(path) if is_raw else pixelyard.open_stack(path)
    values = {field.name: getattr(contents, field.name) for field in dataclasses.fields(contents)}
    if not is_raw:
        values |= {"xyz": contents.xyz, "world_xyz": _rounded(contents.world_xyz)}
    return json.loads(json.dumps(values, default=_plain))


def _rounded(points):
    """To a micrometre, since the last bits of a sine differ between machines."""
    return None if points is None else points.round(6).tolist()


def _plain(value):
    if isinstance(value, np.ndarray):
        return digest(value)
    return {name: getattr(value, name) for name in PLACEMENT_FIELDS}


def reprocessed(raw_files, directory):
    """The pixels of each product that `postproc` makes."""
    said = cli("postproc", "-p", *raw_files, cwd=directory)
    assert said.returncode == 0, said.stderr
    return {path.name: digest(inner(picture(path))) for path in sorted(directory.glob("*.png"))}


def planes_in_hand(data):
    """How many planes the unfinished stream has on disk, by the rows of its time table."""
    row_bytes = 40
    return sum(path.stat().st_size // row_bytes for path in data.glob("stream/.*.times.part"))
