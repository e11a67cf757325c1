"""Putting several cameras' lines on one even time base."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.geometry.lens import Floats

_SAME_TIME_STEPS = 0.05  # a line this near to a time is used as it is
_GAP_STEPS = 1.5
_LONG_GAP_STEPS = 2.5  # more than one line is missing
_BLOCK_SAMPLES = 1 << 20


def fitted_clock(times_s: Floats) -> tuple[float, float]:
    """Fit a start and a step to two or more rising times, which may have gaps and jitter."""
    intervals_s = np.diff(times_s)
    typical_s = np.quantile(intervals_s, 0.5, method="lower")
    usual_s = intervals_s[np.abs(intervals_s / typical_s - 1) < 0.5].mean()
    steps = np.rint(intervals_s / usual_s)
    numbers = np.concatenate([[0], np.cumsum(steps)])
    step_s, offset_s = np.polyfit(numbers, times_s - times_s[0], 1)
    return float(times_s[0] + offset_s), float(step_s)


def common_clock(cameras_times_s: list[Floats]) -> tuple[float, float, int]:
    """Return a start, a step and a count that span them all, in step with the slowest camera.

    Of cameras whose rates are within 1%, it follows the one with most lines.
    """
    clocks = [(len(times_s), *fitted_clock(times_s)) for times_s in cameras_times_s]
    slowest_s = max(step_s for _, _, step_s in clocks)
    candidates = [clock for clock in clocks if clock[2] > 0.99 * slowest_s]
    _, start_s, step_s = max(candidates, key=lambda clock: clock[0])
    earliest = (min(times_s[0] for times_s in cameras_times_s) - start_s) / step_s
    latest = (max(times_s[-1] for times_s in cameras_times_s) - start_s) / step_s
    first, last = math.ceil(earliest - 0.25), math.floor(latest + 0.25)
    return start_s + first * step_s, step_s, last - first + 1


def resampled(
    lines: NDArray[Any], times_s: Floats, base_s: Floats
) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Return a camera's lines at the times `base_s`, and which of those it had no lines for.

    Between lines, and across one that is missing, it interpolates. Elsewhere each pixel has its
    mean, which adds nothing to a spectrum.
    """
    _, step_s = fitted_clock(times_s)
    after = np.clip(np.searchsorted(times_s, base_s), 1, len(times_s) - 1)
    since, until = (base_s - times_s[after - 1]) / step_s, (times_s[after] - base_s) / step_s
    span = since + until
    distance = np.minimum(np.abs(since), np.abs(until))  # to the nearest line
    share = np.clip(since / span, 0, 1)
    is_on_line = distance <= _SAME_TIME_STEPS
    is_between = (since >= 0) & (until >= 0)
    is_at_edge = (distance <= 0.25) & ~(is_between & (span < _GAP_STEPS))
    share[is_on_line | is_at_edge] = np.rint(share[is_on_line | is_at_edge])
    is_filled = ~(is_at_edge | (is_between & (span < _GAP_STEPS)))
    is_mean = is_filled & ~(is_between & (span < _LONG_GAP_STEPS))

    result = np.empty((len(base_s), lines.shape[1]), lines.dtype)
    rows = max(_BLOCK_SAMPLES // lines.shape[1], 1)
    for first in range(0, len(base_s), rows):
        block = slice(first, first + rows)
        weight = share[block, None]
        result[block] = np.rint(
            (1 - weight) * lines[after[block] - 1] + weight * lines[after[block]]
        )
    result[is_mean] = np.rint(lines.mean(axis=0))
    return result, is_filled
