"""Robust averages, errors and correlations, for the measurements of a detector."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pixelyard.imaging.commissioning.ramps import Floats, Mask

SIGMA_PER_MAD = 1.4826
FEWEST_RAMPS_FOR_ERRORS = 3
_CLIP_SIGMAS = 5
_MOST_SHRINKING_SIGMAS = 3
_MOST_VALUES = 1 << 17
_BLOCK_PX = 16
_NEIGHBOURHOOD = 9


class Figure(NamedTuple):
    """A measured number and its standard error. Either is NaN if the data cannot give it."""

    value: float = math.nan
    error: float = math.nan

    def times(self, other: "Figure") -> "Figure":
        error = math.hypot(self.error * other.value, self.value * other.error)
        return Figure(self.value * other.value, error)


def level_and_spread(values: ArrayLike) -> tuple[float, float]:
    """Return the mean and the standard deviation of the finite values, without the outliers."""
    every = np.ravel(values)
    some = every[:: every.size // _MOST_VALUES | 1]
    finite = some[np.isfinite(some)].astype(np.float64)
    if not finite.size:
        return math.nan, math.nan
    distances = abs(finite - np.median(finite))
    # With whole numbers and little noise, more than half of the distances may be zero.
    rough = SIGMA_PER_MAD * np.median(distances) or np.percentile(distances, 90)
    kept = finite[distances <= _CLIP_SIGMAS * rough]
    return float(kept.mean()), float(kept.std())


def jackknife(parts: Sequence[Any], figure_of: Callable[[Any], float] = float) -> Figure:
    """Return a figure of the mean of some ramps' numbers, with an error by leaving each out."""
    if not parts:
        return Figure()
    count, total = len(parts), sum(parts)
    value = float(figure_of(total / count))
    if count < FEWEST_RAMPS_FOR_ERRORS:
        return Figure(value)
    without_each = [figure_of((total - part) / (count - 1)) for part in parts]
    return Figure(value, math.sqrt((count - 1) * np.var(without_each)))


def levels_by_group(values: Floats, groups: NDArray[Any], is_good: Mask) -> Floats:
    """Return, for each pixel, the level of the good pixels of its group, or else of them all."""
    levels = [level_and_spread(values[is_good & (groups == n)])[0] for n in range(groups.max() + 1)]
    return np.asarray(np.nan_to_num(levels, nan=level_and_spread(values[is_good])[0])[groups])


def shrunk(differences: Floats, errors: Floats | float, is_good: Mask) -> Floats:
    """Return the part of each pixel's difference from its fellows that is not mere noise.

    Pixels that differ no more than their `errors` explain all get zero. An outlier is believed.
    """
    each_error = np.broadcast_to(errors, differences.shape)
    with np.errstate(all="ignore"):
        scatter = level_and_spread((differences / each_error)[is_good])[1]
        share = 1 - 1 / scatter**2 if scatter > 1 else 0.0
    slack = _MOST_SHRINKING_SIGMAS * each_error
    kept = np.clip(share * differences, differences - slack, differences + slack)
    return np.asarray(np.nan_to_num(kept))


def neighbour_covariances(residuals: Floats, is_used: Mask) -> NDArray[np.float64]:
    """Return the covariances of neighbours: along rows, along columns, and across corners.

    `residuals` have a mean of zero, and are zero where they are not used.
    """
    every, early, late = slice(None), slice(None, -1), slice(1, None)

    def covariance(one: tuple[slice, slice], other: tuple[slice, slice]) -> float:
        pairs = np.count_nonzero(is_used[one] & is_used[other])
        products = np.einsum("ij,ij->i", residuals[one], residuals[other])
        return float(products.sum(dtype=np.float64)) / max(int(pairs), 1)

    corners = covariance((early, early), (late, late)) + covariance((early, late), (late, early))
    along_rows = covariance((every, early), (every, late))
    return np.array([along_rows, covariance((early, every), (late, every)), corners / 2])


def smooth_variance(residuals: Floats, is_used: Mask, covariances: Floats) -> float:
    """Return the part of the residuals' variance that whole blocks of pixels share.

    It is in each of their `neighbour_covariances` too. What a block's sum has beyond those is this.
    """

    def block_sums(values: NDArray[Any]) -> Floats:
        for axis, length in enumerate(residuals.shape):
            values = np.add.reduceat(values, range(0, length, _BLOCK_PX), axis, np.float32)
        return values.astype(np.float64)

    sums, sizes = block_sums(residuals), block_sums(is_used)
    count = sizes.sum()
    usual_size = (sizes**2).sum() / count
    if usual_size < 4 * _NEIGHBOURHOOD:
        return 0.0
    nearby = np.square(residuals).sum(dtype=float) / count + covariances @ [2, 2, 4]
    return float(((sums**2).sum() / count - nearby) / (usual_size - _NEIGHBOURHOOD))
