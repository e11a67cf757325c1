"""Commands that come while a camera is being opened."""

import time
from collections import deque
from collections.abc import Callable

from pixelyard.protocol.wire.messages import Call

PATIENCE_S = 20.0
_ANSWERED_AT_ONCE = ("ping", "status", "counters", "lastSeen", "exit")


class EarlyCommands:
    """Holds commands in order until the camera has opened and had its startup files, or failed.

    The demon's thread calls it. The dispatcher limits how many there can be.
    """

    def __init__(self, carry_out: Callable[[Call], object]) -> None:
        self._carry_out = carry_out
        self._held: deque[Call] = deque()
        self._until_s: float | None = None
        self.hold()

    def hold(self) -> None:
        if self._until_s is None:
            self._until_s = time.monotonic() + PATIENCE_S

    def holds(self, call: Call) -> bool:
        """Keep a command for later if it must wait, and return whether it was kept."""
        if self._until_s is None or call.verb in _ANSWERED_AT_ONCE:
            return False
        self._held.append(call)
        return True

    def release(self) -> None:
        self._until_s = None
        while self._held and self._until_s is None:  # one of them may be a restart
            self._carry_out(self._held.popleft())

    def release_if_overdue(self) -> None:
        if self._until_s is not None and time.monotonic() > self._until_s:
            self.release()
