"""The polynomial that straightens a detector's ramps.

The lamp is taken to be steady, so the right polynomial of the counts grows evenly with time.
Its scale is set by its slope at zero, which a knee near the top would spoil. So it is first fitted
only as high as it fits well, and then extended along the straight lines that this part gives.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.commissioning.ramps import FEWEST_READS, Floats, Sums
from pixelyard.imaging.commissioning.statistics import Figure, jackknife

Terms = NDArray[np.float64]  # of a polynomial, the constant first

USABLE_SHARE = 0.95  # of the counts at which a pixel stops rising
_REACHES = (1.0, 0.94, 0.88, 0.82, 0.74, 0.64, 0.5)  # shares of the usable counts
_FEWEST_READS_IN_PART = 6
_HIGHEST_DEGREE, _HIGHEST_EXTENDED_DEGREE = 4, 7
_SCALE_ADU = 2.0**15  # keeps the powers near 1
_FEWEST_IN_GROUP = 16
_CHANCE_GAIN = 1  # by which a needless term may shrink the squared misfit of a single ramp
_NEGLIGIBLE_MISFIT, _CLOSE_MISFIT, _ROUGH_MISFIT = 3e-6, 4e-5, 6e-5  # of the counts
_NOISE_ALLOWANCE = 1.7  # times the misfit of the lowest part, which is all noise
_SCALE_ERROR_PER_MISFIT = 150  # found on made-up curves with knees
_MOST_ERROR = 0.002  # of the counts, anywhere on an extended curve
_LEAST_LOSS_PERCENT = 0.1
_LEAST_CURVE = 0.01
_MOST_CURVE_POINTS = 60


class Part(NamedTuple):
    """The lower part of one ramp: the polynomial's normal equations, and how far they reach."""

    normal: NDArray[np.float64]
    reads: int
    top_adu: float


def curve_sums(samples: Floats, times_s: NDArray[np.float64]) -> dict[str, Any]:
    """Return a ramp's `parts`, by their reach, and a mean ramp as its `curve`.

    Pixels with as many usable reads are averaged first, or their noise would flatten the curve.
    """
    peaks = samples.max(axis=0)
    usable = (samples >= USABLE_SHARE * peaks).argmax(axis=0)
    usable[~(peaks > np.nanmedian(peaks) / 2)] = 0
    sizes = np.bincount(usable, minlength=FEWEST_READS + 1)
    sizes[:FEWEST_READS] = 0
    powers = {}
    for reads in np.flatnonzero(sizes >= _FEWEST_IN_GROUP).tolist():
        scaled = samples[:reads, usable == reads].astype(np.float64) / _SCALE_ADU
        powers[reads] = np.transpose([(scaled**n).mean(1) for n in range(1, _HIGHEST_DEGREE + 1)])
    if not powers:
        return {}
    usual = int(sizes.argmax())
    mean_ramp = samples[:, usable == usual].mean(axis=1)
    parts = {}
    for reach in _REACHES:
        normal, points = np.zeros((_HIGHEST_DEGREE, _HIGHEST_DEGREE)), 0
        for reads, each in powers.items():
            kept = _reads_within(each[:, 0], reach)
            line = np.vander(times_s[:kept], 2)
            curved = each[:kept] - line @ np.linalg.lstsq(line, each[:kept])[0]
            normal += sizes[reads] * curved.T @ curved
            points += sizes[reads] * kept
        kept = _reads_within(mean_ramp[:usual], reach)
        if reach == 1 or kept >= _FEWEST_READS_IN_PART:
            parts[reach] = Part(normal / points, kept, float(mean_ramp[kept - 1]))
    shown = slice(None, None, len(times_s) // _MOST_CURVE_POINTS + 1)
    return {"parts": parts, "top": parts[1].top_adu, "curve": (times_s[shown], mean_ramp[shown])}


def _reads_within(counts: Floats, reach: float) -> int:
    return max(int(np.count_nonzero(counts <= reach * counts.max())), 2)


class _Fit:
    """The polynomial that makes one part of every ramp straightest."""

    def __init__(self, parts: list[Part]) -> None:
        self.normals = [part.normal for part in parts]
        self.top_adu = max(part.top_adu for part in parts)
        reads = max(part.reads for part in parts)
        self._normal = np.mean(self.normals, axis=0)
        misfits = [self._misfit_adu(n) for n in range(1, min(_HIGHEST_DEGREE, reads - 2) + 1)]
        by_chance = math.sqrt(1 + _CHANCE_GAIN / len(parts))
        enough = by_chance * min(misfits) + _NEGLIGIBLE_MISFIT * self.top_adu
        self.degree = next(n for n, misfit in enumerate(misfits, 1) if misfit <= enough)
        self.terms = _straightening(self._normal, self.degree)
        self.misfit_adu = min(misfits) * math.sqrt(reads / (reads - len(misfits) - 1))

    def loss_percent(self) -> Figure:
        """Return what is lost at the top. Its error includes what one more term would change."""

        def lost(normal: NDArray[np.float64], degree: int = max(self.degree, 2)) -> float:
            return _loss_percent(_straightening(normal, degree), self.top_adu)

        value, error = jackknife(self.normals, lost)
        with_next_term = lost(self._normal, min(self.degree + 1, _HIGHEST_DEGREE))
        return Figure(value, math.hypot(error, with_next_term - value))

    def _misfit_adu(self, degree: int) -> float:
        terms = _straightening(self._normal, degree)[1:] * _SCALE_ADU ** np.arange(degree)
        return _SCALE_ADU * math.sqrt(max(terms @ self._normal[:degree, :degree] @ terms, 0))


class Linearity:
    """The `terms` that straighten a detector's flats, up to `top_adu` above the bias.

    `reach` is the share of the usable counts for which they hold, and `loss_percent` is at the top.
    Above `smooth_below_adu` there is a knee, where pixels differ too much to show their noise.
    `scale_error` is the share by which all may be out, if even the lowest part fits badly.
    """

    def __init__(self, wells: Sums) -> None:
        ramps: list[dict[float, Part]] = wells.each("parts")
        parts = ([each[reach] for each in ramps if reach in each] for reach in _REACHES)
        fits = [_Fit(each) for each in parts if each]
        fit = _highest_good(fits)
        self.terms, self.top_adu = fit.terms, fit.top_adu
        self.loss_percent = loss = fit.loss_percent()
        self.smooth_below_adu = math.inf if fit is fits[0] else fit.top_adu
        misfit = fit.misfit_adu / fit.top_adu
        is_rough = fit is fits[-1] and (fit is not fits[0] or misfit > _ROUGH_MISFIT)
        self.scale_error = is_rough * _SCALE_ERROR_PER_MISFIT * max(misfit, _ROUGH_MISFIT)
        if fit is not fits[0]:
            self._extend(fit, wells.each("curve"), fits)
            self.loss_percent = Figure(_loss_percent(self.terms, self.top_adu), loss.error)
        elif abs(loss.value) < max(_LEAST_LOSS_PERCENT, 3 * loss.error):
            self.terms = np.array([0.0, 1.0])
        self.reach = self.top_adu / fits[0].top_adu

    def _extend(self, fit: _Fit, curves: list[tuple[Floats, Floats]], fits: list[_Fit]) -> None:
        """Take the polynomial that follows the ramps highest, and of those the simplest."""
        counts, true = _true_counts(fit, curves)
        for top_adu in (each.top_adu for each in fits[: fits.index(fit)]):
            scaled, ratios = (
                each[counts <= top_adu] for each in (counts / _SCALE_ADU, true / counts)
            )
            for degree in range(_HIGHEST_DEGREE, _HIGHEST_EXTENDED_DEGREE + 1):
                powers = scaled[:, None] ** np.arange(1, degree)
                higher = np.linalg.lstsq(powers, ratios - 1)[0]
                if np.percentile(abs(powers @ higher + 1 - ratios), 95) < _MOST_ERROR:
                    self.terms, self.top_adu = _terms_of(higher), top_adu
                    return

    @property
    def own_curve(self) -> Terms:
        """The polynomial by which one pixel's curve differs from the usual. It is 1 at the top.

        A pixel is taken to have the usual curve, stretched; or if that is straight, a square term.
        """
        stretched = self.terms * (np.arange(len(self.terms)) - 1)
        if abs(_at(stretched, self.top_adu)) < _LEAST_CURVE * self.top_adu:
            stretched = np.array([0.0, 0.0, 1.0])
        return np.asarray(stretched / _at(stretched, self.top_adu))


def _highest_good(fits: list[_Fit]) -> _Fit:
    """Return the whole ramps' fit if it is close, or else the first whose misfit is only noise."""
    if fits[0].misfit_adu < _CLOSE_MISFIT * fits[0].top_adu:
        return fits[0]
    noise_adu = _NOISE_ALLOWANCE * fits[-1].misfit_adu
    return next(
        fit for fit in fits if fit.misfit_adu <= noise_adu + _NEGLIGIBLE_MISFIT * fit.top_adu
    )


def _true_counts(fit: _Fit, curves: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """Return counts, and what they should be: by the fit, and above it by each ramp's line."""
    low = np.linspace(0, fit.top_adu, 5 * len(curves) + 20)[1:]
    counts: list[Floats] = [low]
    true = [_at(fit.terms, low)]
    for times_s, curve in curves:
        is_low = curve <= fit.top_adu
        if np.count_nonzero(is_low) >= FEWEST_READS:
            line = np.polyfit(times_s[is_low], _at(fit.terms, curve[is_low]), 1)
            counts.append(curve[~is_low])
            true.append(np.polyval(line, times_s[~is_low]))
    return np.concatenate(counts), np.concatenate(true)


def _straightening(normal: NDArray[np.float64], degree: int) -> Terms:
    return _terms_of(np.linalg.lstsq(normal[1:degree, 1:degree], -normal[1:degree, 0], 1e-14)[0])


def _terms_of(higher: Floats) -> Terms:
    """Return 0, 1 and the higher terms, given those of the scaled counts."""
    return np.concatenate([[0, 1], higher / _SCALE_ADU ** np.arange(1, len(higher) + 1)])


def _at(terms: Terms, counts: Any) -> Any:
    return np.polyval(terms[::-1], counts)


def _loss_percent(terms: Terms, counts: float) -> float:
    return float(100 * (1 - counts / _at(terms, counts)))
