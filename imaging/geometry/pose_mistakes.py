"""Mistakes in a table of control points that the fit of a pose can show."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

from pixelyard.imaging.geometry.lens import Lens
from pixelyard.imaging.geometry.pose_fit import ControlPoints, PoseFit, fit_pose
from pixelyard.protocol.errors import FormatError

_FOOT_M = 0.3048
_GOOD_RMS_PX = 1.5
_BETTER_BY = 2.5
_LEAST_POINTS = 4  # any three fit exactly
_EXCHANGED = (
    "x and y seem to be exchanged: x is the easting, so head the columns easting and northing"
)


def checked_fit(lens: Lens, points: ControlPoints, held: Mapping[str, float]) -> PoseFit:
    """Fit a pose as `fit_pose` does. If it is bad, and a usual mistake explains that, say which.

    A camera that would hang upside down below its points is refused: mirror images give one.
    """
    try:
        fit = fit_pose(lens, points, held)
    except FormatError as error:
        if remedy := _remedy(lens, points, held, _GOOD_RMS_PX * _BETTER_BY):
            raise FormatError(f"{error}; {remedy}") from None
        raise
    if _is_underground(fit, points):
        remedy = _remedy(lens, points, held, max(fit.rms_px, _GOOD_RMS_PX) * _BETTER_BY)
        problem = f"the camera would be upside down at z = {fit.pose.z:.1f} m, below its points"
        raise FormatError(f"{problem}; {remedy or _EXCHANGED}")
    if fit.rms_px > _GOOD_RMS_PX:
        if remedy := _remedy(lens, points, held, fit.rms_px / _BETTER_BY):
            return replace(fit, warnings=[f"mistake: {remedy}", *fit.warnings])
    return fit


def _is_underground(fit: PoseFit, points: ControlPoints) -> bool:
    is_upside_down = abs(fit.pose.swing) > math.pi / 2 or fit.pose.tilt > 0.75 * math.pi
    return bool(is_upside_down and fit.pose.z < points.xyz[:, 2].mean())


def _remedy(lens: Lens, points: ControlPoints, held: Mapping[str, float], most_px: float) -> str:
    """Return what to do about the first mistake without which the points fit within `most_px`."""
    if len(points.xyz) < _LEAST_POINTS:
        return ""
    for remedy, mended in _mended(lens, points):
        with suppress(FormatError):
            fit = fit_pose(lens, mended, held)
            if fit.rms_px < most_px and not _is_underground(fit, mended):
                return f"{remedy} (the fit is then {fit.rms_px:.2f} px rms)"
    return ""


def _mended(lens: Lens, points: ControlPoints) -> Iterator[tuple[str, ControlPoints]]:
    xyz, uv = points.xyz, points.uv
    yield _EXCHANGED, replace(points, xyz=xyz[:, [1, 0, 2]])
    yield (
        "z seems to be in feet: head its column z (ft), and the others x (m) and y (m)",
        replace(points, xyz=xyz * (1, 1, _FOOT_M)),
    )
    yield (
        "x and y seem to be in feet: head the columns x (ft), y (ft) and z (m)",
        replace(points, xyz=xyz * (_FOOT_M, _FOOT_M, 1)),
    )
    yield "u and v seem to be exchanged: u is the column", replace(points, uv=uv[:, ::-1])
    flipped = uv * (1, -1) + (0, lens.height + 1)
    yield "v seems to count up from the bottom: it must count down", replace(points, uv=flipped)
