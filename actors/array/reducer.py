"""The arithmetic of the router's script. A running array and `pixelyard reduce` both use it."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.actors.array.ramp_exposure import RampExposure
from pixelyard.imaging.array.buffers import RouterBuffers
from pixelyard.imaging.array.corrections import DetectorCalibration, ReadCorrections
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.messages import Timing
from pixelyard.protocol.array.router_scripts import ALL_BUFFERS
from pixelyard.protocol.fits_keys import Card


@dataclass(frozen=True)
class ReducedImage:
    """One plane, or a ramp's slope, variance and quality. `cards` name its corrections."""

    planes: list[NDArray[Any]]
    timing: Timing | None
    cards: list[Card]


class Reducer:
    """Owns the image in hand, the buffers and the ramp so far, for scans laid out as `indices`.

    Every scan is corrected as it is taken in hand, and is itself never changed.
    """

    def __init__(
        self, calibration: DetectorCalibration, indices: NDArray[np.int32], spool_directory: Path
    ) -> None:
        self.corrections = ReadCorrections(calibration, indices)
        self.buffers = RouterBuffers(indices.size, ALL_BUFFERS)
        self._calibration = calibration
        self._spool_directory = spool_directory
        self._scan: NDArray[Any] | None = None
        self._loaded: dict[int, NDArray[Any]] = {}
        self._ramp: RampExposure | None = None

    def use_map(self, indices: NDArray[np.int32]) -> None:
        self.corrections = ReadCorrections(self._calibration, indices)

    def resize(self, pixels: int) -> None:
        """Empty every buffer, for images of another size."""
        self.drop()
        self.buffers = RouterBuffers(pixels, ALL_BUFFERS)

    def supply(self, buffer: int, image: NDArray[Any]) -> None:
        """Keep a dark or flat for the Load step that will ask for it."""
        self._loaded[buffer] = image

    def take_scan(self, scan: NDArray[Any], timing: Timing | None) -> None:
        """A scan with no timing was not read from the array, so it needs no correction."""
        self._scan = scan
        image = self.corrections.corrected(scan) if timing else scan
        self.buffers.take(image, timing, is_shared=image is scan)

    def drop(self) -> None:
        self._scan = None
        self.buffers.take(np.zeros(0), None)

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
            case do.RampRead(first):
                self._add_to_ramp(first)
            case _:
                raise TypeError(f"the router has no step {type(step).__name__}")

    @property
    def image_is_scan(self) -> bool:
        """Whether the image in hand is still exactly what was read."""
        return self.buffers.image is self._scan

    def image(self) -> ReducedImage:
        timing = self.buffers.timing
        cards = self.corrections.cards if timing else []
        return ReducedImage([self.buffers.image], timing, cards)

    def finish_ramp(self, step: do.SendRamp) -> Callable[[], ReducedImage]:
        """Hand over the ramp as a job. Any thread may run it, once, while later scans come here."""
        ramp, self._ramp = self._ramp, None
        assert ramp is not None
        corrections = self.corrections
        dark = None if step.dark is None else self.buffers.values(step.dark)
        inverse_flat = None if step.flat is None else self.buffers.values(step.flat)

        def fit() -> ReducedImage:
            with closing(ramp):
                slope, variance, quality = ramp.fit(
                    corrections.gain_e_per_adu, corrections.cds_noise_e
                )
            if dark is not None:
                slope -= dark
            if inverse_flat is not None:
                slope *= inverse_flat
                variance *= inverse_flat**2
            return ReducedImage([slope, variance, quality], ramp.timing, corrections.cards)

        return fit

    def abandon(self) -> None:
        """Let go of the image in hand and of an unfinished ramp. The buffers stay."""
        self.drop()
        ramp, self._ramp = self._ramp, None
        if ramp is not None:
            ramp.close()

    def _add_to_ramp(self, first: bool) -> None:
        timing = self.buffers.timing
        assert self._scan is not None and timing is not None
        read = self.corrections.for_ramp(self._scan, self.buffers.image)
        if self._ramp is None:
            self._ramp = RampExposure(self._spool_directory, read.size, read.dtype)
        self._ramp.add(read, timing, first)
