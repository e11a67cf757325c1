"""A camera's tilt and swing, from the sea's horizon."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from pixelyard.imaging.geometry.calibration import Pose
from pixelyard.imaging.geometry.lens import Floats, Lens
from pixelyard.imaging.geometry.turns import horizon_dip, horizon_pixels, unit_rays
from pixelyard.imaging.tracking.overlay import Grey, without_overlay

_COLUMNS = 64
_BAND_SHARE, _LEAST_BAND_PX = 0.04, 24  # of the frame's height, on each side of where it was
_MARGIN_PX = 12  # for captions
_LEAST_SLOPE = 0.8  # grey levels a pixel
_MOST_WIDTH_PX = 10
_LEAST_SHARE_OF_COLUMNS = 0.45
_ON_LINE_PX = 0.8
_MOST_BEND_SHARE = 0.004  # of the frame's width; real lenses' calibrations leave half of this
_REACH_PX = 3


class Horizon(NamedTuple):
    """The angles at which a horizon is level, and how straight it is."""

    tilt: float
    swing: float
    rms_px: float


def find_horizon(grey: Grey, lens: Lens, expected: Pose) -> Horizon | None:
    """Find the highest sharp, straight edge from light to dark, near where a pose puts it."""
    curve = horizon_pixels(lens, expected)
    if len(curve) < 2:
        return None
    band = max(round(_BAND_SHARE * lens.height), _LEAST_BAND_PX)
    u = np.linspace(0.03, 0.97, _COLUMNS) * lens.width
    v = np.interp(u, *curve.T) + np.arange(-band, band + 1)[:, None]
    darkening = _darkening(without_overlay(grey), u, v, np.gradient(v[0], u))
    for rows in _lines(darkening):
        edge = _edge_near(darkening, rows)
        on_line, rms_px = _straight_part(edge, _MOST_BEND_SHARE * lens.width)
        if on_line.mean() >= _LEAST_SHARE_OF_COLUMNS:
            uv = np.column_stack([u, v[0] + edge])[on_line]
            return Horizon(*_levelled(unit_rays(lens, uv), expected), rms_px)
    return None


def _darkening(grey: Grey, u: Floats, v: Floats, slopes: Floats) -> Floats:
    """Return how fast the picture darkens downward at each place, averaged along the horizon."""
    strip = np.zeros(v.shape)
    along = np.linspace(-1, 1, 9) * grey.shape[1] / 250
    for step in along:
        x, y = np.broadcast_arrays(u + step - 1, v + step * slopes - 1)
        strip += cv2.remap(grey, x.astype("f4"), y.astype("f4"), cv2.INTER_LINEAR) / along.size
    darkening = -np.gradient(cv2.GaussianBlur(strip, (1, 7), 1.2), axis=0)
    is_inside = (v > _MARGIN_PX + 4) & (v < grey.shape[0] - _MARGIN_PX - 4)
    return np.where(is_inside, darkening.clip(0), 0)


def _lines(darkening: Floats) -> list[Floats]:
    """Return the rows of the straight lines along which most columns darken, the highest first."""
    height, columns = darkening.shape
    votes = np.pad(darkening / np.maximum(darkening.max(axis=0), _LEAST_SLOPE), [(height,), (0,)])
    leans = np.arange(-height // 2, height // 2)[:, None] * np.linspace(-1, 1, columns)
    rows = np.arange(height)[:, None, None] + np.rint(leans).astype(int)
    scores = votes[rows + height, np.arange(columns)].mean(axis=2)
    best = scores.max(axis=1)
    is_peak = best == cv2.dilate(best[:, None], np.ones((9, 1)))[:, 0]
    peaks = np.flatnonzero(is_peak & (best > max(0.2, 0.4 * best.max())))
    return [row + leans[scores[row].argmax()] for row in peaks]


def _edge_near(darkening: Floats, rows: Floats) -> Floats:
    """Return the row of the sharp edge in each column, to a part of a pixel. NaN if it has none."""
    edge = np.full(rows.size, np.nan)
    for column, row in enumerate(np.rint(rows).astype(int)):
        profile = darkening[:, column]
        if _REACH_PX < row < profile.size - _REACH_PX - 1:
            top = row - _REACH_PX + int(profile[row - _REACH_PX : row + _REACH_PX + 1].argmax())
            above, peak, below = profile[top - 1 : top + 2]
            step = profile[max(top - _MOST_WIDTH_PX, 0) : top + _MOST_WIDTH_PX + 1].sum()
            is_peak = peak > max(above, _LEAST_SLOPE) and peak >= below and above * below > 0
            if is_peak and step < _MOST_WIDTH_PX * peak:
                edge[column] = top + (above - below) / (2 * (above - 2 * peak + below))
    return edge


def _straight_part(edge: Floats, most_bend_px: float) -> tuple[np.ndarray, float]:
    """Return which columns lie on one line, and their scatter. A lens's error may bend it."""
    across, on_line = np.linspace(-1, 1, edge.size), np.isfinite(edge)
    for slack in (4, 2, 1, 1):
        if np.count_nonzero(on_line) < 8:
            return np.zeros_like(on_line), math.nan
        terms = np.polyfit(across[on_line], edge[on_line], 2)
        misses = edge - np.polyval(terms, across)
        on_line = abs(misses) < slack * _ON_LINE_PX
    if abs(terms[0]) > most_bend_px or not on_line.any():
        return np.zeros_like(on_line), math.nan
    return on_line, float(np.sqrt(np.mean(misses[on_line] ** 2)))


def _levelled(rays: Floats, pose: Pose) -> tuple[float, float]:
    """Return the tilt and swing that put rays on the horizon, by Newton's method."""
    rays = rays[np.isfinite(rays[:, 0])]

    def heights(angles: Floats) -> Floats:
        axes = pose._replace(tilt=angles[0], swing=angles[1]).axes
        return np.asarray(rays @ axes[:, 2] + math.sin(horizon_dip(pose)))

    angles = np.array([pose.tilt, pose.swing])
    for _ in range(3):
        slopes = [(heights(angles + step) - heights(angles)) / 1e-6 for step in 1e-6 * np.eye(2)]
        angles -= np.linalg.lstsq(np.transpose(slopes), heights(angles))[0]
    return float(angles[0]), float(angles[1])
