"""Threads for work on a disk, which may never return. Nobody need wait for one for ever."""

import errno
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
    """Long work calls this after each piece, so that it is not taken to have hung."""
    lane = getattr(_current, "lane", None)
    if lane is not None:
        lane.progress_at_s = time.monotonic()


class Lane:
    """Does work in order, on a thread that exists only while there is some. Any thread may submit.

    `place` is the directory that the work is in, for errors.
    """

    def __init__(self, place: object, linger_s: float = _LINGER_S) -> None:
        self.place = place
        self.progress_at_s: float | None = None  # None while idle
        self._work: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._has_thread = False
        self._unfinished = 0
        self._linger_s = linger_s

    def __len__(self) -> int:
        return self._work.qsize()

    @property
    def stalled_s(self) -> float:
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
                threading.Thread(target=self._run, name=f"disk {self.place}", daemon=True).start()
        return future

    def wait(self, future: Future[Result], timeout_s: float) -> Result:
        """The work's result. Raises HungError once the lane has been stalled for `timeout_s`."""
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
        if not future.set_running_or_notify_cancel():
            return
        note_progress()
        try:
            future.set_result(work())
        except BaseException as error:  # whoever holds the future deals with it
            future.set_exception(error)
        finally:
            self.progress_at_s = None
