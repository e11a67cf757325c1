"""The mean of several like images, without their outliers."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.commissioning.ramps import Floats
from pixelyard.imaging.commissioning.statistics import SIGMA_PER_MAD, level_and_spread
from pixelyard.protocol.array.quality import BAD_READ, JUMP, NO_VALUE

REJECT_SIGMAS = 5
FEWEST_TO_REJECT = 3


class Stacked(NamedTuple):
    """Each pixel's mean, its variance and its flags; and how many values each image lost."""

    mean: Floats
    variance: Floats
    flags: NDArray[np.uint8]
    rejected: NDArray[np.intp]


def usual_scatter(values: Floats) -> float:
    """Return the noise of a typical pixel of `values[image, pixel]`, from pairs of images."""
    spreads = [level_and_spread(step)[1] for step in np.diff(values, axis=0)]
    return float(np.median(np.nan_to_num(spreads))) / 2**0.5


def stacked(values: Floats, variances: Floats | None, scatter: float) -> Stacked:
    """Combine `values[image, pixel]`, in which NaN is invalid.

    A value is rejected if it is far from its pixel's median: by the pixel's own scatter, by the
    usual `scatter`, and by its `variances`. A few values alone would often seem to agree too well.
    """
    is_valid = np.isfinite(values)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # of empty pixels
        distances = abs(values - _medians(values))
        sigmas = np.fmax(SIGMA_PER_MAD * _medians(distances), scatter)
        if variances is not None:
            sigmas = np.fmax(sigmas, np.sqrt(_medians(variances)))
        is_rejected = (distances > REJECT_SIGMAS * sigmas) & (is_valid.sum(0) >= FEWEST_TO_REJECT)
        is_kept = is_valid & ~is_rejected
        counts = is_kept.sum(axis=0)
        mean = values.sum(axis=0, where=is_kept, dtype=np.float64) / counts
        if variances is None:
            squares = np.square(values - mean).sum(axis=0, where=is_kept)
            variance = np.where(counts > 1, squares / (counts - 1), scatter**2) / counts
        else:
            variance = variances.sum(axis=0, where=is_kept, dtype=np.float64) / counts**2
    flags = JUMP * is_rejected.any(axis=0) | np.where(counts, BAD_READ * ~is_valid.all(0), NO_VALUE)
    return Stacked(mean, variance, flags.astype(np.uint8), is_rejected.sum(axis=1))


def _medians(values: Floats) -> Floats:
    """Return the median of each column's numbers. NumPy's own is slow when there are NaN."""
    ordered = np.sort(values, axis=0)  # which puts NaN last
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    middles = np.array([(counts - 1) // 2, counts // 2])
    return np.asarray(np.take_along_axis(ordered, middles, axis=0).mean(axis=0))
