"""A made-up coast, filmed by the toy site's first camera as it turns. Only OpenCV projects it."""

import cv2
import numpy as np

from support import toy_site

MATRIX, DISTORTION = toy_site._MATRIX, toy_site._DISTORTION
SHORE_M = 62
_UV = np.stack(np.meshgrid(np.arange(toy_site.WIDTH), np.arange(toy_site.HEIGHT)), -1) + 1.0
_undistorted = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)  # OpenCV 4, or 5
_SLOPES = _undistorted(
    _UV.reshape(-1, 1, 2),
    MATRIX,
    DISTORTION,
    R=None,
    P=None,
    criteria=(cv2.TERM_CRITERIA_COUNT, 30, 0),
)[:, 0]
_RAYS = np.column_stack([_SLOPES, np.ones(len(_SLOPES))])


def texture(seed):
    noise = np.random.default_rng(seed).normal(0, 1, (1200, 1200)).astype(np.float32)
    smooth = cv2.GaussianBlur(noise, (0, 0), 2) + 2 * cv2.GaussianBlur(noise, (0, 0), 7)
    return smooth / smooth.std()


LAND, SEA = texture(1), texture(2)


def axes(turn):
    """The camera's axes after a turn, which is a rotation vector in pixels."""
    return cv2.Rodrigues(np.array(turn, float) / MATRIX[0, 0])[0] @ toy_site._axes(1)


def frame(turn=(0, 0, 0), sea=None, time_s=0.0, level_m=0.5):
    """`sea` gives the grey of places at sea. By default that is a texture which drifts."""
    rays = _RAYS @ axes(turn)
    ground = rays[:, :2] * (level_m - toy_site.HEIGHT_M) / rays[:, 2:]
    x, y = ground.T.reshape(2, toy_site.HEIGHT, toy_site.WIDTH).astype(np.float32)

    def painted(pattern, shift_m=0.0):
        places = 3 * (x + np.float32(shift_m)), 3 * y + 600
        return 120 + 35 * cv2.remap(pattern, *places, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)

    water = sea(x, y) if sea else painted(SEA, 2 * time_s)
    return np.rint(np.where(x < SHORE_M, painted(LAND), water)).clip(0, 255).astype(np.uint8)


def error_px(pose_axes, turn):
    """The most that a pose misplaces any pixel of a frame with that turn."""
    seen = _RAYS[::97] @ axes(turn) @ np.transpose(pose_axes)
    uv = cv2.projectPoints(seen, np.zeros(3), np.zeros(3), MATRIX, DISTORTION)[0][:, 0]
    return np.hypot(*(uv - _UV.reshape(-1, 2)[::97]).T).max()
