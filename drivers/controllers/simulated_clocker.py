"""A simulated clocker.

It models no command latency: a time that passed less than a second ago is honoured as though the
command had come early.
"""

import math
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.controllers.cable import Cable
from pixelyard.drivers.controllers.timed import WRAP, Interrupted, unwrap
from pixelyard.imaging.array.readout import pixels_in, scan_map
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import ScanArea
from pixelyard.protocol.errors import DeviceError

_FORGIVEN_US = 1_000_000
_BATCH_US = 10_000
_BATCH_SCANS = 256
CABLE_SCANS = 4 * _BATCH_SCANS


class PixelSource(Protocol):
    """Where a simulated scan's pixels come from: a model of a detector, or a recording."""

    def read(
        self, indices: NDArray[np.int32], reset: int, since_reset_s: float, into: NDArray[Any]
    ) -> None:
        """Read the pixels at `indices` of a whole read. `reset` numbers the one before."""


@dataclass(frozen=True)
class SimulatedScan:
    """A scan whose pixels are made only when it is received."""

    tick: int
    complete_at_s: float
    source: PixelSource
    indices: NDArray[np.int32]
    reset: int
    since_reset_s: float

    def fill(self, into: NDArray[Any]) -> None:
        self.source.read(self.indices, self.reset, self.since_reset_s, into)


class SimClocker:
    """Keeps exact times, and puts each scan on the cable. Unless `paced`, it skips every wait."""

    def __init__(
        self,
        description: ArrayDescription,
        source: PixelSource,
        paced: bool,
        cable: Cable,
        cancel: threading.Event,
        first_tick: int = 0,
    ) -> None:
        self.volts: dict[str, float] = {}
        self._description = description
        self._source = source
        self._paced = paced
        self._cable = cable
        self._cancel = cancel
        self._offset_us = first_tick - time.monotonic_ns() // 1000
        self._indices = np.zeros(0, np.int32)
        self._inputs = self._select = self._level = self._outputs = 0
        self._latched = False
        self._cadence_us = self._resets = 0
        self._reset_us = self._busy_until_us = first_tick

    @property
    def resets(self) -> int:
        """How many resets there have been, those in the background included."""
        return self._resets + self._background(self._now_us())[0]

    @property
    def outputs(self) -> int:
        """The output pins, which are low until the trigger has come."""
        if self._triggered():
            return self._outputs
        return 0

    def sync(self) -> int:
        return self._now_us() % WRAP

    def probe(self) -> None:
        pass

    def select(self, area: ScanArea) -> None:
        self._indices = scan_map(area)
        self.read_us = self._description.read_us(pixels_in(area))

    def set_mask(self, select: int, level: int, outputs: int) -> None:
        self._select = select
        self._level = level
        self._outputs = outputs
        self._latched = False

    def set_dac(self, name: str, volts: float) -> None:
        self.volts[name] = volts

    def set_inputs(self, bits: int) -> None:
        self._inputs = bits
        self._latched = self._triggered()

    def reset(self, cadence_us: int, duration_ns: int, at: int) -> int:
        if cadence_us < 0:
            self._await_trigger()
        start_us = self._start_us(at)
        self._wait_until(start_us)
        self._resets += self._background(start_us)[0] + 1
        self._cadence_us = max(cadence_us, 0)
        self._reset_us = start_us
        self._busy_until_us = start_us + math.ceil(duration_ns / 1000)
        return start_us % WRAP

    def scan(self, at: int, count: int, delay_us: int) -> Iterator[list[int]]:
        if not self._indices.size:
            raise DeviceError("the clocker has no pattern")
        first_us = self._start_us(at)
        self._wait_until(first_us)
        if self._await_trigger():
            first_us = max(first_us, self._now_us())
        period_us = max(delay_us, self.read_us)
        batch = min(max(_BATCH_US // period_us, 1), _BATCH_SCANS)
        for done in range(0, count, batch):
            starts = [first_us + i * period_us for i in range(done, min(done + batch, count))]
            self._wait_until(starts[-1])
            for start_us in starts:
                self._clock_out(start_us)
            yield [start_us % WRAP for start_us in starts]
        if at == 0:
            self._latched = False

    def idle(self, duration_us: int) -> None:
        self._wait_until(self._now_us() + duration_us)

    def abort(self) -> None:
        self._cable.clear()
        self._busy_until_us = self._now_us()

    def close(self) -> None:
        pass

    def _now_us(self) -> int:
        return time.monotonic_ns() // 1000 + self._offset_us

    def _background(self, at_us: int) -> tuple[int, int]:
        """Return the background resets since the last commanded one, and the latest's age."""
        elapsed_us = max(at_us - self._reset_us, 0)
        if not self._cadence_us:
            return 0, elapsed_us
        return divmod(elapsed_us, self._cadence_us)

    def _start_us(self, at: int) -> int:
        now_us = self._now_us()
        asked_us = now_us
        if at:
            asked_us = unwrap(at, now_us)
        start_us = max(asked_us, self._busy_until_us)
        if start_us <= now_us - _FORGIVEN_US:
            return now_us
        return start_us

    def _wait_until(self, clock_us: int) -> None:
        wait_us = max(clock_us - self._now_us(), 0)
        if not self._paced:
            self._offset_us += wait_us
            wait_us = 0
        if self._cancel.is_set() or (wait_us and self._cancel.wait(wait_us / 1e6)):
            raise Interrupted

    def _triggered(self) -> bool:
        wrong_pins = (self._inputs ^ self._level) & self._select
        return self._latched or not wrong_pins

    def _await_trigger(self) -> bool:
        """Wait for the trigger, and return whether there was a wait."""
        waited = False
        while not self._triggered():
            waited = True
            if self._cancel.wait(0.001):
                raise Interrupted
        return waited

    def _clock_out(self, start_us: int) -> None:
        background, since_reset_us = self._background(start_us)
        self._busy_until_us = start_us + self.read_us
        complete_at_s = 0.0
        if self._paced:
            complete_at_s = (self._busy_until_us - self._offset_us) / 1e6
        scan = SimulatedScan(
            start_us % WRAP,
            complete_at_s,
            self._source,
            self._indices,
            self._resets + background,
            since_reset_us / 1e6,
        )
        self._cable.send(scan, self._cancel)
