"""The one serial executor, for blocking work. A disk or device may never answer, so nobody need
wait for it for ever.
"""

import errno
import math
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from pixelyard.drivers.host.tuning import set_low_latency

Result = TypeVar("Result")
_LINGER_S = 2.0
_POLL_S = 0.05
_current = threading.local()


class HungError(OSError):
    """Work on a disk has made no progress for too long. It may still finish."""

    def __init__(self, place: object) -> None:
        super().__init__(errno.ETIMEDOUT, "the disk does not answer", str(place))


def note_progress() -> None:
    """Tell this thread's lane that its work has not hung. Long work calls it after each piece."""
    lane = getattr(_current, "lane", None)
    if lane is not None:
        lane.progress_at_s = time.monotonic()


class Lane:
    """Does work in order, on one thread. Any thread may submit.

    Args:
        place: the directory or device that the work is on, for errors.
        linger_s: how long the thread outlasts its work. With None it stays until `close`, for work
            that needs one and the same thread.
        on_failure: if given, it gets the first exception that any work raises, and the lane closes.
    """

    def __init__(
        self,
        place: object,
        linger_s: float | None = _LINGER_S,
        on_failure: Callable[[BaseException], object] | None = None,
    ) -> None:
        self.place = place
        self.progress_at_s: float | None = None  # None while idle
        self._work: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._has_thread = False
        self._unfinished = 0
        self._linger_s = linger_s
        self._on_failure = on_failure
        self._is_closed = False

    def __len__(self) -> int:
        """Count the work that has yet to begin."""
        return self._work.qsize()

    @property
    def stalled_s(self) -> float:
        """How long the work in hand has gone without progress, or 0 while idle."""
        progress_at_s = self.progress_at_s
        if progress_at_s is None:
            return 0.0
        return time.monotonic() - progress_at_s

    def is_working(self, timeout_s: float) -> bool:
        """Whether it has work, and has not been stalled for `timeout_s`."""
        return self._unfinished > 0 and self.stalled_s <= timeout_s

    def submit(self, work: Callable[[], Result]) -> Future[Result]:
        future: Future[Result] = Future()
        with self._lock:
            self._unfinished += 1
            self._work.put((work, future))
            if not self._has_thread:
                self._has_thread = True
                threading.Thread(target=self._run, name=f"lane {self.place}", daemon=True).start()
        return future

    def submit_if_idle(self, work: Callable[[], object]) -> None:
        """Submit work unless other work is waiting, so that periodic work cannot pile up."""
        if not len(self):
            self.submit(work)

    def close(self, timeout_s: float = math.inf) -> bool:
        """Finish the work that has been submitted, and cancel any that comes later.

        Returns False if that takes longer than `timeout_s`.
        """
        last = self.submit(self._refuse_more)
        return bool(wait([last], None if timeout_s == math.inf else timeout_s).done)

    def wait(self, future: Future[Result], timeout_s: float) -> Result:
        """Return the work's result, or raise HungError once the lane stalls for `timeout_s`."""
        while not future.done():
            if self.stalled_s > timeout_s:
                raise HungError(self.place)
            wait([future], _POLL_S)
        return future.result()

    def call(self, work: Callable[[], Result], timeout_s: float) -> Result:
        """Submit and wait. If the lane hangs before `work` has begun, it never will."""
        if self.stalled_s > timeout_s:
            raise HungError(self.place)
        future = self.submit(work)
        try:
            return self.wait(future, timeout_s)
        finally:
            future.cancel()

    def _refuse_more(self) -> None:
        self._is_closed, self._linger_s = True, 0

    def _run(self) -> None:
        set_low_latency(False)
        _current.lane = self
        while True:
            try:
                self._do(*self._work.get(timeout=self._linger_s))
                with self._lock:
                    self._unfinished -= 1
            except queue.Empty:
                with self._lock:
                    if self._work.empty():
                        self._has_thread = False
                        return

    def _do(self, work: Callable[[], Any], future: Future[Any]) -> None:
        if self._is_closed:
            future.cancel()
        if not future.set_running_or_notify_cancel():
            return
        note_progress()
        try:
            future.set_result(work())
        except BaseException as error:  # whoever holds the future deals with it
            future.set_exception(error)
            if self._on_failure:
                self._refuse_more()
                self._on_failure(error)
        finally:
            self.progress_at_s = None
