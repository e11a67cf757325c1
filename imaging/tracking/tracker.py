"""A camera's pose in each of its pictures: by landmarks, or else by the horizon, or not at all."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, Literal, NamedTuple, TypeVar

import cv2
import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.geometry.calibration import CameraCalibration, Pose
from pixelyard.imaging.geometry.turns import movement_px
from pixelyard.imaging.tracking.horizon import Horizon, find_horizon
from pixelyard.imaging.tracking.landmarks import Landmarks
from pixelyard.imaging.tracking.overlay import Grey
from pixelyard.imaging.tracking.view import View, view_of

Item = TypeVar("Item")

PARALLAX_PX = 1.0  # more is worth a warning
_FRAMES_TO_LEARN_FROM = 10
_STILL_PX, _MOVED_PX = 0.3, 3.0


class Sighting(NamedTuple):
    """What one picture shows of its camera's pose. An angle that it does not show is NaN."""

    pose: Pose
    method: Literal["calibration", "features", "horizon", "none"]
    rms_px: float = math.nan
    parallax_px: float = math.nan

    def whole_pose(self, reference: Pose) -> Pose | None:
        """Return the pose, with the reference's azimuth if that alone is not known."""
        if self.method == "horizon":
            return self.pose._replace(azimuth=reference.azimuth)
        return None if self.method == "none" else self.pose


def as_grey(image: NDArray[Any]) -> Grey:
    """Return a grey or RGB picture, of 8 or 16 bits, as a new one of 8-bit grey."""
    grey = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY) if image.ndim == 3 else image
    if grey.dtype == np.uint8:
        return np.array(grey, np.uint8)
    return np.asarray(cv2.convertScaleAbs(grey, alpha=255 / max(int(grey.max()), 4095)), np.uint8)


def _by_horizon(known: Pose, before: Horizon, after: Horizon) -> Pose:
    """Return a pose moved as its horizon was, so that errors of the lens or the dip cancel."""
    tilt, swing = after.tilt - before.tilt, after.swing - before.swing
    return known._replace(tilt=known.tilt + tilt, swing=known.swing + swing)


class Tracker:
    """Follows a camera from a reference picture, for which its calibration holds."""

    def __init__(self, camera: CameraCalibration, reference: Grey) -> None:
        self._lens, self._pose, self._reference = camera.lens, camera.pose, reference
        self._landmarks = Landmarks(camera.lens, reference)
        self._horizon = find_horizon(reference, camera.lens, camera.pose)
        self._last = camera.pose

    @property
    def has_anything_to_follow(self) -> bool:
        return self._landmarks.are_enough or self._horizon is not None

    def unknown(self) -> Sighting:
        return Sighting(
            self._pose._replace(azimuth=math.nan, tilt=math.nan, swing=math.nan), "none"
        )

    def sighting(self, frame: Grey) -> Sighting:
        known = self._pose
        if np.array_equal(frame, self._reference):
            return Sighting(known, "calibration", 0.0, 0.0)
        if turn := self._landmarks.turn_of(frame):
            pose = Pose.from_axes(known.position, turn.rotation @ known.axes)
            if not turn.is_well_supported and self._may_be_of_the_window(pose, frame):
                return self.unknown()
            turns = round((known.azimuth - pose.azimuth) / math.tau)
            self._last = pose._replace(azimuth=pose.azimuth + turns * math.tau)
            return Sighting(self._last, "features", turn.rms_px, turn.parallax_px)
        before = self._horizon
        after = before and find_horizon(frame, self._lens, self._last)
        # Water on the window bends the light, so a horizon that shows through it is not believed.
        if not (before and after) or view_of(frame, self._reference) == View.BLURRED:
            return self.unknown()
        self._last = _by_horizon(known, before, after)._replace(azimuth=self._last.azimuth)
        return Sighting(self._last._replace(azimuth=math.nan), "horizon", after.rms_px)

    def _may_be_of_the_window(self, pose: Pose, frame: Grey) -> bool:
        """Whether landmarks show no turn while the horizon has moved, as specks of dirt would."""
        lens, known, before = self._lens, self._pose, self._horizon
        if not before or movement_px(lens, known, pose) > _STILL_PX:
            return False
        after = find_horizon(frame, lens, known)
        return bool(
            after and movement_px(lens, known, _by_horizon(known, before, after)) > _MOVED_PX
        )

    def follow(self, frames: Iterable[tuple[Item, Grey | None]]) -> Iterator[tuple[Item, Sighting]]:
        """Yield each item with its frame's sighting. None stands for a frame that cannot be read.

        The first few are looked at beforehand, the latest first, to learn what is not fixed.
        """
        frames = iter(frames)
        first = list(islice(frames, _FRAMES_TO_LEARN_FROM))
        for _, frame in first[:1:-1]:
            if frame is not None and not np.array_equal(frame, self._reference):
                self._landmarks.turn_of(frame)
        for item, frame in chain((first.pop(0) for _ in range(len(first))), frames):
            yield item, self.unknown() if frame is None else self.sighting(frame)
