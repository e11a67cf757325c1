"""The arithmetic of the router's script. A running array and `pixelyard reduce` both use it."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.actors.array.pipeline.ramp_exposure import RampExposure
from pixelyard.imaging.array.buffers import RouterBuffers
from pixelyard.imaging.array.corrections import DetectorCalibration, ReadCorrections
from pixelyard.imaging.array.flags import Flags, flags_where, joined
from pixelyard.imaging.array.provenance import Provenance, ResetCounter
from pixelyard.imaging.array.ramp_fit import RampImage
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.messages import Timing
from pixelyard.protocol.array.quality import BAD_CALIBRATION, NO_VALUE, SATURATED
from pixelyard.protocol.array.router_scripts import ALL_BUFFERS, FLAT, VARIANCES


@dataclass(frozen=True)
class ReducedImage:
    """An image as it leaves the router.

    `planes` are values and any flags, or a ramp's slope, variance and flags.
    `cards` name its corrections. `read_variances` and `unit_power` are as in `Provenance`.
    """

    planes: list[NDArray[Any]]
    timing: Timing | None
    cards: list[Card]
    read_variances: float = 1.0
    unit_power: int = 1

    @classmethod
    def of_raw(
        cls, scan: NDArray[Any], timing: Timing | None, corrections: ReadCorrections
    ) -> "ReducedImage":
        """Return a scan as it was read, with its saturated pixels flagged.

        Those of a reference output, which come last, get no flags.
        """
        flags = flags_where(corrections.is_saturated(scan[: corrections.pixels]), SATURATED)
        if flags is not None and flags.size < scan.size:
            flags = np.pad(flags, (0, scan.size - flags.size))
        return cls(_planes(scan, flags), timing, [])


class Reducer:
    """Owns the image in hand, the buffers and the ramp so far, for scans laid out as `indices`.

    Every scan is corrected as it is taken in hand, and is itself never changed.
    """

    def __init__(
        self,
        calibration: DetectorCalibration,
        indices: NDArray[np.int32],
        spool_directory: Path,
        fit_threads: int = 1,
    ) -> None:
        self.corrections = ReadCorrections(calibration, indices)
        self.buffers = RouterBuffers(indices.size, ALL_BUFFERS)
        self._calibration = calibration
        self._spool_directory = spool_directory
        self._fit_threads = fit_threads
        self._scan: NDArray[Any] | None = None
        self._loaded: dict[int, NDArray[Any]] = {}
        self._variances: NDArray[Any] | None = None
        self._ramp: RampExposure | None = None
        self._resets = ResetCounter()

    def use_map(self, indices: NDArray[np.int32]) -> None:
        self.corrections = ReadCorrections(self._calibration, indices)

    def resize(self, pixels: int) -> None:
        """Empty every buffer, for images of another size."""
        self.drop()
        self.buffers = RouterBuffers(pixels, ALL_BUFFERS)

    def supply(self, buffer: int, image: NDArray[Any]) -> None:
        """Keep a dark or flat for the Load step that will ask for it, or their variances."""
        self._variances = None
        if buffer == VARIANCES:
            self._variances = image.reshape(2, -1)
            return
        if buffer == FLAT:
            image = np.where(image > 0, image, np.nan)
        self._loaded[buffer] = image

    def take_scan(self, scan: NDArray[Any], timing: Timing | None) -> None:
        """Correct a scan, and take it in hand.

        One with no timing was not read from the array, so it needs no correction.
        """
        self._scan = scan
        if timing is None:
            self.buffers.take(scan, Provenance(constant=float(scan[0])), is_shared=True)
            return
        provenance = Provenance.of_scan(timing, self._resets.number_of(timing))
        image = self.corrections.corrected(scan)
        level = self.corrections.whole_saturation_adu(scan)
        if image is scan and level is not None:
            self.buffers.take_read(scan, provenance, level)
        else:
            flags = flags_where(self.corrections.is_saturated(scan), SATURATED)
            self.buffers.take(image, provenance, image is scan, flags)

    def drop(self) -> None:
        self._scan = None
        self.buffers.take(np.zeros(0), Provenance())

    def run(self, step: do.Step) -> None:
        buffers = self.buffers
        match step:
            case do.Into(how, buffer):
                buffers.into_buffer(how, buffer)
            case do.From(how, buffer, average):
                buffers.from_buffer(how, buffer, average)
            case do.New(int(dummy)):
                self.drop()
                buffers.take_dummy(dummy)
            case do.Drop():
                self.drop()
            case do.Flush(buffer):
                buffers.flush(buffer)
            case do.Inverse(buffer, average):
                buffers.inverse(buffer, average)
            case do.Divide(by):
                buffers.divide(by)
            case do.Load(buffer):
                buffers.load(buffer, self._loaded.pop(buffer))
            case do.RampRead():
                self._add_to_ramp(step)
            case _:
                raise TypeError(f"the router has no step {type(step).__name__}")

    @property
    def image_is_scan(self) -> bool:
        """Whether the image in hand is still exactly what was read."""
        return self.buffers.image is self._scan

    def image(self) -> ReducedImage:
        provenance, flags = self.buffers.provenance, self.buffers.image_flags()
        cards = []
        if provenance.has_reads:
            cards = self.corrections.cards
            flags = joined(flags, self.corrections.mask_flags)
        planes = _planes(self.buffers.image, flags)
        return ReducedImage(
            planes, provenance.timing(), cards, provenance.read_variances, provenance.unit_power
        )

    def finish_ramp(self, step: do.SendRamp) -> Callable[[], ReducedImage]:
        """Hand over the ramp as a job. Any thread may run it, once, while later scans come here."""
        ramp, self._ramp = self._ramp, None
        assert ramp is not None
        corrections, has_bias = self.corrections, self._calibration.bias_adu is not None
        dark = None if step.dark is None else self.buffers.values(step.dark)
        inverse_flat = None if step.flat is None else self.buffers.values(step.flat)
        flags, variances = corrections.mask_flags, self._variances
        for buffer in (step.dark, step.flat):
            if buffer is not None:
                flags = joined(flags, self.buffers.flags(buffer))

        def fit() -> ReducedImage:
            with closing(ramp):
                fitted = ramp.fit(
                    corrections.gain_e_per_adu, corrections.cds_noise_e, has_bias, self._fit_threads
                )
            _calibrate(fitted, dark, inverse_flat, variances, flags)
            return ReducedImage(list(fitted), ramp.timing, corrections.cards, ramp.read_variances())

        return fit

    def abandon(self) -> None:
        """Let go of the image in hand and of an unfinished ramp. The buffers stay."""
        self.drop()
        ramp, self._ramp = self._ramp, None
        if ramp is not None:
            ramp.close()

    def _add_to_ramp(self, step: do.RampRead) -> None:
        timing = self.buffers.provenance.timing()
        assert self._scan is not None and timing is not None
        read, prepare = self._scan, None
        if self.image_is_scan and step.frames == 1:  # as it is, it takes half the room
            prepare = self.corrections.block_for_ramp
        else:
            read = self.corrections.for_ramp(read, self.buffers.image)
        if self._ramp is None:
            self._ramp = RampExposure(
                self._spool_directory, read.size, read.dtype, self._calibration.averaging, prepare
            )
        self._ramp.add(read, timing, step.first, step.frames)


def _planes(values: NDArray[Any], flags: Flags | None) -> list[NDArray[Any]]:
    if flags is None:
        return [values]
    return [values, flags]


def _calibrate(
    ramp: RampImage,
    dark: NDArray[np.float64] | None,
    inverse_flat: NDArray[np.float64] | None,
    variances: NDArray[Any] | None,
    flags: Flags | None,
) -> None:
    """Apply a dark, a flat, their variances and flags to a fitted ramp, in place.

    A flat so extreme that the variance cannot be held counts as invalid.
    """
    slope, variance, quality = ramp
    if flags is not None:
        quality |= flags
    if dark is not None:
        slope -= dark
        if variances is not None:
            variance += variances[0]
    if inverse_flat is not None:
        with np.errstate(all="ignore"):
            slope *= inverse_flat
            if variances is not None:
                variance += slope**2 * variances[1]
            variance *= inverse_flat**2
        is_out_of_range = (variance == 0) | np.isinf(variance)
        slope[is_out_of_range] = np.nan
        quality[is_out_of_range] |= BAD_CALIBRATION
    has_no_value = np.isnan(slope)
    variance[has_no_value] = np.nan
    quality[has_no_value] |= NO_VALUE
