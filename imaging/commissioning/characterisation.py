"""A detector's figures and maps, from the measurements of its dark and flat ramps."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from pixelyard.imaging.array.readout import output_numbers
from pixelyard.imaging.commissioning import bad_pixels
from pixelyard.imaging.commissioning.linearity import USABLE_SHARE, Linearity
from pixelyard.imaging.commissioning.photon_transfer import Known, Transfer
from pixelyard.imaging.commissioning.ramps import FEWEST_READS, Floats, Mask, Sums, lit_mask
from pixelyard.imaging.commissioning.statistics import (
    FEWEST_RAMPS_FOR_ERRORS,
    Figure,
    jackknife,
    level_and_spread,
    levels_by_group,
    shrunk,
)
from pixelyard.protocol.array.detector import Detector
from pixelyard.protocol.errors import CommandError

_LEAST_RISE_SIGMAS = 5
_LEAST_FULL_SHARE = 0.1
_LEAST_PHOTON_SHARE = 0.2
_WORST_GAIN_ERROR = 0.2
_LEAST_OWN_CURVE = 5e-4  # of the counts at the top
_FIRST_READ_SIGMAS = 0.5
_COUPLINGS = ("coupling_in_row_percent", "coupling_in_column_percent")


class Ramps(Protocol):
    """Runs each measurement over its recordings, and adds up the results."""

    def darks(self) -> Sums: ...

    def wells(self, bias_adu: Floats, cds_variance: Floats) -> Sums: ...

    def transfer(self, known: Known) -> Sums: ...


class Characterisation:
    """Measures a detector. docs/reference/commissioning.md has the method.

    A figure is NaN, and a map None, where the data cannot support it; `notes` then say why.
    `given_limit_adu` is a raw level that is known to be saturated.
    """

    def __init__(
        self,
        detector: Detector,
        ramps: Ramps,
        given_limit_adu: Floats | float | None = None,
        given_bad: Mask | None = None,
    ) -> None:
        self.detector = detector
        self.notes: list[str] = []
        self.figures: dict[str, Figure] = {}
        self.reasons = np.zeros(detector.shape, np.uint8)
        self._sign = -1 if detector.counts == "fall" else 1
        self._is_lit, self._outputs = lit_mask(detector), output_numbers(detector)
        if given_bad is not None:
            self._mark(bad_pixels.GIVEN, given_bad)
        self.darks = ramps.darks()
        self._take_darks()
        self.wells = ramps.wells(self.bias_adu, self._cds_variance)
        self._check_flats()
        self._take_curve()
        self._take_wells(given_limit_adu)
        self.transfer = self._measure_transfer(ramps)
        self._take_gain()
        self._take_noise()
        self.reasons[self.reasons & bad_pixels.DEAD > 0] &= bad_pixels.DEAD | bad_pixels.GIVEN
        self._mark(
            bad_pixels.HOT, bad_pixels.hot(self.dark_adu_per_s, self._is_lit, self._coupling)
        )
        if min(len(self.darks.figures), len(self.wells.figures)) < FEWEST_RAMPS_FOR_ERRORS:
            self.notes.append(f"errors need {FEWEST_RAMPS_FOR_ERRORS} ramps of each kind")

    @property
    def is_good(self) -> Mask:
        return np.asarray(self._is_lit & (self.reasons == 0))

    def _mark(self, reason: int, where: Mask) -> None:
        """Mark pixels as bad. A reference pixel can only be noisy, or given."""
        if reason not in (bad_pixels.NOISY, bad_pixels.GIVEN):
            where = where & self._is_lit
        self.reasons[where] |= reason

    def _take_darks(self) -> None:
        darks, count = self.darks, len(self.darks.figures)
        self.bias_adu = (darks.maps["bias"] / count).astype(np.float32)
        self.dark_adu_per_s = darks.maps["rate"] / count
        self._cds_variance = (darks.maps["variance"] / count).clip(0).astype(np.float32)
        darks.maps.clear()
        self._variance_error = math.sqrt(3 / sum(darks.each("steps")))  # steps are correlated
        self.figures["bias_adu"] = jackknife(darks.each("bias"))
        noisy = bad_pixels.noisy(
            self._cds_variance, self._outputs, self._is_lit, self._variance_error
        )
        self._mark(bad_pixels.NOISY, noisy)
        offset_adu = jackknife(darks.each("first_read"))
        noise_adu = math.sqrt(np.mean(darks.each("variance")))
        if abs(offset_adu.value) > max(_FIRST_READ_SIGMAS * noise_adu, 4 * offset_adu.error):
            self.notes.append(
                f"the first read is {offset_adu.value:.3g} ADU off the line: use -discard 1"
            )

    def _check_flats(self) -> None:
        rise_adu = float(np.mean(self.wells.each("rise")))
        least_adu = _LEAST_RISE_SIGMAS * math.sqrt(np.mean(self.darks.each("variance")))
        dark_rise_adu = np.mean(self.darks.each("rate")) * np.mean(
            np.multiply(self.darks.each("steps"), self.darks.each("interval_s"))
        )
        if rise_adu < -least_adu and dark_rise_adu > rise_adu / 2:
            other = "fall" if self._sign > 0 else "rise"
            raise CommandError(f'the flats go the wrong way: give the detector counts = "{other}"')
        if not rise_adu > max(least_adu, 2 * dark_rise_adu):
            raise CommandError(
                f"the flats gain {rise_adu:.3g} ADU and the darks {dark_rise_adu:.3g}, "
                "so the flats have too little light, or the two are swapped"
            )
        if not self.wells.each("parts"):
            raise CommandError(f"the flats have fewer than {FEWEST_READS} reads before they fill")

    def _take_wells(self, given_limit_adu: Floats | float | None) -> None:
        with np.errstate(invalid="ignore"):
            full = self.wells.maps["full"] / self.wells.maps["times_full"]
        self.wells.maps.clear()
        has_filled = np.isfinite(full) & self._is_lit
        self._limit = np.where(has_filled, USABLE_SHARE * full, np.inf).astype(np.float32)
        self.figures["full_adu"] = Figure()
        self.saturation_adu: Floats | None = None
        if has_filled.sum() >= _LEAST_FULL_SHARE * self._is_lit.sum():
            self._mark(bad_pixels.LOW_WELL, bad_pixels.low_well(full, self._is_lit))
            self.figures["full_adu"] = jackknife(self.wells.each("full"))
            # A pixel that never filled is taken as typical, but cannot pass the converter's end.
            highest = np.max((self._sign * self.bias_adu + full)[has_filled])
            typical = np.fmin(np.median(full[has_filled]), highest - self._sign * self.bias_adu)
            self._limit = USABLE_SHARE * np.where(has_filled, full, typical).astype(np.float32)
        if self._reach < 1:
            self._limit = np.fmin(self._limit, self.top_adu)
        if given_limit_adu is not None:
            self._limit = np.fmin(self._limit, self._sign * (given_limit_adu - self.bias_adu))
        if np.isfinite(self._limit).all() or given_limit_adu is not None:
            self.saturation_adu = self.bias_adu + self._sign * self._limit
        if math.isnan(self.figures["full_adu"].value):
            self.notes.append(
                "the flats do not fill the wells, so saturation is not measured, and linearity "
                f"only up to {self.top_adu:.0f} ADU above the bias"
            )

    def _take_curve(self) -> None:
        curve = Linearity(self.wells)
        self.polynomial, self._own_curve, self.top_adu = curve.terms, curve.own_curve, curve.top_adu
        self.figures["nonlinearity_percent"] = curve.loss_percent
        self._reach, self._smooth_below_adu = curve.reach, curve.smooth_below_adu
        if curve.reach < 1:
            self.notes.append(
                f"the curve bends too sharply to be corrected above {curve.top_adu:.0f} ADU, "
                "so reads past that count as saturated"
            )
        self._scale = Figure(1.0, curve.scale_error)
        if curve.scale_error:
            self.notes.append(
                f"the linearity may be {100 * curve.scale_error:.1f}% out: take flats with more "
                "reads before they fill"
            )

    def _measure_transfer(self, ramps: Ramps) -> Sums:
        """Measure the flats' noise; and again, if pixels turn out to have curves of their own."""
        self._extra = np.zeros(self.detector.shape, np.float32)
        is_quiet = ~bad_pixels.hot(self.dark_adu_per_s, self._is_lit, np.zeros(2))

        def measured() -> Sums:
            covariances = np.mean(self.darks.each("covariances"), axis=0)
            smooth = float(np.mean(self.darks.each("smooth")))
            facts = self.bias_adu, self._cds_variance, covariances, smooth, self._limit
            curve = self._smooth_below_adu, self.polynomial, self._own_curve, self._extra
            return ramps.transfer(Known(*facts, *curve, self.is_good & is_quiet))

        transfer = measured()
        self._take_responses(transfer.maps)
        self._take_own_curves(transfer.maps)
        transfer.maps.clear()
        return measured() if self.has_own_curves else transfer

    def _take_responses(self, maps: dict[str, Floats]) -> None:
        with np.errstate(invalid="ignore"):
            self.response = maps["response"] / maps["times_lit"]
        self._mark(bad_pixels.DEAD, bad_pixels.dead(self.response) | np.isnan(self.bias_adu))
        self._mark(bad_pixels.ODD_RESPONSE, bad_pixels.odd_response(self.response, self._is_lit))

    def _take_own_curves(self, maps: dict[str, Floats]) -> None:
        """Give each pixel its own curve, as far as the ramps agree on one."""
        weight, ramps = maps["extra_weight"], maps["times_curved"]
        with np.errstate(all="ignore"):
            extra = maps["extra"] / weight
            scatter = (maps["extra_squared"] - weight * extra**2) / (ramps - 1)
            is_known = self.is_good & (ramps > 1)
            errors = np.sqrt(level_and_spread(scatter[is_known])[0] / weight)
        self.has_own_curves = False
        if not is_known.any() or math.isnan(self.figures["full_adu"].value):
            self.notes.append("each pixel's own linearity needs two long flats that fill the wells")
            return
        is_curved = bad_pixels.non_linear(extra / self.top_adu, is_known, errors / self.top_adu)
        self._mark(bad_pixels.NON_LINEAR, is_curved)
        by_output = levels_by_group(extra, self._outputs, is_known)
        own = np.where(self.is_good, by_output + shrunk(extra - by_output, errors, is_known), 0)
        self.has_own_curves = bool(own[self.is_good].std() / self.top_adu > _LEAST_OWN_CURVE)
        if self.has_own_curves:
            self._extra = own.astype(np.float32)

    def _from_transfer(self, figure_of: Callable[[Transfer], float]) -> Figure:
        return jackknife(self.transfer.each("transfer"), lambda sums: figure_of(Transfer(sums)))

    def _take_gain(self) -> None:
        gain = self._from_transfer(lambda transfer: transfer.gain).times(self._scale)
        share = self._from_transfer(lambda transfer: transfer.photon_share).value
        self.output_gains: list[Figure] = []
        self.gain_map: Floats | None = None
        self._coupling = np.zeros(2)
        is_too_bent = self._scale.error > _WORST_GAIN_ERROR
        is_vague = gain.error > _WORST_GAIN_ERROR * gain.value
        if is_too_bent or is_vague or not share > _LEAST_PHOTON_SHARE:
            why = "photon noise is too small a part of each step"
            self.notes.append(
                f"the gain is not measured: {'too few reads' if is_too_bent else why}"
            )
            self.figures |= dict.fromkeys(["gain_e_per_adu", *_COUPLINGS], Figure())
            return
        self.figures["gain_e_per_adu"] = gain
        mean = Transfer(np.mean(self.transfer.each("transfer"), axis=0))
        self._coupling, self.coupling_factor = mean.coupling, mean.coupling_factor
        for axis, name in enumerate(_COUPLINGS):
            self.figures[name] = self._of_each(lambda each: 100 * each.coupling, axis)
        outputs = range(self.detector.outputs)
        self.output_gains = [self._of_each(lambda each: each.gains, n) for n in outputs]
        gains, errors = np.transpose(self.output_gains)
        if len(outputs) > 1 and not np.nanvar(gains) < 2 * np.mean(errors[gains > 0] ** 2):
            self.gain_map = np.where(gains > 0, gains, gain.value)[self._outputs]

    def _of_each(self, figures_of: Callable[[Transfer], Floats], index: int) -> Figure:
        return self._from_transfer(lambda transfer: figures_of(transfer)[index])

    def _take_noise(self) -> None:
        """Work out the figures of the darks in electrons, without the dark current's own noise."""
        darks, gain = self.darks, self.figures["gain_e_per_adu"]
        gains = gain.value if self.gain_map is None else self.gain_map
        shot = self.dark_adu_per_s.clip(0) * np.mean(darks.each("interval_s")) / gains
        usual_shot = max(np.nan_to_num(level_and_spread(shot[self.is_good])[0]), 0)
        variance = self._cds_variance - usual_shot
        error = jackknife(darks.each("variance"), math.sqrt).error
        noise_adu = Figure(math.sqrt(max(variance[self.is_good].mean(dtype=float), 0)), error)
        self.figures["read_noise_adu"] = noise_adu
        self.figures["read_noise_e"] = noise_adu.times(gain)
        usual = levels_by_group(variance, self._outputs, self.is_good)
        own = usual + shrunk(variance - usual, self._variance_error * usual, self.is_good)
        self.noise_map_e = None
        if gain.value > 0:
            self.noise_map_e = np.sqrt(own.clip(usual / 4)) * gains
        self.fowler_noise_adu = {
            1 << power: jackknife(each, math.sqrt)
            for power in range(20)
            if (each := darks.each(f"fowler{1 << power}"))
        }
        dark = jackknife(darks.each("rate"))
        self.figures["dark_e_per_s"] = dark.times(gain)
        if dark.value < 2 * dark.error:
            self.notes.append("the dark current is within its error of zero: take longer darks")
        full = self.figures["full_adu"]
        known_adu = min(full.value, self._smooth_below_adu)  # a knee loses charge, and not counts
        linear = full.value * float(np.polyval(self.polynomial[::-1], known_adu)) / known_adu
        self.figures["well_e"] = Figure(linear, full.error).times(gain)

    @property
    def noise_adu(self) -> Floats:
        """Each pixel's CDS noise as it was measured, which has noise of its own."""
        return np.asarray(np.sqrt(self._cds_variance))

    @property
    def linearity(self) -> Floats | None:
        """The polynomial's terms, constant first: as maps if pixels differ, or None if straight."""
        if not self.has_own_curves:
            return self.polynomial if len(self.polynomial) > 2 else None
        terms = np.zeros((max(len(self.polynomial), 3), *self.detector.shape), np.float32)
        terms[: len(self.polynomial)] = self.polynomial[:, None, None]
        terms[: len(self._own_curve)] += self._own_curve[:, None, None] * self._extra
        return terms
