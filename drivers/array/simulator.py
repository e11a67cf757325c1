"""A simulated clocker, and the fibre from it.

The clocker models no command latency: a time that passed less than a second ago is honoured as
though the command had come early.
"""

import queue
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.array.detectors import Detector
from pixelyard.drivers.array.interface import WRAP, Interrupted, ScanError, unwrap
from pixelyard.imaging.array.readout import read_time_us, readout_map
from pixelyard.protocol.config import ArrayConfig
from pixelyard.protocol.errors import DeviceError

_FORGIVEN_US = 1_000_000
_BATCH_US = 10_000
_BATCH_SCANS = 256
_POLL_S = 0.01


@dataclass(frozen=True)
class ScanRecord:
    tick: int
    reset: int
    since_reset_s: float
    pattern: bytes
    complete_at_s: float

    def fill(self, detector: Detector | None, into: NDArray[np.uint16]) -> None:
        assert detector
        detector.read(readout_map(self.pattern), self.reset, self.since_reset_s, into)


class Cable(queue.Queue[Any]):
    """Scans that have been clocked and not yet received: ScanRecords, or the like."""

    def __init__(self) -> None:
        super().__init__(4 * _BATCH_SCANS)

    def clear(self) -> None:
        with suppress(queue.Empty):
            while True:
                self.get_nowait()


class SimClocker:
    def __init__(
        self, config: ArrayConfig, cable: Cable, cancel: threading.Event, first_tick: int = 0
    ) -> None:
        self.volts: dict[str, float] = {}
        self._config = config
        self._cable = cable
        self._cancel = cancel
        self._offset_us = first_tick - time.monotonic_ns() // 1000
        self._pattern = b""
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
        return self._outputs if self._triggered() else 0

    def sync(self) -> int:
        return self._now_us() % WRAP

    def download(self, pattern: bytes) -> None:
        self.read_us = read_time_us(pattern, self._config.read_ms)
        self._pattern = pattern

    def set_mask(self, select: int, level: int, outputs: int) -> None:
        self._select, self._level, self._outputs, self._latched = select, level, outputs, False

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
        self._busy_until_us = start_us + -(-duration_ns // 1000)
        return start_us % WRAP

    def scan(self, at: int, count: int, delay_us: int) -> Iterator[list[int]]:
        if not self._pattern:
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
        self._latched &= at != 0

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
        """Background resets since the last commanded one, and the time since the latest."""
        elapsed_us = max(at_us - self._reset_us, 0)
        return divmod(elapsed_us, self._cadence_us) if self._cadence_us else (0, elapsed_us)

    def _start_us(self, at: int) -> int:
        now_us = self._now_us()
        start_us = max(unwrap(at, now_us) if at else now_us, self._busy_until_us)
        return start_us if start_us > now_us - _FORGIVEN_US else now_us

    def _wait_until(self, clock_us: int) -> None:
        wait_us = max(clock_us - self._now_us(), 0)
        if not self._config.paced:
            self._offset_us, wait_us = self._offset_us + wait_us, 0
        if self._cancel.is_set() or (wait_us and self._cancel.wait(wait_us / 1e6)):
            raise Interrupted

    def _triggered(self) -> bool:
        return self._latched or (self._inputs ^ self._level) & self._select == 0

    def _await_trigger(self) -> bool:
        """Return whether there was a wait."""
        waited = False
        while not self._triggered():
            waited = True
            if self._cancel.wait(0.001):
                raise Interrupted
        return waited

    def _clock_out(self, start_us: int) -> None:
        background, since_reset_us = self._background(start_us)
        self._busy_until_us = start_us + self.read_us
        record = ScanRecord(
            start_us % WRAP,
            self._resets + background,
            since_reset_us / 1e6,
            self._pattern,
            (self._busy_until_us - self._offset_us) / 1e6 if self._config.paced else 0.0,
        )
        while not self._cancel.is_set():
            with suppress(queue.Full):
                return self._cable.put(record, timeout=_POLL_S)
        raise Interrupted


class SimFibre:
    """The fibre of a simulator in the same process: pixels are made straight into the pool."""

    def __init__(self, detector: Detector | None, cable: Cable, cancel: threading.Event) -> None:
        self._detector = detector
        self._cable = cable
        self._cancel = cancel

    def read_scan(self, tick: int, into: NDArray[np.uint16], skip_stale: bool) -> None:
        while True:
            try:
                record = self._cable.get_nowait()
            except queue.Empty:  # a scan is on the cable before it is announced, unless aborted
                if self._cancel.wait(1):
                    raise Interrupted from None
                raise ScanError(f"the scan at {tick} never arrived") from None
            if record.tick == tick:
                break
            if not skip_stale:
                raise ScanError(f"surplus data: a scan at {record.tick}, not {tick}")
        record.fill(self._detector, into)
        if (wait_s := record.complete_at_s - time.monotonic()) > 0 and self._cancel.wait(wait_s):
            raise Interrupted

    def has_data(self) -> bool:
        return False

    def close(self) -> None:
        pass
