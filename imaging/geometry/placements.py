"""From a pixel instrument's points to a camera's pixels, and from a stack's pixels to the map."""

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike, NDArray

from pixelyard.imaging.geometry.calibration import CameraCalibration, LocalSystem
from pixelyard.imaging.geometry.lens import Floats
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Placement

Pixels = NDArray[np.int64]  # rows of U and V, counted from 1


def nearest_pixels(calibration: CameraCalibration, xyz: Floats) -> tuple[Pixels, Floats]:
    """Return the pixels of the points that are in view, and those points. Halves round up."""
    uv, is_visible = calibration.to_pixels(xyz)
    return np.floor(uv[is_visible] + 0.5).astype(np.int64), xyz[is_visible]


def packed_xy(points: ArrayLike) -> bytes:
    """Pack the points' x and y as a placement holds them."""
    return np.asarray(points, "<f8")[:, :2].tobytes()


def local_points(placement: Placement) -> Floats:
    """Return a placement's local x, y and z, one row for each pixel."""
    xy = np.frombuffer(placement.xy, "<f8").reshape(-1, 2)
    z = np.frombuffer(placement.heights, "<f8") if placement.heights else placement.z_m
    return np.column_stack([xy, np.broadcast_to(z, len(xy))])


def with_points(placement: Placement, xyz: Floats) -> Placement:
    """Return the placement with these points. Their heights are kept if any is off its level."""
    is_level = not (abs(xyz[:, 2] - placement.z_m) > 0).any()
    heights = b"" if is_level else xyz[:, 2].astype("<f8").tobytes()
    return replace(placement, xy=packed_xy(xyz), heights=heights)


def world_points(placement: Placement) -> Floats:
    """Return a placement's points in the world's system, one row for each pixel."""
    return LocalSystem(*placement.origin, placement.angle_deg).to_world(local_points(placement))


def in_window(
    pixels: Pixels, placement: Placement, description: Description
) -> tuple[Pixels, Placement]:
    """Count pixels from the corner of the camera's window, and drop those outside it."""
    corner = description.left, description.top
    moved = pixels + placement.corner - corner
    is_inside = ((moved >= 1) & (moved <= (description.width, description.height))).all(axis=1)
    placement = with_points(placement, local_points(placement)[is_inside])
    return moved[is_inside], replace(placement, corner=corner)
