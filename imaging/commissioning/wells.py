"""What the shape of a flat ramp shows: where each pixel fills, and the curve on the way there."""

from typing import Any

import numpy as np

from pixelyard.imaging.commissioning.linearity import curve_sums
from pixelyard.imaging.commissioning.ramps import Floats, Ramp, Sums
from pixelyard.imaging.commissioning.statistics import level_and_spread

_FULL_BELOW_SHARE = 0.25  # of its mean rate
_CLEAR_STEP_SIGMAS = 10


def measure_well(ramp: Ramp, bias_adu: Floats, cds_variance: Floats) -> Sums:
    """Measure one flat ramp: which pixels filled and at what counts, and the curve of a sample."""
    numbers, places = ramp.settled, ramp.sample()
    times_s = ramp.times_s[numbers]
    late = len(numbers) - 1 - max(len(numbers) // 30, 1)
    peak = np.full(ramp.detector.shape, -np.inf, np.float32)
    samples = np.empty((len(numbers), places.size), np.float32)
    for at, number in enumerate(numbers):
        counts = ramp.counts(number, bias_adu)
        np.fmax(peak, counts, out=peak)
        samples[at] = counts.ravel()[places]
        if at == late:
            late_counts = counts
    expected_step = peak * ((times_s[-1] - times_s[late]) / times_s[-1])
    is_full = counts - late_counts < _FULL_BELOW_SHARE * expected_step
    is_full &= expected_step > _CLEAR_STEP_SIGMAS * np.sqrt(cds_variance)
    figures: dict[str, Any] = {"rise": level_and_spread(samples[-1])[0]}
    figures |= curve_sums(samples, times_s)
    if is_full.ravel()[places].any():
        figures["full"] = float(np.median(peak.ravel()[places][is_full.ravel()[places]]))
    maps = {"full": np.where(is_full, peak, 0), "times_full": is_full.astype(np.float32)}
    return Sums(maps, [figures])
