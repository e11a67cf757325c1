"""A camera's pose as a function of time."""

import math
import time
from bisect import bisect_right
from dataclasses import dataclass, replace

import numpy as np

from pixelyard.imaging.geometry.calibration import CameraCalibration, LocalSystem, Pose
from pixelyard.imaging.geometry.lens import Floats
from pixelyard.imaging.geometry.turns import movement_px
from pixelyard.protocol.errors import FormatError

_SAME_FRAME_S = 0.002
_SAME_ROUND_S, _ROUNDS_APART_S = 10.0, 60.0
_NEXT_FRAME_S = 1.001
_STILL_S, _STILL_PX = 86_400.0, 1.0
_STILL_M = 0.05


class NoPoseError(FormatError):
    """Nothing says where a camera looked at some time."""


def time_text(time_s: float) -> str:
    fraction = f"{time_s % 1:.3f}".lstrip("01").rstrip("0").rstrip(".")
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(round(time_s, 3))) + f"{fraction}Z"


@dataclass(frozen=True)
class PoseTable:
    """Poses at rising times, one a row. NaN is not known: the azimuth alone, or all the angles."""

    name: str
    times_s: Floats
    poses: Floats
    notes: tuple[str, ...] = ()

    def in_local(self, system: LocalSystem) -> "PoseTable":
        poses = system.to_local(self.poses)
        poses[:, 3] += math.radians(system.angle_deg)
        return replace(self, poses=poses)

    def calibration_at(self, camera: CameraCalibration, time_s: float) -> CameraCalibration:
        """Return the camera with its pose at a time, which `pose_note` names."""
        row, note = self._row_at(camera, time_s)
        if np.isnan(row[4]):
            raise NoPoseError(f"{self.name} has no pose at {time_text(time_s)}")
        if np.isnan(row[3]):
            note += ", with the calibration's azimuth"
        camera = replace(camera, pose=_filled(row, camera), lacks_azimuth=bool(np.isnan(row[3])))
        return replace(camera, pose_note=f"{self.name}, {note}")

    def _row_at(self, camera: CameraCalibration, time_s: float) -> tuple[Floats, str]:
        times_s, later = self.times_s, int(np.searchsorted(self.times_s, time_s))
        around = [at for at in (later - 1, later) if 0 <= at < times_s.size]
        nearest = min(around, key=lambda at: abs(times_s[at] - time_s))
        steps_s = np.diff(times_s[max(nearest - 1, 0) : nearest + 2])
        is_of_round = steps_s.min(initial=math.inf) > _ROUNDS_APART_S
        if abs(times_s[nearest] - time_s) <= (_SAME_ROUND_S if is_of_round else _SAME_FRAME_S):
            return self.poses[nearest], f"at {time_text(times_s[nearest])}"
        if len(around) == 2 and self._may_bridge(camera, later):
            first, second = self.poses[around]
            change = second - first
            change[3:] = (change[3:] + math.pi) % math.tau - math.pi
            start_s, end_s = times_s[around]
            note = f"between {time_text(start_s)} and {time_text(end_s)}"
            return first + change * (time_s - start_s) / (end_s - start_s), note
        return np.full(6, np.nan), ""

    def _may_bridge(self, camera: CameraCalibration, later: int) -> bool:
        """Whether two rows are close in time, or show that the camera stayed as it was."""
        gap_s = self.times_s[later] - self.times_s[later - 1]
        if gap_s <= _NEXT_FRAME_S:
            return True
        rows = self.poses[later - 1 : later + 1]
        if gap_s > _STILL_S or np.isnan(rows[:, 4]).any():
            return False
        before, after = (_filled(row, camera) for row in rows)
        is_in_place = math.dist(before.position, after.position) < _STILL_M
        return is_in_place and movement_px(camera.lens, before, after) < _STILL_PX


def _filled(row: Floats, camera: CameraCalibration) -> Pose:
    return Pose(*np.where(np.isnan(row), camera.pose, row).tolist())


@dataclass(frozen=True)
class Period:
    """A calibration that holds from a time on, or that gives the lens for a table of poses."""

    since_s: float
    calibration: CameraCalibration
    poses: PoseTable | None = None


@dataclass(frozen=True)
class PoseHistory:
    """One camera's periods, in the order of their times."""

    name: str  # for errors
    periods: tuple[Period, ...]

    @property
    def has_table(self) -> bool:
        return any(period.poses for period in self.periods)

    def at(self, time_s: float | None) -> CameraCalibration:
        """Return the calibration at a time, or raise NoPoseError. None is a time not known."""
        first = self.periods[0]
        if time_s is None:
            if len(self.periods) > 1 or first.poses or math.isfinite(first.since_s):
                raise NoPoseError(
                    f"the pose of {self.name} depends on the time, which is not known"
                )
            return first.calibration
        if time_s < first.since_s:
            since = time_text(first.since_s)
            raise NoPoseError(
                f"{self.name} has no calibration at {time_text(time_s)}, only from {since}"
            )
        period = self.periods[bisect_right([each.since_s for each in self.periods], time_s) - 1]
        if period.poses:
            return period.poses.calibration_at(period.calibration, time_s)
        return period.calibration
