"""One run of a pattern: when each read was taken, and whether they are all there and on time."""

import math

from pixelyard.drivers.controllers.timed import ScanError
from pixelyard.protocol.array.pattern import Pattern

_PLAN_TOLERANCE, _PLAN_TOLERANCE_S = 0.02, 1e-3  # for the controller's own stamps
_ARRIVAL_TOLERANCE, _ARRIVAL_TOLERANCE_S = 0.1, 0.5  # for the host's view of the reads
_SLACK = 1.25
_SPARE_FRAMES = 3  # to wait for a frame's start, to read one, and to send it


class PatternRun:
    """Follows the reads of a pattern that began at `started_s`, which is monotonic.

    A read's time since the reset comes only from the controller. The host's clock dates the reset,
    and shows when the controller has hung, or cannot be keeping to its plan.
    """

    def __init__(self, pattern: Pattern, started_s: float, is_whole: bool) -> None:
        self.pattern = pattern
        self.taken = 0
        self.warning = ""
        self._is_whole = is_whole  # its reads come together, at the end
        self.reset_s = started_s + pattern.resets * pattern.frame_s
        self._started_s = started_s
        self._first_stamp_s: float | None = None
        self._first_arrival_s = 0.0
        self._last_arrival_s = self.reset_s
        self._last_planned_s, self._last_s = 0.0, -math.inf

    @property
    def is_finished(self) -> bool:
        return self.taken == self.pattern.reads

    def overdue_s(self, now_s: float) -> float:
        """Return how long ago the next read should have come, at the latest."""
        pattern = self.pattern
        awaited = pattern.reads - 1 if self._is_whole else self.taken
        wait_s = _SLACK * (pattern.time_s(awaited) - self._last_planned_s)
        return now_s - self._last_arrival_s - wait_s - _SPARE_FRAMES * pattern.frame_s

    def take(self, number: int, stamp_s: float | None, is_lost: bool, now_s: float) -> float:
        """Return a read's time since the reset. Raise ScanError unless it is the next one."""
        pattern = self.pattern
        if not self.taken <= number < pattern.reads:
            raise ScanError(f"surplus data: the controller gave read {number + 1} out of turn")
        if is_lost or number > self.taken:
            raise ScanError(f"read {self.taken + 1} of {pattern.reads} was lost")
        planned_s = pattern.time_s(number)
        if number == 0:
            self._begin(stamp_s, now_s)
        time_s = planned_s
        if stamp_s is not None and self._first_stamp_s is not None:
            time_s = pattern.first_s + (stamp_s - self._first_stamp_s)
            self._compare(planned_s, time_s - pattern.first_s, _PLAN_TOLERANCE, _PLAN_TOLERANCE_S)
        elif not self._is_whole:
            span_s = now_s - self._first_arrival_s
            self._compare(planned_s, span_s, _ARRIVAL_TOLERANCE, _ARRIVAL_TOLERANCE_S)
        if not self._last_s < time_s < math.inf:
            raise ScanError(f"the controller's stamp of read {number + 1} is not after the last")
        self.taken += 1
        self._last_arrival_s, self._last_planned_s, self._last_s = now_s, planned_s, time_s
        return time_s

    def _begin(self, stamp_s: float | None, now_s: float) -> None:
        self._first_stamp_s, self._first_arrival_s = stamp_s, now_s
        latest_s = now_s - self.pattern.first_s - self.pattern.frame_s
        if not self._is_whole:
            self.reset_s = max(min(latest_s, self.reset_s + self.pattern.frame_s), self._started_s)

    def _compare(self, planned_s: float, span_s: float, share: float, margin_s: float) -> None:
        planned_span_s = planned_s - self.pattern.first_s
        self.warning = ""
        if abs(span_s - planned_span_s) > share * planned_span_s + margin_s:
            used = "planned times are used, so rates may be wrong"
            if self._first_stamp_s is not None:
                used = "controller's stamps are used"
            self.warning = (
                f"reads that should span {planned_span_s:.3g} s took {span_s:.3g}. "
                f"The {used}; check read_ms"
            )
