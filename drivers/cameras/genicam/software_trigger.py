"""Firing a camera on multiples of an interval of the system's clock."""

import math
import threading
import time
from collections.abc import Callable

from pixelyard.drivers.cameras.genicam.aravis import RefusedError
from pixelyard.protocol.errors import DeviceError

_LATEST_FRACTION = 0.25
_LONGEST_WAIT_S = 0.2  # so that a new interval, or a clock that was set, is soon noticed


class TriggerSchedule:
    """Says when to fire. A turn that is over a quarter of an interval late is left out."""

    def __init__(self, interval_s: float) -> None:
        self.interval_s = interval_s
        self._due_s = math.inf

    def wait_s(self, now_s: float) -> float:
        """Return how long to wait before asking again. 0, once for each turn, means fire now."""
        late_s = now_s - self._due_s
        self._due_s = (math.floor(now_s / self.interval_s) + 1) * self.interval_s
        if self._due_s <= now_s:  # by rounding
            self._due_s += self.interval_s
        if 0 <= late_s <= self.interval_s * _LATEST_FRACTION:
            return 0.0
        return self._due_s - now_s


class SoftwareTrigger:
    """Owns the thread that fires, so that handling one frame never delays the next."""

    def __init__(self, fire: Callable[[], None], interval_s: float) -> None:
        self.schedule = TriggerSchedule(interval_s)
        self._fire = fire
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="software trigger", daemon=True)
        self._failure: DeviceError | None = None

    def start(self) -> None:
        self._thread.start()

    def check(self) -> None:
        """Raise whatever ended the thread."""
        if self._failure:
            raise self._failure

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()

    def _run(self) -> None:
        while not self._stopping.is_set():
            wait_s = self.schedule.wait_s(time.time())
            if wait_s:
                self._stopping.wait(min(wait_s, _LONGEST_WAIT_S))
                continue
            try:
                self._fire()
            except RefusedError:
                continue  # it was busy; the frame is counted as missing
            except DeviceError as error:
                self._failure = error
                return
