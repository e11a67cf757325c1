"""Follows the steps in a camera's stamps, whether or not the system clock explains them."""

import math
import time

from pixelyard.protocol.wire.messages import Stamp

_OLD_CLOCK_S = 3.0  # frames that were stamped before a step have all come by then
_LEAST_STEP_S = 0.5
_LEAST_LEAP_S = 5.0  # a camera that is merely so late has been reopened


class StampSteps:
    """Knows whether a frame's stamp may be compared with a collection's start.

    A step of the system clock reaches the stamps a few frames after it is seen. A leap is a step
    that only the stamps show: the camera's own glitch, or one that was undone before it was seen.
    """

    def __init__(self) -> None:
        self._pending_s = 0.0  # a step that the stamps have yet to show
        self._stepped_at_s = 0.0
        self._leapt_at_s = -math.inf

    def clock_stepped(self, step_s: float) -> None:
        self._pending_s += step_s
        if abs(self._pending_s) < _LEAST_STEP_S:  # it has undone the last
            self._pending_s = 0.0
        self._stepped_at_s = time.monotonic()

    def take_pending_s(self) -> float:
        step_s, self._pending_s = self._pending_s, 0.0
        return step_s

    def take_shown_s(self, last: Stamp, stamp: Stamp) -> float:
        """Return the pending step if this frame is the first to show it, or else 0.

        Some cameras' stamps never will, so the step is forgotten after a while.
        """
        if not self._pending_s:
            return 0.0
        apart_s = stamp.time_s - last.time_s
        if abs(apart_s - self._pending_s) < abs(apart_s):
            return self.take_pending_s()
        if time.monotonic() - self._stepped_at_s > _OLD_CLOCK_S:
            self._pending_s = 0.0
        return 0.0

    def note_any_leap(self, stamp: Stamp, expected_s: float) -> bool:
        """Whether a stamp is far from the time that the previous frame led one to expect."""
        has_leapt = abs(stamp.time_s - expected_s) > _LEAST_LEAP_S + stamp.exposure_s
        if has_leapt:
            self._leapt_at_s = time.monotonic()
        return has_leapt

    def is_in_doubt(self, stamp: Stamp) -> bool:
        """Whether a frame is from before a step, or has just leapt ahead of the system clock."""
        has_just_leapt = time.monotonic() - self._leapt_at_s < _OLD_CLOCK_S
        is_ahead = stamp.time_s > time.time() + _LEAST_LEAP_S
        return bool(self._pending_s) or (has_just_leapt and is_ahead)
