"""A camera in the world."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pixelyard.imaging.geometry.lens import Floats, Lens
from pixelyard.protocol.errors import FormatError

EARTH_RADIUS_M = 7.33e6  # with the usual allowance for refraction
# A local azimuth is the sum of two angles, and so may pass a full turn.
_MOST_RADIANS = {"azimuth": 3 * math.pi, "tilt": math.pi, "swing": 2 * math.pi}


def angle_problem(name: str, value: float) -> str:
    """Return why this cannot be the field `name` of a pose, or an empty string if it can."""
    if abs(value) <= _MOST_RADIANS.get(name, math.inf):
        return ""
    return (
        f"the {name} {value:g} looks like degrees; give it in radians ({math.radians(value):.6f})"
    )


class Pose(NamedTuple):
    """Where a camera is, and which way it looks.

    Metres, with z up; and radians. Azimuth is clockwise from +y, and tilt is up from nadir.
    """

    x: float
    y: float
    z: float
    azimuth: float
    tilt: float
    swing: float

    @classmethod
    def from_axes(cls, position: Floats, axes: Floats) -> "Pose":
        """Make a pose from a position and the matrix that `axes` would give."""
        right, _, forward = axes
        azimuth = math.atan2(forward[0], forward[1])
        tilt = math.atan2(math.hypot(forward[0], forward[1]), -forward[2])
        x, y, z = position.tolist()
        level, below, _ = cls(x, y, z, azimuth, tilt, 0.0).axes
        return cls(x, y, z, azimuth, tilt, math.atan2(-right @ below, right @ level))

    @property
    def position(self) -> Floats:
        return np.array([self.x, self.y, self.z])

    @property
    def axes(self) -> Floats:
        """The picture's right, its down, and forward, as the rows of a matrix."""
        sin_a, cos_a = math.sin(self.azimuth), math.cos(self.azimuth)
        sin_t, cos_t = math.sin(self.tilt), math.cos(self.tilt)
        sin_s, cos_s = math.sin(self.swing), math.cos(self.swing)
        forward = np.array([sin_t * sin_a, sin_t * cos_a, -cos_t])
        level = np.array([cos_a, -sin_a, 0.0])
        below = np.cross(forward, level)
        return np.array([cos_s * level - sin_s * below, sin_s * level + cos_s * below, forward])


@dataclass(frozen=True)
class LocalSystem:
    """A site's local coordinates, whose origin is at `x0`, `y0` in the world.

    `angle_deg` turns counter-clockwise from the world's +X to the local +x.
    """

    x0: float = 0.0
    y0: float = 0.0
    angle_deg: float = 0.0

    def to_world(self, points: ArrayLike) -> Floats:
        """Return local points in the world's system, one a row. A third column is unchanged."""
        world = np.array(points, np.float64)
        world[..., :2] = world[..., :2] @ self._axes + (self.x0, self.y0)
        return world

    def to_local(self, points: ArrayLike) -> Floats:
        local = np.array(points, np.float64)
        local[..., :2] = (local[..., :2] - (self.x0, self.y0)) @ self._axes.T
        return local

    @property
    def _axes(self) -> Floats:
        sin, cos = math.sin(math.radians(self.angle_deg)), math.cos(math.radians(self.angle_deg))
        return np.array([[cos, sin], [-sin, cos]])


@dataclass(frozen=True)
class CameraCalibration:
    """A lens and a pose. Arrays have one point a row. `source` names its files, for errors."""

    lens: Lens
    pose: Pose
    source: str = ""
    is_local: bool = False
    pose_note: str = ""  # which pose this is, for a site's camera
    lacks_azimuth: bool = False  # so it has the one from its files

    def to_pixels(self, xyz: ArrayLike) -> tuple[Floats, NDArray[np.bool_]]:
        """Return each point's U and V, and whether it is in view.

        Where it is not, U and V may mean nothing.
        """
        points, shape = _rows(xyz, 3, "xyz")
        offsets = points - self.pose.position
        right, down, forward = self.pose.axes @ offsets.T
        with np.errstate(all="ignore"):
            x, y = right / forward, down / forward
            u, v = self.lens.to_pixels(x, y)
            is_visible = (forward > 0) & self.lens.is_in_frame(u, v) & self.lens.is_unfolded(x, y)
        is_visible &= ~self._is_beyond_horizon(points)
        return np.stack([u, v], axis=-1).reshape(*shape, 2), is_visible.reshape(shape)

    def to_world(self, uv: ArrayLike, z: ArrayLike) -> Floats:
        """Return where each pixel's ray meets the level `z`. NaN where it does not."""
        pixels, shape = _rows(uv, 2, "uv")
        levels = np.broadcast_to(np.asarray(z, np.float64), shape).ravel()
        x, y = self.lens.to_rays(pixels[:, 0], pixels[:, 1])
        rays = np.stack([x, y, np.ones_like(x)], axis=-1) @ self.pose.axes
        with np.errstate(all="ignore"):
            distances = (levels - self.pose.z) / rays[:, 2]
            points: Floats = self.pose.position + distances[:, None] * rays
        points[:, 2] = levels
        points[~((distances > 0) & np.isfinite(distances))] = np.nan
        return points.reshape(*shape, 3)

    def in_local(self, system: LocalSystem) -> "CameraCalibration":
        """Return the same camera, in coordinates that are local to the world that it is in now."""
        x, y = system.to_local([self.pose.x, self.pose.y])
        azimuth = self.pose.azimuth + math.radians(system.angle_deg)
        pose = self.pose._replace(x=float(x), y=float(y), azimuth=azimuth)
        return replace(self, pose=pose, is_local=True)

    def check_frame(self, width: int, height: int, what: str) -> None:
        """Raise FormatError unless the calibration is for frames of this size."""
        if self.lens.is_size_guessed and (width, height) != (self.lens.width, self.lens.height):
            raise FormatError(
                f"the calibration {self.source} gives no frame size; "
                f"if it is for {what}, give it frame_size = [{width}, {height}]"
            )
        if (width, height) != (self.lens.width, self.lens.height):
            raise FormatError(
                f"{what} is {width}x{height}, and the calibration {self.source} "
                f"is for {self.lens.width}x{self.lens.height}"
            )

    def _is_beyond_horizon(self, points: Floats) -> NDArray[np.bool_]:
        """Whether the curve of the earth hides them, with the sea no higher than z = 0."""
        sea_z = np.minimum(np.minimum(points[:, 2], self.pose.z), 0)
        reach_m = np.sqrt(2 * EARTH_RADIUS_M * (self.pose.z - sea_z))
        reach_m += np.sqrt(2 * EARTH_RADIUS_M * (points[:, 2] - sea_z))
        range_m = np.hypot(points[:, 0] - self.pose.x, points[:, 1] - self.pose.y)
        is_hidden: NDArray[np.bool_] = (range_m > reach_m) & (reach_m > 0)
        return is_hidden


def _rows(given: ArrayLike, columns: int, name: str) -> tuple[Floats, tuple[int, ...]]:
    array = np.asarray(given, np.float64)
    if array.shape[-1:] != (columns,):
        raise ValueError(f"{name} needs {columns} columns, and its shape is {array.shape}")
    return array.reshape(-1, columns), array.shape[:-1]
