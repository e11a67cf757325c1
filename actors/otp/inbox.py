"""An actor's inbox that also holds its timers, so that they need no threads."""

import heapq
import itertools
import queue
import time
from collections.abc import Callable
from typing import Any, NamedTuple


class _Due(NamedTuple):
    """A timer, in the shape of pykka's envelope."""

    message: Callable[[], object]
    reply_to: None = None


class _Timer(NamedTuple):
    """A timer. They sort by time, and then by the order in which they were set."""

    due_s: float
    serial: int
    envelope: _Due


class InboxWithTimers:
    """A queue of messages that also gives out timers as they fall due.

    Any thread may `put`. The actor's own thread sets the timers and calls `get`.
    A timer that is due goes ahead of waiting messages, so a flood cannot starve it. Timers that are
    due together run in the order they were set.
    """

    def __init__(self) -> None:
        self._queue: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._timers: list[_Timer] = []
        self._serial = itertools.count()

    def __len__(self) -> int:
        return self._queue.qsize()

    def put(self, envelope: Any, /) -> None:
        self._queue.put(envelope)

    def empty(self) -> bool:
        return self._queue.empty()

    def add_timer(self, delay_s: float, action: Callable[[], object]) -> None:
        """Have `get` give out `action` after a delay. Only the actor's own thread may call this."""
        timer = _Timer(time.monotonic() + delay_s, next(self._serial), _Due(action))
        heapq.heappush(self._timers, timer)

    def get(self) -> Any:
        """Wait for the next timer or message."""
        while self._timers:
            wait_s = self._timers[0].due_s - time.monotonic()
            if wait_s <= 0:
                return heapq.heappop(self._timers).envelope
            try:
                return self._queue.get(timeout=wait_s)
            except queue.Empty:
                continue
        return self._queue.get()
