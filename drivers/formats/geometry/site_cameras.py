"""A site file's `[[camera]]` tables, as calibrations and poses in the local system."""

import math
import zlib
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from pixelyard.drivers.formats.clips.dates import parse_start
from pixelyard.drivers.formats.geometry.calibration_files import open_calibration
from pixelyard.drivers.formats.geometry.pose_files import read_poses
from pixelyard.drivers.formats.pictures import SUFFIXES
from pixelyard.imaging.geometry.calibration import CameraCalibration, LocalSystem, Pose
from pixelyard.imaging.geometry.pose_history import Period, PoseTable, time_text
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.geometry.site import SiteCameraConfig

_FARTHEST_POSE_M = 5000


@dataclass(frozen=True)
class Reference:
    """The picture that a calibration is of. `moves` keeps the new poses that are to be used."""

    calibration: CameraCalibration
    picture: Path
    moves: Path | None


def period_of(camera: SiteCameraConfig, folder: Path, local: LocalSystem) -> Period:
    """Load one table. Its poses are in the same coordinates as its calibration."""
    names = [camera.calibration] if isinstance(camera.calibration, str) else camera.calibration
    calibration = open_calibration(
        *(folder / name for name in names),
        camera=camera.entry or camera.number,
        frame_size=camera.frame_size,
    )
    if calibration.lens.is_size_guessed:
        raise FormatError("it gives no frame size; add frame_size = [WIDTH, HEIGHT]")
    since_s, note = -math.inf, ", ".join(Path(name).name for name in names)
    if camera.since is not None:
        is_date = isinstance(camera.since, date)
        since_s = parse_start(camera.since.isoformat() if is_date else str(camera.since))
        note += f", since {time_text(since_s)}"
    calibration = replace(calibration, pose_note=note)
    poses = poses_for(calibration, folder / camera.poses) if camera.poses else None
    if camera.coordinates == "local" or (camera.coordinates is None and calibration.is_local):
        return Period(since_s, calibration, poses)
    return Period(since_s, calibration.in_local(local), poses and poses.in_local(local))


def poses_for(calibration: CameraCalibration, path: Path) -> PoseTable:
    """Read a file of poses, and refuse one that cannot be in the calibration's coordinates."""
    poses = read_poses(path)
    distances_m = np.linalg.norm(poses.poses[:, :3] - calibration.pose.position, axis=1)
    if np.nanmin(distances_m) > _FARTHEST_POSE_M:
        apart = f"{np.nanmin(distances_m) / 1e3:.0f} km from the calibration's"
        raise FormatError(f"{path}: its poses are {apart}; they need the same coordinates")
    return poses


def reference_of(camera: SiteCameraConfig, period: Period, folder: Path) -> Reference:
    """Return a table's reference. Another calibration has another file of moves."""
    assert camera.reference
    picture = folder / camera.reference
    if picture.suffix.lower() not in SUFFIXES:
        raise FormatError(f"{picture}: a reference is one of {' '.join(SUFFIXES)}")
    mark = zlib.crc32(np.round(period.calibration.pose, 5).tobytes())
    moves = picture.with_name(f"{picture.stem}.moves.{mark:08x}.csv")
    return Reference(period.calibration, picture, moves if camera.follow else None)


def later_periods(reference: Reference) -> list[Period]:
    """Return a period for each move that a self-check has found, if those are to be used."""
    if not (reference.moves and reference.moves.exists()):
        return []
    moves, periods = read_poses(reference.moves), []
    for time_s, row in zip(moves.times_s.tolist(), moves.poses.tolist(), strict=True):
        note = f"{moves.name}, since {time_text(time_s)}"
        periods.append(
            Period(time_s, replace(reference.calibration, pose=Pose(*row), pose_note=note))
        )
    return periods
