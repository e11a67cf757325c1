"""What the noise of a flat ramp shows: the gain, and the coupling between pixels.

The change from one step of a linearised ramp to the next is only noise, whatever the pixel's
response, so one ramp is enough. Its photon variance is the two steps' signal over the gain.
Coupling moves part of that variance into the covariances of neighbours, which are added back.
"""

import math
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.array.readout import output_numbers
from pixelyard.imaging.commissioning.linearity import USABLE_SHARE
from pixelyard.imaging.commissioning.ramps import Floats, Mask, Ramp, Sums
from pixelyard.imaging.commissioning.statistics import (
    level_and_spread,
    neighbour_covariances,
    smooth_variance,
)

_CLIP_SIGMAS = 5.5
_OFFSET_SIGMAS = 3.5
_FEWEST_PIXELS = 32
_NEIGHBOURS = np.ones((3, 3), np.uint8)
_FEWEST_STEPS_FOR_CURVE = 4
_MOST_CURVE_POINTS = 60


class Known(NamedTuple):
    """What the darks and the wells have shown, in ADU."""

    bias: Floats
    cds_variance: Floats
    cds_covariances: Floats  # as `neighbour_covariances` gives them
    cds_smooth: float  # as `smooth_variance` gives it
    limit: Floats  # of each pixel's usable counts
    smooth_below_adu: float  # past this there is a knee
    polynomial: Floats
    own_curve: Floats  # the polynomial by which a pixel may differ from that one
    extra: Floats  # the multiple of it that each pixel has
    is_good: Mask


class _Trend:
    """Each pixel's sums for its mean rate, and for the extra curve that would make it steady."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._sums = np.zeros((7, *shape), np.float32)

    def add(self, is_used: Mask, time_s: float, rate: Floats, curve_rate: Floats) -> None:
        weight = is_used.astype(np.float32)
        rate, curve_rate = np.where(is_used, rate, 0), np.where(is_used, curve_rate, 0)
        terms = weight, weight * time_s, weight * time_s**2, rate, curve_rate
        for total, term in zip(self._sums[:5], terms, strict=True):
            total += term
        self._sums[5] += rate * time_s
        self._sums[6] += curve_rate * time_s

    def maps(self, is_good: Mask) -> dict[str, Floats]:
        """Return the rate, and the extra curve with its weight, as sums over ramps need them."""
        count, time, time_squared, rate, curve_rate, rate_by_time, curve_by_time = self._sums
        with np.errstate(all="ignore"):
            mean_rate = rate / count
            curve_trend = curve_by_time - curve_rate * time / count
            extra = -(rate_by_time - mean_rate * time) / curve_trend
            weight = curve_trend**2 / (time_squared - time**2 / count) / mean_rate
            is_known = (count >= _FEWEST_STEPS_FOR_CURVE) & np.isfinite(extra) & (weight > 0)
            extra -= level_and_spread(extra[is_known & is_good])[0]  # which the lamp may have made
            response = mean_rate / level_and_spread(mean_rate[is_good])[0]
        weight = np.where(is_known, weight, 0).astype(np.float64)
        extra = np.where(is_known, np.nan_to_num(extra), 0)
        return {
            "response": np.nan_to_num(response),
            "times_lit": np.isfinite(response).astype(np.float32),
            "extra_weight": weight,
            "extra": weight * extra,
            "extra_squared": weight * extra**2,
            "times_curved": is_known.astype(np.float32),
        }


def measure_transfer(ramp: Ramp, known: Known) -> Sums:
    """Measure one flat ramp: its signal and its noise by output, and each pixel's own curve."""
    outputs, shape = output_numbers(ramp.detector), ramp.detector.shape
    terms, own_terms = (t.astype(np.float32)[::-1] for t in (known.polynomial, known.own_curve))
    trend, is_usable = _Trend(shape), np.ones(shape, bool)
    by_output, covariances = np.zeros((3, ramp.detector.outputs)), np.zeros(3)
    points = []
    linear: Floats | None = None
    curve: Floats | None = None
    step: Floats | None = None
    middle_s, limit = ramp.times_s.mean(), _limit_in(ramp, known)
    for number in ramp.settled:
        counts = ramp.counts(number, known.bias)
        is_usable &= counts < limit
        # Through coupling, a neighbour that has filled would look like noise.
        is_used = known.is_good & (cv2.erode(is_usable.view(np.uint8), _NEIGHBOURS) > 0)
        is_used &= counts < known.smooth_below_adu
        if np.count_nonzero(is_usable) == 0:
            break
        last_linear, last_curve, last_step = linear, curve, step
        curve = np.polyval(own_terms, counts)
        linear = np.polyval(terms, counts) + known.extra * curve
        if last_linear is None or last_curve is None:
            continue
        step = linear - last_linear
        is_steady = is_usable.copy()
        if last_step is not None and np.count_nonzero(is_used) >= _FEWEST_PIXELS:
            slope = np.polyval(np.polyder(terms), counts - step)
            noise = _Noise(step, last_step, is_used, known, slope, outputs)
            is_steady &= ~(noise.is_outlier & is_used)
            sums = noise.by_output(ramp.detector.outputs)
            by_output += sums
            covariances += noise.covariances
            points.append(noise.point(counts))
        interval_s = float(ramp.times_s[number] - ramp.times_s[number - 1])
        time_s = float(ramp.times_s[number] - interval_s / 2 - middle_s)
        trend.add(is_steady, time_s, step / interval_s, (curve - last_curve) / interval_s)
    figures: dict[str, Any] = {}
    if points:
        figures["transfer"] = np.concatenate([covariances, by_output.ravel()])
        figures["points"] = np.array(points)[:: len(points) // _MOST_CURVE_POINTS + 1]
    return Sums(trend.maps(known.is_good), [figures])


def _limit_in(ramp: Ramp, known: Known) -> Floats:
    """Return the counts below which each pixel has surely not filled.

    One that fills during the last step shows no flat top, so a lit pixel's end is never used.
    """
    last = ramp.counts(ramp.settled[-1], known.bias)
    is_lit = last > level_and_spread(last[known.is_good])[0] / 2
    return np.where(is_lit, np.fmin(known.limit, USABLE_SHARE * last), known.limit)


class _Noise:
    """The change between two successive steps of a ramp, and what read noise explains of it."""

    def __init__(
        self,
        step: Floats,
        last_step: Floats,
        is_used: Mask,
        known: Known,
        slope: Floats,
        outputs: NDArray[Any],
    ) -> None:
        # The ratio of the steps takes out uneven intervals, and the lamp's flicker.
        ratio = float(step[is_used].mean(dtype=float) / last_step[is_used].mean(dtype=float))
        expected = ratio * last_step
        change = step - expected
        with np.errstate(all="ignore"):
            scaled = change / np.sqrt(np.minimum(step, expected).clip(0) + known.cds_variance)
        self.is_outlier = ~(abs(scaled) <= _CLIP_SIGMAS * level_and_spread(scaled[is_used])[1])
        self._is_used = is_used & ~self.is_outlier
        self._outputs = outputs[self._is_used]
        self._change = np.zeros_like(change)
        self._change[self._is_used] = _without_offsets(change[self._is_used], self._outputs)
        self._signal = (step + ratio * expected)[self._is_used]
        self._slopes_squared = slope[self._is_used] ** 2
        reads = (1 + ratio + ratio**2) * self._slopes_squared  # in units of a pair's variance
        self._read_variance = reads * known.cds_variance[self._is_used]
        covariances = neighbour_covariances(self._change, self._is_used)
        smooth = smooth_variance(self._change, self._is_used, covariances)  # such as vignetting's
        smooth -= float(reads.mean(dtype=float)) * known.cds_smooth  # that is in the read noise
        self._variance = self._change[self._is_used] ** 2 - self._read_variance - smooth
        of_reads = reads.sum(dtype=float) * known.cds_covariances
        self.covariances = (covariances - smooth) * self._signal.size - of_reads

    def by_output(self, count: int) -> NDArray[np.float64]:
        """Return the sums of the signal, the photon variance and the read variance."""
        values = self._signal, self._variance, self._read_variance
        return np.array([np.bincount(self._outputs, each, count) for each in values])

    def point(self, counts: Floats) -> tuple[float, float, float, int]:
        """Return the level, the variance for each count as read and linearised, and the pixels."""
        variance, signal = self._variance.sum(dtype=float), self._signal.sum(dtype=float)
        as_read = variance / signal / math.sqrt(self._slopes_squared.mean(dtype=float))
        return counts[self._is_used].mean(), as_read, variance / signal, self._signal.size


def _without_offsets(changes: Floats, outputs: NDArray[Any]) -> Floats:
    """Take out each output's mean change, where it is more than chance.

    Outputs differ in gain, so one curve in ADU straightens them a little differently. What is left
    is common to an output's pixels, and would pass for coupling.
    """
    sums, sizes = np.bincount(outputs, changes), np.bincount(outputs)
    is_real = sums**2 > _OFFSET_SIGMAS**2 * np.bincount(outputs, changes**2)
    offsets = np.where(is_real, sums / sizes.clip(1), 0).astype(changes.dtype)
    return np.asarray(changes - offsets[outputs])


class Transfer:
    """The results in the `transfer` figure of a ramp, or in the mean of several."""

    def __init__(self, sums: NDArray[np.float64]) -> None:
        self._signal, self._variance, read_variance = sums[3:].reshape(3, -1)
        self.photon_share = self._variance.sum() / (self._variance + read_variance).sum()
        rows, columns, corners = self._correlations = sums[:3] / self._variance.sum()
        # The last term stands for the pixels two places away.
        self.coupling_factor = 1 + 2 * (rows + columns) + 4 * corners + (rows**2 + columns**2) / 2

    @property
    def gains(self) -> NDArray[np.float64]:
        """Each output's electrons for one ADU."""
        with np.errstate(all="ignore"):
            return np.asarray(self._signal / (self._variance * self.coupling_factor))

    @property
    def gain(self) -> float:
        return float(self._signal.sum() / (self._variance.sum() * self.coupling_factor))

    @property
    def coupling(self) -> NDArray[np.float64]:
        """The share of a pixel's signal that shows in a neighbour: in its row, and its column."""
        return np.asarray(self._correlations[:2] / (2 * math.sqrt(abs(self.coupling_factor))))
