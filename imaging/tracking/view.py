"""Whether a picture is as clear as the reference, and if not, in what way."""

from enum import StrEnum

import cv2
import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.geometry.lens import Floats
from pixelyard.imaging.tracking.overlay import Grey, without_overlay

_TILES = 6
_LONGER_SIDE = 1000
_FEWEST_TILES = 6
_NOISE_LEVELS = 0.35  # of fine detail, in grey levels
_BLACK_LEVEL, _BLACK_SHARE = 12, 0.12
_GLARE_LEVEL = 240
_DIM_SHARE = 0.35
_BLANK_SHARE, _LOST_SHARE, _KEPT_SHARE = 0.16, 0.2, 0.6  # of a tile's contrast
_BLOCKED_SHARE = 0.3  # of the tiles
_COVERED_SHARE = 0.18  # of the tiles; those at a cover's edge gain contrast
_COVERED_CHANGE = 0.15  # of a tile's brightness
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


def _has_detail(level: Floats, fine: Floats) -> NDArray[np.bool_]:
    """Mark the tiles with most fine detail. On open water most have no more than JPEG's noise."""
    is_real = fine * (level + 5) > _NOISE_LEVELS
    best = np.sort(fine, axis=None)[-_FEWEST_TILES]
    return np.asarray((fine >= np.median(fine)) & (is_real | (fine >= best)))


def view_of(grey: Grey, reference: Grey) -> View:
    """Judge a picture. Fog lowers all contrast, and most far away; blur takes the fine."""
    (level, fine, coarse), (was_level, was_fine, was_coarse) = _tiles(grey), _tiles(reference)
    if level.mean() < max(_BLACK_LEVEL, _BLACK_SHARE * was_level.mean()):
        return View.BLACK
    contrast, light = coarse / (was_coarse + 1e-6), level / (was_level + 1)
    is_dark = light < _DIM_SHARE * np.percentile(light, 90)
    if is_dark.mean() > _BLOCKED_SHARE and (level[is_dark] < 3 * _BLACK_LEVEL).all():
        return View.BLOCKED
    if np.percentile(light, 90) < _DIM_SHARE:
        return View.FAINT
    can_tell = contrast > _LOST_SHARE
    is_mostly_lost = can_tell.mean() < 0.5
    sharpness = fine / (was_fine + 1e-6) / (contrast + 1e-6)
    judged = sharpness[can_tell & _has_detail(was_level, was_fine)]
    if not is_mostly_lost and judged.size and np.percentile(judged, 90) < _BLURRED_SHARE:
        return View.BLURRED
    if _is_partly_covered(contrast, light, level):
        return View.BLOCKED
    return View.FAINT if is_mostly_lost else View.CLEAR


def _is_partly_covered(contrast: Floats, light: Floats, level: Floats) -> bool:
    """Whether some tiles have lost their contrast and changed in brightness, while others stay.

    A calm day or a timex loses the waves' contrast too, but at the same brightness. Glare is
    white, and fog brightens what is far.
    """
    is_kept = contrast > _KEPT_SHARE
    if not is_kept.any():
        return False
    change = np.log(light / np.median(light[is_kept]) + 1e-6)
    is_lost = (contrast < _BLANK_SHARE) & (abs(change) > _COVERED_CHANGE) & (level < _GLARE_LEVEL)
    if is_lost.mean() <= _COVERED_SHARE:
        return False
    rows = np.indices(level.shape)[0]
    is_only_far = rows[is_lost].mean() < rows[is_kept].mean() - 1
    return not (is_only_far and np.median(change[is_lost]) > 0)
