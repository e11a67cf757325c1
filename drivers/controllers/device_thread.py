"""The one thread that calls a plug-in controller, so that no actor ever waits inside it."""

import math
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from pixelyard.drivers.controllers.timed import Interrupted
from pixelyard.protocol.errors import ConfigError, DeviceError, explain

Result = TypeVar("Result")
_POLL_S = 0.02
_NEVER_CANCELLED = threading.Event()


class DeviceThread:
    """Runs calls in order, and repeats one of them while there is nothing else to do.

    Whatever a call raises reaches its caller as a DeviceError, or as the ConfigError that it was.
    After a failure that no caller was waiting for, every later call fails with it.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._calls: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._repeated: tuple[str, Callable[[], object], float] | None = None
        self._repeat_at_s = math.inf
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._run, name=f"{name}-device", daemon=True)
        self._thread.start()

    def call(
        self,
        what: str,
        action: Callable[[], Result],
        timeout_s: float,
        cancel: threading.Event = _NEVER_CANCELLED,
    ) -> Result:
        """Wait for `action`. If `cancel` is set first, it is left to finish by itself."""
        future: Future[Result] = Future()
        self._calls.put(lambda: self._settle(future, what, action))
        deadline_s = time.monotonic() + timeout_s
        while not wait([future], _POLL_S).done:
            if cancel.is_set():
                future.cancel()
                raise Interrupted
            if time.monotonic() > deadline_s:
                future.cancel()
                raise DeviceError(f"{self._name}: {what} has hung for {timeout_s:g} s")
        return future.result()

    def repeat(self, what: str, action: Callable[[], object], period_s: float) -> None:
        """Only from within a call."""
        self._repeated = what, action, period_s
        self._repeat_at_s = time.monotonic() + period_s

    def stop_repeating(self) -> None:
        """Only from within a call."""
        self._repeat_at_s = math.inf

    def close(self, last_action: Callable[[], object], timeout_s: float) -> bool:
        """Run `last_action` whatever has failed, and end. False if the thread is stuck."""
        self._calls.put(lambda: self._unattended("close", last_action))
        self._calls.put(None)
        self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def _run(self) -> None:
        while True:
            try:
                call = self._calls.get(timeout=self._wait_s())
            except queue.Empty:
                self._repeat_once()
                continue
            if call is None:
                return
            call()

    def _wait_s(self) -> float | None:
        if self._repeat_at_s == math.inf:
            return None
        return max(self._repeat_at_s - time.monotonic(), 0)

    def _repeat_once(self) -> None:
        assert self._repeated
        what, action, period_s = self._repeated
        self._repeat_at_s = time.monotonic() + period_s
        self._unattended(what, action)

    def _unattended(self, what: str, action: Callable[[], object]) -> None:
        try:
            action()
        except BaseException as error:  # a plug-in can fail in any way
            self._failure = self._explained(what, error)
            self.stop_repeating()

    def _settle(self, future: Future[Any], what: str, action: Callable[[], object]) -> None:
        if not future.set_running_or_notify_cancel():
            return
        if self._failure:
            future.set_exception(self._failure)
            return
        try:
            future.set_result(action())
        except BaseException as error:  # a plug-in can fail in any way
            future.set_exception(self._explained(what, error))

    def _explained(self, what: str, error: BaseException) -> Exception:
        kind = ConfigError if isinstance(error, ConfigError) else DeviceError
        return kind(f"{self._name}: {what}: {explain(error)}")
