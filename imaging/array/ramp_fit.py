"""The optimal up-the-ramp fit: generalised least squares on differences, with a jump search.

The method is that of Brandt (2024), PASP 136, 044504 and 045005. This module checks the arguments
and sets the thresholds; `ramp_kernels` holds the mathematics.
"""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pixelyard.imaging.array.ramp_kernels import (
    BAD_READ,
    JUMP,
    NO_SLOPE,
    SATURATED,
    Strip,
    fit_strips,
)

__all__ = [
    "BAD_READ",
    "JUMP",
    "NO_SLOPE",
    "SATURATED",
    "RampImage",
    "fit_ramps",
    "jump_thresholds",
    "warm",
]

# The chance that Gaussian noise alone sets off each of the two searches in one pixel.
FALSE_JUMP_CHANCE = 1e-4
# Shorter ramps keep the thresholds of this length, so that misjudged noise flags few pixels.
FEWEST_TRIALS = 30


class RampImage(NamedTuple):
    """A fitted ramp: each pixel's slope in ADU/s, its variance in (ADU/s)^2, and quality bits."""

    slope: NDArray[np.float32]
    variance: NDArray[np.float32]
    quality: NDArray[np.uint8]


def fit_ramps(
    reads: NDArray[np.floating[Any]],
    times_s: NDArray[np.float64],
    follows_reset: NDArray[np.bool_],
    read_variance: NDArray[np.float32],
    gain: NDArray[np.float32],
) -> RampImage:
    """Fit one slope to all the ramps of each pixel, leaving out the jumps.

    `reads` is (reads, pixels), in ADU that rise with light. A read of +inf is saturated, and ends
    its ramp. One of NaN or -inf is invalid, and the difference between its neighbours is used.
    For each read, `times_s` counts from its own reset and `follows_reset` marks a new ramp.
    For each pixel, `read_variance` is that of one read in ADU^2 and `gain` is in e-/ADU.
    """
    if reads.ndim != 2 or len(reads) == 0:
        raise ValueError("reads must have the shape (reads, pixels), with at least one read")
    n_reads, n_pixels = reads.shape
    if times_s.shape != (n_reads,) or follows_reset.shape != (n_reads,):
        raise ValueError(f"times_s and follows_reset must each have {n_reads} values")
    if read_variance.shape != (n_pixels,) or gain.shape != (n_pixels,):
        raise ValueError(f"read_variance and gain must each have {n_pixels} values")

    intervals_s = _intervals_s(times_s, follows_reset)
    single_threshold, pair_threshold = jump_thresholds(int(np.count_nonzero(intervals_s)))
    image = RampImage(
        slope=np.empty(n_pixels, np.float32),
        variance=np.empty(n_pixels, np.float32),
        quality=np.zeros(n_pixels, np.uint8),
    )
    fit_strips(
        _read_only(reads, np.result_type(reads.dtype, np.float32)),
        intervals_s,
        _read_only(read_variance, np.float32),
        _read_only(gain, np.float32),
        single_threshold,
        pair_threshold,
        Strip.allocate(n_reads, n_pixels),
        *image,
    )
    return image


def jump_thresholds(n_differences: int) -> tuple[float, float]:
    """Return how far chi-square must fall to leave out one difference, and two in a row.

    Noise makes it fall as chi-square with one and with two degrees of freedom. The chance of a
    false jump is shared among the differences, so that it does not grow with their number.
    """
    chance = FALSE_JUMP_CHANCE / max(n_differences, FEWEST_TRIALS)
    return NormalDist().inv_cdf(chance / 2) ** 2, -2 * math.log(chance)


def warm() -> None:
    """Compile or load the kernels for float32 reads, so that the first exposure need not wait."""
    ones = np.ones(1, np.float32)
    fit_ramps(np.zeros((2, 1), np.float32), np.arange(2.0), np.array([True, False]), ones, ones)


def _intervals_s(
    times_s: NDArray[np.float64], follows_reset: NDArray[np.bool_]
) -> NDArray[np.float64]:
    """Return the time from the previous read to each read, or zero for the first read of a ramp."""
    if not np.isfinite(times_s).all():
        raise ValueError("the times of the reads must be finite")
    intervals_s = np.zeros(len(times_s))
    intervals_s[1:] = np.diff(times_s)
    continues_ramp = np.logical_not(follows_reset)
    continues_ramp[0] = False
    if (intervals_s[continues_ramp] <= 0).any():
        raise ValueError("the times of the reads must rise within each ramp")
    intervals_s[~continues_ramp] = 0
    return intervals_s


def _read_only(values: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """Return a contiguous read-only view, as Numba would compile again for each kind of array."""
    view = np.ascontiguousarray(values, dtype).view()
    view.flags.writeable = False
    return view
