"""The optimal up-the-ramp fit: generalised least squares on differences, with a jump search.

The method is that of Brandt (2024), PASP 136, 044504 and 045005. This module checks the arguments
and sets the thresholds; `ramp_kernels` holds the mathematics.
"""

import math
from collections.abc import Sequence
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
    "ONE_FRAME",
    "SATURATED",
    "Averaging",
    "RampImage",
    "fit_ramps",
    "jump_thresholds",
    "rates_from_first_reads",
    "warm",
]

# The chance that Gaussian noise alone sets off each of the two searches in one pixel.
FALSE_JUMP_CHANCE = 1e-4
# Ramps of groups are short, and have the field's usual threshold of 4.5 sigma.
FALSE_JUMP_CHANCE_IN_GROUPS = 2.04e-4
# Shorter ramps keep the thresholds of this length, so that misjudged noise flags few pixels.
FEWEST_TRIALS = 30
# A first read before this share of the second's time holds too little light to give a rate.
_EARLIEST_FIRST_READ = 0.05


class RampImage(NamedTuple):
    """A fitted ramp: each pixel's slope in ADU/s, its variance in (ADU/s)^2, and quality bits."""

    slope: NDArray[np.float32]
    variance: NDArray[np.float32]
    quality: NDArray[np.uint8]


class Averaging(NamedTuple):
    """What each point of a ramp is the mean of.

    Its photon noise is that of one frame taken `smear_s` before the frames' mean time.
    """

    frames: int
    smear_s: float

    @classmethod
    def of_times(cls, times_s: Sequence[float]) -> "Averaging":
        """Describe the mean of frames with these times. Two share the photons of the earlier."""
        count = len(times_s)
        shared_s = sum((2 * (count - at) - 1) * time_s for at, time_s in enumerate(times_s))
        return cls(count, sum(times_s) / count - shared_s / count**2)


ONE_FRAME = Averaging(1, 0.0)


def fit_ramps(
    reads: NDArray[np.floating[Any]],
    times_s: NDArray[np.float64],
    follows_reset: NDArray[np.bool_],
    read_variance: NDArray[np.float32],
    gain: NDArray[np.float32],
    smear_s: float = 0.0,
) -> RampImage:
    """Fit one slope to all the ramps of each pixel, leaving out the jumps.

    `reads` is (reads, pixels), in ADU that rise with light. A read of +inf is saturated, and ends
    its ramp. One of NaN or -inf is invalid, and the difference between its neighbours is used.
    For each read, `times_s` counts from its own reset and `follows_reset` marks a new ramp.
    For each pixel, `read_variance` is that of one read in ADU^2 and `gain` is in e-/ADU.
    If each read is a mean of frames, its time and variance are the mean's: see `Averaging`.
    """
    if reads.ndim != 2 or len(reads) == 0:
        raise ValueError("reads must have the shape (reads, pixels), with at least one read")
    n_reads, n_pixels = reads.shape
    if times_s.shape != (n_reads,) or follows_reset.shape != (n_reads,):
        raise ValueError(f"times_s and follows_reset must each have {n_reads} values")
    if read_variance.shape != (n_pixels,) or gain.shape != (n_pixels,):
        raise ValueError(f"read_variance and gain must each have {n_pixels} values")

    intervals_s = _intervals_s(times_s, follows_reset)
    single_threshold, pair_threshold = jump_thresholds(
        int(np.count_nonzero(intervals_s)), smear_s > 0
    )
    image = RampImage(
        slope=np.empty(n_pixels, np.float32),
        variance=np.empty(n_pixels, np.float32),
        quality=np.zeros(n_pixels, np.uint8),
    )
    fit_strips(
        _read_only(reads, np.result_type(reads.dtype, np.float32)),
        intervals_s,
        float(smear_s),
        _read_only(read_variance, np.float32),
        _read_only(gain, np.float32),
        single_threshold,
        pair_threshold,
        Strip.allocate(n_reads, n_pixels),
        *image,
    )
    return image


def rates_from_first_reads(
    image: RampImage,
    reads: NDArray[np.floating[Any]],
    times_s: NDArray[np.float64],
    follows_reset: NDArray[np.bool_],
    read_variance: NDArray[np.float32],
    gain: NDArray[np.float32],
) -> None:
    """Give a rate to the pixels that saturated by their second read, from their first, in place.

    The arguments are those of the fit. The reads must have lost their bias.
    """
    first_s = times_s[follows_reset].sum()
    if len(times_s) < 2 or times_s[0] < _EARLIEST_FIRST_READ * times_s[1]:
        return
    pixels = np.flatnonzero(image.quality == SATURATED | NO_SLOPE)
    counts = reads[:, pixels][follows_reset].sum(axis=0)
    is_usable = np.isfinite(counts) & (counts > 0)
    pixels, counts = pixels[is_usable], counts[is_usable]
    variance = counts / gain[pixels] + np.count_nonzero(follows_reset) * read_variance[pixels]
    image.slope[pixels] = counts / first_s
    image.variance[pixels] = variance / first_s**2
    image.quality[pixels] = SATURATED


def jump_thresholds(n_differences: int, is_grouped: bool = False) -> tuple[float, float]:
    """Return how far chi-square must fall to leave out one difference, and two in a row.

    Noise makes it fall as chi-square with one and with two degrees of freedom. The chance of a
    false jump is shared among the differences, so that it does not grow with their number.
    """
    chance = FALSE_JUMP_CHANCE / max(n_differences, FEWEST_TRIALS)
    if is_grouped:
        chance *= FALSE_JUMP_CHANCE_IN_GROUPS / FALSE_JUMP_CHANCE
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
