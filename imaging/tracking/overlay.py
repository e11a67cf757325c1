"""Text that a camera has drawn on its pictures. It is sharper than the scene, and never moves."""

import cv2
import numpy as np
from numpy.typing import NDArray

Grey = NDArray[np.uint8]

_BAND_SHARE = 0.15  # of the height, at the top and at the bottom
_INK_LEVELS = 12  # from pure black or white
_WIDEST_STROKE_PX = 15
_LEAST_STEP = 30  # grey levels, at a stroke's edge
_FRINGE_PX = 4
_FILL_PX = 61


def _square(side: int) -> Grey:
    return np.ones((side, side), np.uint8)


def _bands(grey: Grey) -> tuple[slice, slice]:
    rows = max(round(_BAND_SHARE * len(grey)), 1)
    return slice(rows), slice(-rows, None)


def near_overlay(grey: Grey, within_px: int) -> NDArray[np.bool_]:
    """Mark what lies near thin, sharp strokes of white or black at the top or the bottom."""
    strokes = np.zeros_like(grey)
    for rows in _bands(grey):
        band = grey[rows]
        is_sharp = cv2.morphologyEx(band, cv2.MORPH_GRADIENT, _square(5)) > _LEAST_STEP
        for is_ink in (band <= _INK_LEVELS, band >= 255 - _INK_LEVELS):
            ink = is_ink.view(np.uint8)
            thin = cv2.morphologyEx(ink, cv2.MORPH_TOPHAT, _square(_WIDEST_STROKE_PX))
            strokes[rows] |= (thin > 0) & is_sharp
    return np.asarray(cv2.dilate(strokes, _square(2 * within_px + 1)) > 0)


def without_overlay(grey: Grey) -> Grey:
    """Return a copy in which text is filled in smoothly from around it."""
    is_text, clean = near_overlay(grey, _FRINGE_PX), grey.copy()
    for rows in _bands(grey):
        if is_text[rows].any():
            kept = (~is_text[rows]).astype(np.float32)
            sums, weights = (cv2.blur(each, (_FILL_PX,) * 2) for each in (kept * grey[rows], kept))
            fill = (sums / np.maximum(weights, 1e-6)).clip(0, 255)
            np.copyto(clean[rows], fill, "unsafe", where=is_text[rows])
    return clean
