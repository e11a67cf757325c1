"""A fault that repeats is one event with a count."""

import threading
import traceback
import zlib
from dataclasses import dataclass

from msgspec.structs import replace

from pixelyard.protocol.text import duration_text
from pixelyard.protocol.wire.messages import Event

DOWN = "down"
UP = "up"
WORKING_AGAIN = "working again"
MERGED_KINDS = (DOWN, "disk", "journal", "feature", "telemetry")
SUMMARY_INTERVALS_S = (60.0, 600.0, 3600.0, 6 * 3600.0, 86400.0)
MAX_FAULTS = 1000
_REMEMBER_SINGLE_S = 3600.0
_LEAST_QUIET_S = 30.0
_QUIET_GAPS = 3


@dataclass
class _Fault:
    """A fault's occurrences so far. `gap_s` is the time between the last two."""

    event: Event
    first_s: float
    last_s: float
    announced_s: float
    gap_s: float = 0.0
    count: int = 1
    announced_count: int = 1
    summaries: int = 0
    is_standing: bool = True  # the last that was announced of it is that it is there
    mended_by: Event | None = None  # the `up` event since its last occurrence

    def is_over(self, now_s: float) -> bool:
        quiet_s = max(_LEAST_QUIET_S, _QUIET_GAPS * self.gap_s)
        if self.count == 1:
            quiet_s = _REMEMBER_SINGLE_S
        return now_s - self.last_s >= quiet_s

    def is_summary_due(self, now_s: float) -> bool:
        step = min(self.summaries, len(SUMMARY_INTERVALS_S) - 1)
        return now_s - self.announced_s >= SUMMARY_INTERVALS_S[step]

    def summarise(self, now_s: float) -> list[Event]:
        """Return an event that sums up the fault, or none if all of it has been announced."""
        if self.count == self.announced_count:
            return []
        self.announced_s = now_s
        self.announced_count = self.count
        self.summaries += 1
        span = duration_text(self.last_s - self.first_s)
        text = f"{self.event.text} ({self.count} times in {span})"
        if self.mended_by:
            return [
                replace(self.mended_by, text=f"{WORKING_AGAIN}, after: {text}", count=self.count)
            ]
        if self.event.kind != DOWN and self.is_over(now_s):
            return [replace(self.event, text=f"over now: {text}", level="info", count=self.count)]
        self.is_standing = True
        return [replace(self.event, text=text, count=self.count)]


class RepeatedFaults:
    """Owns the counts of one process's recent faults. Any thread may use it.

    A fault is announced at once, then summed up at growing intervals and when it has stopped. Only
    identical warnings and errors of MERGED_KINDS are merged, so no report of data is held back.
    The summary of a fault that has ended says so, and is no warning.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._faults: dict[tuple[str, str, str], _Fault] = {}

    def admit(self, event: Event, now_s: float) -> list[Event]:
        """Count an event, and return what is to be announced for it."""
        if event.kind == UP and event.count == 1:
            return self._mend(event)
        is_fault = event.kind in MERGED_KINDS and event.level in ("warning", "error")
        if not is_fault or event.count > 1:
            return [event]
        key = event.source, event.kind, event.text
        with self._lock:
            fault = self._faults.get(key)
            if fault is None:
                if len(self._faults) < MAX_FAULTS:
                    self._faults[key] = _Fault(event, now_s, now_s, now_s)
                return [event]
            fault.count += 1
            fault.mended_by = None
            fault.gap_s = now_s - fault.last_s
            fault.last_s = now_s
            if fault.is_summary_due(now_s):
                return fault.summarise(now_s)
            return []

    def due(self, now_s: float, final: bool = False) -> list[Event]:
        """Return the summaries to announce now. If `final`, every fault counts as stopped."""
        summaries = []
        with self._lock:
            for key, fault in list(self._faults.items()):
                is_over = final or fault.is_over(now_s)
                if is_over or fault.is_summary_due(now_s):
                    summaries += fault.summarise(now_s)
                if is_over:
                    del self._faults[key]
        return summaries

    def _mend(self, up: Event) -> list[Event]:
        """Note that an actor and those below it work again. Say so, if they were said not to."""
        with self._lock:
            faults = [
                fault
                for (source, kind, _), fault in self._faults.items()
                if kind == DOWN and f"{source}/".startswith(f"{up.source}/")
            ]
            is_news = not faults or any(fault.is_standing for fault in faults)
            for fault in faults:
                fault.mended_by, fault.is_standing = up, False
        return [up] if is_news else []


def crash_site(error: BaseException) -> str:
    """Return a short name that is the same for errors of one type, raised by the same lines."""
    frames = traceback.walk_tb(error.__traceback__)
    lines = [(frame.f_code.co_filename, line) for frame, line in frames]
    return f"{zlib.crc32(repr((type(error), lines)).encode()):08x}"
