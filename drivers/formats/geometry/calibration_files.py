"""Reading and saving a camera's calibration, and reading a local system."""

import io
import json
import os
from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any

import yaml

from pixelyard.drivers.formats.geometry.calibration_forms import (
    LENS_NAMES,
    MAT_VARIABLES,
    POSE_NAMES,
    FrameSize,
    Parts,
    parts_of,
)
from pixelyard.drivers.formats.geometry.entries import TreeEntry, read_entries
from pixelyard.drivers.formats.geometry.mat_entries import is_mat, read_mat_entries
from pixelyard.drivers.formats.text_files import NamedFileError
from pixelyard.imaging.geometry.calibration import CameraCalibration, LocalSystem
from pixelyard.imaging.geometry.lens import Lens
from pixelyard.protocol.errors import FormatError

_NO_SKEW_PX = 1e-3
_MOST_SKEW_PX = 0.5  # by which leaving it out may move a pixel


def open_calibration(
    *files: str | os.PathLike[str],
    camera: int | str | None = None,
    frame_size: tuple[int, int] | None = None,
) -> CameraCalibration:
    """Read a camera's calibration from files that between them hold its lens and its pose.

    They may be in any order. If one holds a local system, the result is in local coordinates.
    `camera` chooses from a file of several. `frame_size` is the width and height: it is checked if
    the files give them too.
    """
    if not files:
        raise FormatError("a calibration needs at least one file")
    found = [(path, parts_of(_read(path), camera, frame_size)) for path in map(Path, files)]
    source = ", ".join(str(path) for path, _ in found)
    lens, pose, local = (_only(part, found) for part in ("lens", "pose", "local"))
    if lens is None:
        raise NamedFileError(f"{source}: no lens (intrinsics); give its file too")
    if pose is None:
        raise NamedFileError(
            f"{source}: no pose (extrinsics); give its file too, or make one with pixelyard pose"
        )
    calibration = CameraCalibration(lens, pose, source, any(parts.is_local for _, parts in found))
    if local and not calibration.is_local:
        return calibration.in_local(local)
    return calibration


def read_lens(path: Path, frame_size: FrameSize | None = None) -> Lens:
    lens = parts_of(_read(path), None, frame_size).lens
    if lens is None:
        raise NamedFileError(f"{path}: has no lens (intrinsics)")
    return lens


def read_local_system(path: Path) -> LocalSystem:
    local = parts_of(_read(path), None, None).local
    if local is None:
        raise NamedFileError(f"{path}: has no local system (x0, y0 and angd)")
    return local


def note_on_saving(lens: Lens) -> str:
    """Say what a saved calibration lacks of this lens, if anything."""
    if _skew_px(lens) < _NO_SKEW_PX:
        return ""
    return f"the lens's skew is not saved, which moves pixels by up to {_skew_px(lens):.2g}"


def _skew_px(lens: Lens) -> float:
    return abs(lens.skew) * lens.height / 2 / lens.fy


def encoded_calibration(
    calibration: CameraCalibration, path: Path, notes: Sequence[str] = ()
) -> bytes:
    """Return a calibration file's bytes, in the form that the suffix of `path` names.

    The forms are CIRN's `.mat`, and the USGS's JSON and YAML.
    """
    if calibration.lens.is_size_guessed:
        raise NamedFileError(f"{path}: the frame's size is unknown; give --image or --frame-size")
    if _skew_px(calibration.lens) > _MOST_SKEW_PX:
        raise NamedFileError(f"{path}: this form cannot hold this lens's skew")
    lens = dict(zip(LENS_NAMES, astuple(calibration.lens), strict=False))
    pose = dict(zip(POSE_NAMES, map(float, calibration.pose), strict=True))
    noted = {"notes": "; ".join(notes)} if notes else {}
    match path.suffix.lower():
        case ".json":
            return (
                json.dumps({"extrinsics": pose, "intrinsics": lens} | noted, indent=1).encode()
                + b"\n"
            )
        case ".yml" | ".yaml":
            return yaml.safe_dump(pose | lens | noted, sort_keys=False).encode()
        case ".mat":
            from scipy.io import savemat  # it is slow to import

            file = io.BytesIO()
            intrinsics = [float(value) for value in lens.values()]
            savemat(file, {"intrinsics": intrinsics, "extrinsics": list(pose.values())} | noted)
            return file.getvalue()
    raise NamedFileError(f"{path}: a calibration is saved as .mat, .json or .yml")


def _read(path: Path) -> TreeEntry:
    if is_mat(path):
        return read_mat_entries(path, MAT_VARIABLES)
    return read_entries(path)


def _only(part: str, found: Sequence[tuple[Path, Parts]]) -> Any:
    """Return the lens, pose or local system, on which all the files that have one must agree."""
    paths = {getattr(parts, part): path for path, parts in found if getattr(parts, part)}
    if len(paths) > 1:
        first, second, *_ = paths.values()
        what = part.replace("local", "local system")
        raise NamedFileError(f"{first} and {second} each have a {what}, and they differ")
    return next(iter(paths), None)
