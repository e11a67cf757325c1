"""What the shape of a flat ramp shows: where each pixel fills, and the curve on the way there.

The lamp is taken to be steady, so the right polynomial of the counts grows evenly with time.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.commissioning.ramps import FEWEST_READS, Floats, Ramp, Sums
from pixelyard.imaging.commissioning.statistics import level_and_spread

USABLE_SHARE = 0.95  # of the counts at which a pixel stops rising
HIGHEST_DEGREE = 4
_SCALE_ADU = 2.0**15  # keeps the powers near 1
_FULL_BELOW_SHARE = 0.25  # of its mean rate
_CLEAR_STEP_SIGMAS = 10
_FEWEST_IN_GROUP = 16
_CHANCE_GAIN = 1  # by which a needless term may shrink the squared misfit of a single ramp
_NEGLIGIBLE_MISFIT = 3e-6  # of the counts
_LEAST_CURVE = 0.01
_MOST_CURVE_POINTS = 60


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
    figures |= _curve_sums(samples, times_s)
    if is_full.ravel()[places].any():
        figures["full"] = float(np.median(peak.ravel()[places][is_full.ravel()[places]]))
    maps = {"full": np.where(is_full, peak, 0), "times_full": is_full.astype(np.float32)}
    return Sums(maps, [figures])


def _curve_sums(samples: Floats, times_s: NDArray[np.float64]) -> dict[str, Any]:
    """Return the normal equations of the polynomial, and a mean ramp to draw.

    Pixels with as many usable reads are averaged first, or their noise would flatten the curve.
    """
    peaks = samples.max(axis=0)
    usable = (samples >= USABLE_SHARE * peaks).argmax(axis=0)
    usable[~(peaks > np.nanmedian(peaks) / 2)] = 0
    sizes = np.bincount(usable, minlength=FEWEST_READS + 1)
    sizes[:FEWEST_READS] = 0
    normal, points = np.zeros((HIGHEST_DEGREE, HIGHEST_DEGREE)), 0
    for reads in np.flatnonzero(sizes >= _FEWEST_IN_GROUP).tolist():
        scaled = samples[:reads, usable == reads].astype(np.float64) / _SCALE_ADU
        powers = np.transpose([(scaled ** (n + 1)).mean(axis=1) for n in range(HIGHEST_DEGREE)])
        line = np.vander(times_s[:reads], 2)
        curved = powers - line @ np.linalg.lstsq(line, powers)[0]
        normal += sizes[reads] * curved.T @ curved
        points += sizes[reads] * reads
    if not points:
        return {}
    reads = int(sizes.argmax())
    mean_ramp = samples[:, usable == reads].mean(axis=1)
    shown = slice(None, None, len(times_s) // _MOST_CURVE_POINTS + 1)
    return {
        "normal": normal / points,
        "usable_reads": reads,
        "top": float(mean_ramp[reads - 1]),
        "curve": (times_s[shown], mean_ramp[shown]),
    }


def polynomial_of(normal: NDArray[np.float64], degree: int) -> NDArray[np.float64]:
    """Return the polynomial that makes the ramps straightest: 0, 1 and its higher terms."""
    higher = np.linalg.lstsq(normal[1:degree, 1:degree], -normal[1:degree, 0], rcond=1e-14)[0]
    return np.concatenate([[0, 1], higher / _SCALE_ADU ** np.arange(1, degree)])


def chosen_degree(wells: Sums) -> int:
    """Return the lowest degree that straightens the ramps about as well as any."""
    normal = np.mean(wells.each("normal"), axis=0)
    highest = min(HIGHEST_DEGREE, max(wells.each("usable_reads")) - 2)
    misfits = []
    for degree in range(1, highest + 1):
        terms = polynomial_of(normal, degree)[1:] * _SCALE_ADU ** np.arange(degree)
        misfits.append(_SCALE_ADU * math.sqrt(max(terms @ normal[:degree, :degree] @ terms, 0)))
    by_chance = math.sqrt(1 + _CHANCE_GAIN / len(wells.each("normal")))
    enough = by_chance * min(misfits) + _NEGLIGIBLE_MISFIT * max(wells.each("top"))
    return next(degree for degree, misfit in enumerate(misfits, 1) if misfit <= enough)


def own_curve_of(polynomial: NDArray[np.float64], top_adu: float) -> NDArray[np.float64]:
    """Return the polynomial by which one pixel's curve differs from the usual. It is 1 at the top.

    A pixel is taken to have the usual curve, stretched; or if that is straight, a square term.
    """
    stretched = polynomial * (np.arange(len(polynomial)) - 1)
    if abs(np.polyval(stretched[::-1], top_adu)) < _LEAST_CURVE * top_adu:
        stretched = np.array([0.0, 0.0, 1.0])
    return np.asarray(stretched / np.polyval(stretched[::-1], top_adu))
