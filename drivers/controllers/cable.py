"""The way from a clocker to its fibre when both are in this process."""

import queue
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from pixelyard.drivers.controllers.timed import Interrupted, ScanError

_POLL_S = 0.01
MAX_SCANS_WITH_PIXELS = 4


class ClockedScan(Protocol):
    """A scan that began at `tick`, and is not to be delivered before a monotonic time."""

    @property
    def tick(self) -> int: ...

    @property
    def complete_at_s(self) -> float: ...

    def fill(self, into: NDArray[Any]) -> None: ...


@dataclass(frozen=True)
class FinishedScan:
    """A scan whose pixels are already in memory."""

    tick: int
    pixels: NDArray[Any]
    complete_at_s: float = 0.0

    def fill(self, into: NDArray[Any]) -> None:
        into[:] = self.pixels.ravel()


class Cable(queue.Queue[ClockedScan]):
    """Scans that have been clocked and not yet received. A full cable holds the clocker up."""

    def send(self, scan: ClockedScan, cancel: threading.Event) -> None:
        """Put a scan on the cable once there is room. Raises Interrupted if cancelled."""
        while not cancel.is_set():
            with suppress(queue.Full):
                return self.put(scan, timeout=_POLL_S)
        raise Interrupted

    def clear(self) -> None:
        with suppress(queue.Empty):
            while True:
                self.get_nowait()


class CableFibre:
    """The receiving end of a cable. Pixels go straight into the pool."""

    def __init__(self, cable: Cable, cancel: threading.Event) -> None:
        self._cable = cable
        self._cancel = cancel

    def read_scan(self, tick: int, into: NDArray[Any], skip_stale: bool) -> None:
        scan = self._next(tick)
        while scan.tick != tick:
            if not skip_stale:
                raise ScanError(f"surplus data: a scan at {scan.tick}, not {tick}")
            scan = self._next(tick)
        scan.fill(into)
        wait_s = scan.complete_at_s - time.monotonic()
        if wait_s > 0 and self._cancel.wait(wait_s):
            raise Interrupted

    def has_data(self) -> bool:
        return False

    def close(self) -> None:
        pass

    def _next(self, tick: int) -> ClockedScan:
        try:
            return self._cable.get_nowait()
        except queue.Empty:  # a scan is on the cable before it is announced, unless aborted
            if self._cancel.wait(1):
                raise Interrupted from None
            raise ScanError(f"the scan at {tick} never arrived") from None
