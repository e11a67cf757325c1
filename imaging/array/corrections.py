"""What is done to each read before any mode combines it with others.

In order: the bias is subtracted, falling counts are turned over, the reference pixels' drift is
removed, the linearity polynomial is applied, and bad pixels become NaN.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.array import reference
from pixelyard.imaging.array.flags import Flags, flags_where
from pixelyard.imaging.array.ramp_fit import ONE_FRAME, Averaging
from pixelyard.imaging.kernels import kernel
from pixelyard.protocol.array.detector import FULL_SCALE_ADU, Detector
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.quality import MASKED
from pixelyard.protocol.config.system import ReferenceStep

PerPixel = float | NDArray[np.float32]  # one number for all, or an image
_BLOCK_PIXELS = 2048  # the polynomial's partial sums stay in the first-level cache


@dataclass(frozen=True)
class DetectorCalibration:
    """What is known about one array's pixels, with its maps loaded as `map[y, x]`.

    `linearity` has the constant term first, and is a row of numbers or a stack of maps.
    `figure_cards` belong in every header, and `correction_cards` in those of corrected data.
    """

    detector: Detector
    gain_e_per_adu: PerPixel
    cds_noise_e: PerPixel
    saturation_adu: PerPixel
    bias_adu: PerPixel | None = None
    reference_steps: tuple[ReferenceStep, ...] = ()
    reference_smoothing_rows: int = 1
    linearity: NDArray[Any] | None = None
    bad_pixels: NDArray[np.bool_] | None = None
    figure_cards: list[Card] = field(default_factory=list)
    correction_cards: list[Card] = field(default_factory=list)
    averaging: Averaging = ONE_FRAME  # what each read is a mean of already
    origin: tuple[int, int] | None = None  # x and y on a larger array, if the reads are a window


def in_scan_order(value: PerPixel, indices: NDArray[np.int32]) -> PerPixel:
    """Return a map's values in the order of a scan. A single number is returned as it is."""
    if isinstance(value, np.ndarray):
        return value.ravel()[indices]
    return value


@kernel
def _apply_polynomial(scan: NDArray[Any], coefficients: NDArray[Any]) -> None:
    """Apply a polynomial in place, by Horner's rule.

    Each row of `coefficients` is one number, or one for each pixel.
    """
    totals = np.empty(_BLOCK_PIXELS)
    for start in range(0, scan.size, _BLOCK_PIXELS):
        block = scan[start : start + _BLOCK_PIXELS]
        totals[:] = 0.0
        for power in range(len(coefficients) - 1, -1, -1):
            row = coefficients[power]  # a reversed view would hide that it is contiguous
            if row.size == 1:
                for i in range(block.size):
                    totals[i] = totals[i] * block[i] + row[0]
            else:
                terms = row[start : start + _BLOCK_PIXELS]
                for i in range(block.size):
                    totals[i] = totals[i] * block[i] + terms[i]
        for i in range(block.size):
            block[i] = totals[i]


def working_dtype(read_dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the narrower floating-point type that holds every value of a read."""
    return np.result_type(read_dtype, np.float32)


class ReadCorrections:
    """A calibration, arranged for scans whose pixels are at `indices`. It never changes a scan.

    `cards` name what is done, and `skipped` the reference steps that these scans cannot have.
    `mask_flags` mark the bad pixels.
    """

    def __init__(self, calibration: DetectorCalibration, indices: NDArray[np.int32]) -> None:
        self.gain_e_per_adu = in_scan_order(calibration.gain_e_per_adu, indices)
        self.cds_noise_e = in_scan_order(calibration.cds_noise_e, indices)
        self.pixels = indices.size
        self.cards = list(calibration.correction_cards)
        self.skipped: list[ReferenceStep] = []
        self._saturation_adu = in_scan_order(calibration.saturation_adu, indices)
        self._falls = calibration.detector.counts == "fall"
        self._bias_adu: PerPixel | None = None
        if calibration.bias_adu is not None:
            self._bias_adu = in_scan_order(calibration.bias_adu, indices)
        elif self._falls:
            self._bias_adu = float(FULL_SCALE_ADU)
        is_bad = np.zeros(indices.size, bool)
        if calibration.bad_pixels is not None:
            is_bad = calibration.bad_pixels.ravel()[indices]
        self._bad_places = np.flatnonzero(is_bad)
        self.mask_flags: Flags | None = flags_where(is_bad, MASKED)
        self._coefficients = _coefficient_rows(calibration.linearity, indices)
        self._reference: reference.ReferenceCorrection | None = None
        if calibration.reference_steps:
            self._plan_reference(calibration, indices, is_bad)

    def _plan_reference(
        self, calibration: DetectorCalibration, indices: NDArray[np.int32], is_bad: NDArray[Any]
    ) -> None:
        wanted = calibration.reference_steps
        smoothing_rows = calibration.reference_smoothing_rows
        planned = reference.ReferenceCorrection(
            calibration.detector, indices, is_bad, wanted, smoothing_rows
        )
        self.skipped = [step for step in wanted if step not in planned.steps]
        if planned.steps:
            self._reference = planned
            self.cards.append(Card("REFCORR", " ".join(planned.steps), "reference pixels used"))
        if "rows" in planned.steps:
            self.cards.append(Card("REFROWS", smoothing_rows, "rows averaged for a row's level"))

    def corrected(self, scan: NDArray[Any]) -> NDArray[Any]:
        """Return a corrected copy in floating point; or `scan` itself, if nothing is to be done."""
        if not self.cards:
            return scan
        values = scan.astype(working_dtype(scan.dtype))
        if self._bias_adu is not None:
            values -= self._bias_adu
        if self._falls:
            np.negative(values, out=values)
        if self._reference:
            self._reference.apply(values)
        if self._coefficients is not None:
            _apply_polynomial(values, self._coefficients)
        values[self._bad_places] = np.nan
        return values

    def is_saturated(self, scan: NDArray[Any]) -> NDArray[np.bool_]:
        """Whether each pixel of a raw scan is saturated."""
        if (level := self.whole_saturation_adu(scan)) is not None:
            return scan >= level
        if self._falls:
            return scan <= self._saturation_adu
        return scan >= self._saturation_adu

    def whole_saturation_adu(self, scan: NDArray[Any]) -> int | None:
        """Return the lowest saturated value of a 16-bit scan, if it is one for every pixel."""
        level = self._saturation_adu
        if scan.dtype != np.uint16 or self._falls or isinstance(level, np.ndarray):
            return None
        return math.ceil(min(max(level, 0), FULL_SCALE_ADU + 1))

    def for_ramp(self, scan: NDArray[Any], corrected: NDArray[Any]) -> NDArray[Any]:
        """Return a copy of the corrected read, infinite where the raw `scan` is saturated."""
        values = corrected.astype(working_dtype(scan.dtype))
        values[self.is_saturated(scan)] = np.inf
        values[self._bad_places] = np.nan
        return values

    def block_for_ramp(self, scans: NDArray[Any], pixels: slice) -> NDArray[Any]:
        """Do `for_ramp` for some pixels of many scans, which need no correction."""
        assert not self.cards
        level = self.whole_saturation_adu(scans)
        limits = np.broadcast_to(self._saturation_adu, self.pixels)[pixels]
        values = scans.astype(working_dtype(scans.dtype))
        values[scans >= (limits if level is None else level)] = np.inf
        return values


def warm(calibration: DetectorCalibration, read_dtype: np.dtype[Any]) -> None:
    """Load the kernels that this calibration will need, so that no read waits for them."""
    scan = np.zeros(1, working_dtype(read_dtype))
    if calibration.linearity is not None:
        _apply_polynomial(scan, np.zeros((2, 1), calibration.linearity.dtype))
    if calibration.reference_steps:
        reference.warm(scan)


def _coefficient_rows(
    linearity: NDArray[Any] | None, indices: NDArray[np.int32]
) -> NDArray[Any] | None:
    if linearity is None:
        return None
    rows = linearity.reshape(len(linearity), -1)
    if linearity.ndim == 1:
        return rows
    return np.ascontiguousarray(rows[:, indices])
