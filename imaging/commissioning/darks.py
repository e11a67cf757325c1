"""What a dark ramp shows: the bias, the dark current and the read noise."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.commissioning.ramps import Floats, Ramp, Sums, lit_mask
from pixelyard.imaging.commissioning.statistics import (
    level_and_spread,
    neighbour_covariances,
    smooth_variance,
)

_HIT_SIGMAS = 6
_CLIP_SIGMAS = 5


class _Steps:
    """Each pixel's sums over its steps from one read to the next, and its largest step."""

    def __init__(self, shape: tuple[int, int], intervals_s: NDArray[np.float64]) -> None:
        self._intervals_s = intervals_s
        self._total, self._squares, self._by_interval = np.zeros((3, *shape))
        self._largest = np.full(shape, -np.inf, np.float32)
        self._largest_s = np.zeros(shape, np.float32)

    def add(self, step: Floats, interval_s: float) -> None:
        self._total += step
        self._squares += step * step
        self._by_interval += step * interval_s
        self._largest_s[step > self._largest] = interval_s
        np.fmax(self._largest, step, out=self._largest)

    def variance(self, rate: Floats) -> Floats:
        """Return the variance of a step about `rate`. Successive steps share a read."""
        count = len(self._intervals_s)
        return np.asarray(self._squares_about(rate) / (count - 1 / count))

    def without_largest(self) -> tuple[Floats, Floats, Floats]:
        """Return the rate and the variance of the other steps, and the largest one's excess."""
        rate = (self._total - self._largest) / (self._intervals_s.sum() - self._largest_s)
        excess = self._largest - rate * self._largest_s
        return rate, (self._squares_about(rate) - excess**2) / (len(self._intervals_s) - 1), excess

    def _squares_about(self, rate: Floats) -> Floats:
        expected = rate**2 * (self._intervals_s**2).sum()
        return np.asarray(self._squares - 2 * rate * self._by_interval + expected)


def measure_dark(ramp: Ramp) -> Sums:
    """Measure one dark ramp, in ADU and seconds. A pixel may lose one cosmic ray.

    What moves a whole read at once counts towards the dark current, and not towards the noise.
    """
    numbers, places, is_lit = ramp.settled, ramp.sample(), lit_mask(ramp.detector)
    times_s = ramp.times_s[numbers]
    intervals_s = np.diff(times_s)
    slope_weights = (times_s - times_s.mean()) / (times_s.var() * len(times_s))
    first = ramp.raw(numbers[0]).astype(np.float32)
    steps = _Steps(ramp.detector.shape, intervals_s)
    rate, before = np.zeros(first.shape), np.zeros_like(first)
    levels, spreads, samples, covariances = [0.0], [], [np.zeros(places.size, np.float32)], []
    smooth = []
    for at, number in enumerate(numbers[1:]):
        counts = ramp.counts(number, first)
        levels.append(level_and_spread(counts.ravel()[places])[0])
        counts -= levels[-1]
        step, before = counts - before, counts
        rate += slope_weights[at + 1] * counts
        steps.add(step, float(intervals_s[at]))
        samples.append(counts.ravel()[places])
        spreads.append(level_and_spread(step.ravel()[places])[1])
        is_usual = is_lit & (abs(step) <= _CLIP_SIGMAS * spreads[-1])
        usual = np.where(is_usual, step, 0)
        covariances.append(neighbour_covariances(usual, is_usual))
        smooth.append(smooth_variance(usual, is_usual, covariances[-1]))

    other_rate, other_variance, excess = steps.without_largest()
    is_hit = excess**2 > _HIT_SIGMAS**2 * np.fmax(other_variance, np.mean(spreads) ** 2)
    variance = np.where(is_hit, other_variance, steps.variance(rate))
    common_rate = float(slope_weights @ levels)
    rate = np.where(is_hit, other_rate, rate) + common_rate
    bias = first - ramp.sign * rate * times_s[0]
    figures: dict[str, Any] = {
        "steps": len(intervals_s),
        "interval_s": intervals_s.mean(),
        "bias": level_and_spread(bias.ravel()[places])[0],
        "rate": level_and_spread(rate.ravel()[places])[0],
        "variance": np.mean(np.square(spreads)),
        "covariances": np.mean(covariances, axis=0),
        "smooth": np.mean(smooth),
        **_fowler_variances(np.array(samples)),
    }
    if numbers[0]:
        earlier = level_and_spread(ramp.counts(0, first).ravel()[places])[0]
        figures["first_read"] = earlier + common_rate * (times_s[0] - ramp.times_s[0])
    return Sums({"bias": bias, "rate": rate, "variance": variance}, [figures])


def _fowler_variances(samples: Floats) -> dict[str, float]:
    """Return the variance of a Fowler image for 1, 2, 4 and more pairs, as `fowler1` and so on."""
    variances, pairs = {}, 1
    while 2 * pairs <= len(samples):
        count = len(samples) // pairs
        means = samples[: count * pairs].reshape(count, pairs, -1).mean(axis=1)
        variances[f"fowler{pairs}"] = level_and_spread(np.diff(means, axis=0))[1] ** 2
        pairs *= 2
    return variances
