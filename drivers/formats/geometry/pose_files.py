"""Files of a camera's poses against time: our CSV, and the CIRN toolbox's `.mat`."""

import math
from array import array
from functools import lru_cache
from pathlib import Path

import numpy as np

from pixelyard.drivers.formats.clips.dates import parse_start
from pixelyard.drivers.formats.geometry.calibration_forms import POSE_NAMES
from pixelyard.drivers.formats.geometry.mat_entries import is_mat, read_mat_entries
from pixelyard.drivers.formats.tables.table import Column, Row, Table
from pixelyard.drivers.formats.text_files import NamedFileError, read_text
from pixelyard.imaging.geometry.calibration import Pose, angle_problem
from pixelyard.imaging.geometry.lens import Floats
from pixelyard.imaging.geometry.pose_history import PoseTable
from pixelyard.protocol.errors import CommandError

MAX_BYTES = 128 << 20
MAX_MAT_POSES = 300_000
HEADER = "time,x,y,z,a,t,r,rms_px,method,parallax_px,version\n"
VERSION = 1
_NEEDED = ("time", *POSE_NAMES)
_NOT_KNOWN = ("", "nan")
_DATENUM_OF_1970 = 719_529


def pose_line(time_s: float, pose: Pose, rms_px: float, method: str, parallax_px: float) -> str:
    place, angles = (f"{each:.4f}" for each in pose[:3]), (f"{each:.8f}" for each in pose[3:])
    more = f"{rms_px:.3f},{method},{parallax_px:.3f},{VERSION}"
    return f"{time_s:.4f},{','.join([*place, *angles])},{more}\n"


def read_poses(path: Path) -> PoseTable:
    """Read a file of poses. It is read again only once it has changed."""
    status = path.stat()
    return _read(path, status.st_size, status.st_mtime_ns)


@lru_cache(16)
def _read(path: Path, *version: int) -> PoseTable:
    notes = []
    if is_mat(path):
        rows = _from_mat(path)
        notes.append(f"the times of {path.name} have no zone, and are taken as UTC")
    else:
        rows = _from_table(path)
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    if not np.isfinite(rows[:, 5]).any():
        raise NamedFileError(f"{path}: has no pose")
    if not (np.diff(rows[:, 0]) > 0).all():
        raise NamedFileError(f"{path}: two poses have one time; is it of several cameras?")
    for name, values in zip(Pose._fields, rows[:, 1:].T, strict=True):
        if problem := angle_problem(name, float(np.abs(np.nan_to_num(values)).max())):
            raise NamedFileError(f"{path}: {problem}")
    rows[np.isnan(rows[:, [1, 2, 3, 5, 6]]).any(axis=1), 4:] = np.nan
    return PoseTable(path.name, rows[:, 0], rows[:, 1:], tuple(notes))


def _from_mat(path: Path) -> Floats:
    root = read_mat_entries(path, ("t", "extrinsics"), most_numbers=6 * MAX_MAT_POSES)
    try:
        days, poses = (np.array(root.need(n).word.split(), float) for n in ("t", "extrinsics"))
    except ValueError:
        raise NamedFileError(f"{path}: past the limit of {MAX_MAT_POSES} poses") from None
    if poses.size != 6 * days.size or not (days > _DATENUM_OF_1970).all():
        raise NamedFileError(f"{path}: it needs a datenum in t for each row of extrinsics")
    return np.column_stack([np.round((days - _DATENUM_OF_1970) * 86_400, 3), poses.reshape(-1, 6)])


def _is_header(columns: list[Column]) -> bool:
    return {column.name for column in columns} >= {*_NEEDED}


def _from_table(path: Path) -> Floats:
    def is_data(row: Row) -> bool:
        return sum(map(row.is_number, range(len(row.cells)))) >= 3

    table = Table(read_text(path, MAX_BYTES), str(path), is_data, _is_header)
    if table.header is None:
        raise NamedFileError(f"{path}: it needs a header with {', '.join(_NEEDED)}, and a row")
    names = [column.name for column in table.columns]
    at_time, *at_pose = (names.index(name) for name in _NEEDED)
    for at, unit in zip(
        [at_time, *at_pose], ["utc s", *["m"] * 3, *["rad radians"] * 3], strict=True
    ):
        if table.columns[at].note.lower() not in ("", *unit.split()):
            raise table.header.error(f"{names[at]} must be in {unit.split()[0]}")
    values = array("d")
    for row in table.rows():
        row.check_width(len(names))
        if "version" in names and row.number(names.index("version"), "version") != VERSION:
            raise row.error(f"this pixelyard reads version {VERSION}")
        values.append(_time_s(row, at_time))
        for at in at_pose:
            is_known = row.cell(at).lower() not in _NOT_KNOWN
            values.append(row.number(at, names[at]) if is_known else math.nan)
    return np.array(values).reshape(-1, 7)


def _time_s(row: Row, at: int) -> float:
    if row.is_number(at):
        return row.number(at, "time")
    try:
        return parse_start(row.cell(at))
    except CommandError as error:
        raise row.error(str(error)) from None
