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


class InboxWithTimers:
    def __init__(self) -> None:
        self._queue: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._timers: list[tuple[float, int, _Due]] = []
        self._order = itertools.count()

    def __len__(self) -> int:
        return self._queue.qsize()

    def put(self, envelope: Any, /) -> None:
        self._queue.put(envelope)

    def empty(self) -> bool:
        return self._queue.empty()

    def add_timer(self, delay_s: float, action: Callable[[], object]) -> None:
        """Only the actor's own thread may call this."""
        heapq.heappush(self._timers, (time.monotonic() + delay_s, next(self._order), _Due(action)))

    def get(self) -> Any:
        while self._timers:
            wait_s = self._timers[0][0] - time.monotonic()
            if wait_s <= 0:
                return heapq.heappop(self._timers)[2]
            try:
                return self._queue.get(timeout=wait_s)
            except queue.Empty:
                continue
        return self._queue.get()
