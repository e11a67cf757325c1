"""A camera that has moved: how far in pixels, and its picture as it would have been."""

import math
from dataclasses import replace
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.geometry.calibration import EARTH_RADIUS_M, CameraCalibration, Pose
from pixelyard.imaging.geometry.lens import Floats, Lens
from pixelyard.protocol.errors import FormatError

_MESH_PX = 8  # between the places at which a warp is worked out exactly
_SAME_SHAPE = 0.003


def unit_rays(lens: Lens, uv: Floats) -> Floats:
    """Return the pixels' directions from the camera: right, down and forward."""
    x, y = lens.to_rays(uv[:, 0].astype(np.float64), uv[:, 1].astype(np.float64))
    rays = np.stack([x, y, np.ones_like(x)], axis=-1)
    return np.asarray(rays / np.linalg.norm(rays, axis=1, keepdims=True))


def pixels_of(lens: Lens, rays: Floats) -> Floats:
    """Return the pixels of directions from the camera. NaN for one that the lens cannot show."""
    with np.errstate(all="ignore"):
        x, y = rays[:, 0] / rays[:, 2], rays[:, 1] / rays[:, 2]
        is_shown = (rays[:, 2] > 0) & (np.hypot(x, y) < lens.fold_radius)
        return np.where(is_shown[:, None], np.stack(lens.to_pixels(x, y), axis=-1), np.nan)


def frame_pixels(lens: Lens) -> Floats:
    """Return nine pixels: near the corners, near the middles of the edges, and the centre."""
    u, v = np.meshgrid([0.05, 0.5, 0.95], [0.05, 0.5, 0.95])
    return np.stack([u.ravel() * lens.width, v.ravel() * lens.height], axis=-1)


def shifts_px(lens: Lens, before: Pose, after: Pose) -> Floats:
    """Return how far a turn moves the picture at each of `frame_pixels`."""
    uv = frame_pixels(lens)
    return pixels_of(lens, unit_rays(lens, uv) @ before.axes @ after.axes.T) - uv


def movement_px(lens: Lens, before: Pose, after: Pose) -> float:
    """Return the most that a turn moves any part of the picture."""
    distances = np.hypot(*shifts_px(lens, before, after).T)
    return float(np.nanmax(distances)) if np.isfinite(distances).any() else math.inf


def horizon_dip(pose: Pose) -> float:
    """Return the radians by which the sea's horizon lies below the level."""
    return math.sqrt(2 * max(pose.z, 0) / EARTH_RADIUS_M)


def horizon_pixels(lens: Lens, pose: Pose) -> Floats:
    """Return the sea's horizon, from left to right. It may run outside the frame."""
    azimuths = pose.azimuth + np.radians(np.arange(-80, 80, 0.25))
    heights = np.full(azimuths.size, -math.tan(horizon_dip(pose)))
    uv = pixels_of(lens, np.stack([np.sin(azimuths), np.cos(azimuths), heights], -1) @ pose.axes.T)
    uv = uv[np.isfinite(uv[:, 0])]
    return np.asarray(uv[np.argsort(uv[:, 0])])


def for_frames_of(
    camera: CameraCalibration, width: int, height: int, what: str
) -> CameraCalibration:
    """Return a calibration for frames that may have been scaled, with a note if they were."""
    lens, scale = camera.lens, width / camera.lens.width
    is_scaled = math.isclose(height / lens.height, scale, rel_tol=_SAME_SHAPE) and scale != 1
    if lens.is_size_guessed or not is_scaled:
        camera.check_frame(width, height, what)
        return camera
    note = (
        f"the lens is for {lens.width}x{lens.height}, and is scaled to frames of {width}x{height}"
    )
    centre_u, centre_v = ((each - 0.5) * scale + 0.5 for each in (lens.centre_u, lens.centre_v))
    lens = replace(lens, width=width, height=height, centre_u=centre_u, centre_v=centre_v)
    lens = replace(lens, fx=lens.fx * scale, fy=lens.fy * scale, skew=lens.skew * scale)
    return replace(camera, lens=replace(lens, notes=(*lens.notes, note)))


class Steadier:
    """Redraws frames as they would look from one pose. What a frame did not show is black.

    A turn is undone everywhere. A change of place is undone only for ground at the level `z_m`.
    """

    def __init__(self, camera: CameraCalibration, z_m: float) -> None:
        lens, self._pose = camera.lens, camera.pose
        if self._pose.z <= z_m:
            raise FormatError(f"the camera of {camera.source} is not above the level {z_m:g} m")
        self._lens = lens
        # One more all round, since cv2.resize does not go on beyond the outermost.
        u, v = (
            (np.arange(-1, side // _MESH_PX + 2) + 0.5) * _MESH_PX + 0.5
            for side in (lens.width, lens.height)
        )
        self._mesh_shape = 2, v.size, u.size
        mesh = np.stack([each.ravel() for each in np.meshgrid(u, v)], axis=-1)
        self._directions = unit_rays(lens, mesh) @ self._pose.axes
        self._nearness = (self._directions[:, 2:] / (z_m - self._pose.z)).clip(0)

    def steadied(self, image: NDArray[Any], pose: Pose) -> NDArray[Any]:
        if pose == self._pose:
            return image
        directions = self._directions + (self._pose.position - pose.position) * self._nearness
        places = pixels_of(self._lens, directions @ pose.axes.T) - 1
        meshes = np.nan_to_num(places.T, nan=-1e4).astype(np.float32).reshape(self._mesh_shape)
        inside = np.s_[_MESH_PX : _MESH_PX + image.shape[0], _MESH_PX : _MESH_PX + image.shape[1]]
        x, y = (cv2.resize(mesh, None, fx=_MESH_PX, fy=_MESH_PX)[inside] for mesh in meshes)
        return cv2.remap(image, x, y, cv2.INTER_LINEAR)
