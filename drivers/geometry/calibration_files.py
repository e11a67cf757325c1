"""Reading a camera's calibration, and a local system."""

import json
import os
from pathlib import Path
from typing import Any

from pixelyard.drivers.files.text_files import read_text
from pixelyard.imaging.geometry.calibration import Calibration, LocalSystem, Pose
from pixelyard.imaging.geometry.lens import Lens

_LENS_NAMES = ("NU", "NV", "c0U", "c0V", "fx", "fy", "d1", "d2", "d3", "t1", "t2")
_POSE_NAMES = ("x", "y", "z", "a", "t", "r")


def open_calibration(*files: str | os.PathLike[str]) -> Calibration:
    """From CIRN's `.mat` or the USGS's JSON: one file, or the lens and the pose apart."""
    values: dict[str, Any] = {}
    for path in map(Path, files):
        if path.suffix == ".mat":
            from scipy.io import loadmat  # it is slow to import

            found = loadmat(path, simplify_cells=True, mat_dtype=True)
            values |= zip(_LENS_NAMES, found["intrinsics"], strict=True)
            values |= zip(_POSE_NAMES, found["extrinsics"], strict=True)
        else:
            found = json.loads(read_text(path))
            values |= found | found.get("intrinsics", {}) | found.get("extrinsics", {})
    width, height, *others = (float(values[name]) for name in _LENS_NAMES)
    pose = Pose(*(float(values[name]) for name in _POSE_NAMES))
    return Calibration(Lens(int(width), int(height), *others), pose, ", ".join(map(str, files)))


def read_local_system(path: Path) -> LocalSystem:
    values = json.loads(read_text(path))
    return LocalSystem(values["x0"], values["y0"], values["angd"])
