"""Whether a picture is as clear as the reference, and if not, in what way."""

from enum import StrEnum

import cv2
import numpy as np

from pixelyard.imaging.geometry.lens import Floats
from pixelyard.imaging.tracking.overlay import Grey, without_overlay

_TILES = 6
_LONGER_SIDE = 1000
_BLACK_LEVEL, _BLACK_SHARE = 12, 0.12
_DIM_SHARE = 0.35
_LOST_SHARE, _KEPT_SHARE = 0.2, 0.6  # of a tile's contrast
_BLOCKED_SHARE = 0.3  # of the tiles
_BLURRED_SHARE = 0.65  # of the fine detail that goes with the coarse


class View(StrEnum):
    """How a picture looks."""

    CLEAR = "clear"
    FAINT = "faint"  # as in fog or at dusk, which says nothing of the camera
    BLACK = "black"
    BLURRED = "blurred"
    BLOCKED = "blocked"


def _tiles(grey: Grey) -> tuple[Floats, Floats, Floats]:
    """Return each tile's level, and the contrast of its fine and of its coarse detail."""
    shrink = min(_LONGER_SIDE / max(grey.shape), 1)
    inner = without_overlay(grey)[16:-16].astype(np.float32)  # without captions
    small = cv2.resize(inner, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
    blurs = [cv2.GaussianBlur(small, (0, 0), sigma) for sigma in (0.7, 1.5, 4, 12)]

    def means(image: np.ndarray) -> Floats:
        return cv2.resize(image, (_TILES, _TILES), interpolation=cv2.INTER_AREA).astype(np.float64)

    level = means(small)
    fine, coarse = (means(abs(blurs[at] - blurs[at + 1])) / (level + 5) for at in (0, 2))
    return level, fine, coarse


def view_of(grey: Grey, reference: Grey) -> View:
    """Judge a picture. Fog lowers all contrast, and most far away; blur takes the fine."""
    (level, fine, coarse), (was_level, was_fine, was_coarse) = _tiles(grey), _tiles(reference)
    if level.mean() < max(_BLACK_LEVEL, _BLACK_SHARE * was_level.mean()):
        return View.BLACK
    had_detail = was_fine >= np.median(was_fine)
    contrast, light = coarse / (was_coarse + 1e-6), level / (was_level + 1)
    is_lost = had_detail & (fine < _LOST_SHARE * 2 * was_fine) & (contrast < _KEPT_SHARE)
    is_dark = light < _DIM_SHARE * np.percentile(light, 90)
    if is_dark.mean() > _BLOCKED_SHARE and (level[is_dark] < 3 * _BLACK_LEVEL).all():
        return View.BLOCKED
    if np.percentile(light, 90) < _DIM_SHARE:
        return View.FAINT
    is_kept = had_detail & (fine > _KEPT_SHARE * was_fine)
    rows = np.indices(level.shape)[0]
    if is_kept.any() and is_lost.sum() > _BLOCKED_SHARE * had_detail.sum():
        is_only_far = rows[is_lost].mean() < rows[is_kept].mean() - 1
        return View.FAINT if is_only_far else View.BLOCKED
    can_tell = contrast > _LOST_SHARE
    if can_tell.mean() < 0.5:
        return View.FAINT
    sharpness = fine / (was_fine + 1e-6) / (contrast + 1e-6)
    if np.percentile(sharpness[can_tell], 90) < _BLURRED_SHARE:
        return View.BLURRED
    return View.CLEAR
