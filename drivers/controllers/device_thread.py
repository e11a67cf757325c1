"""The one thread that calls a plug-in controller, so that no actor ever waits inside it."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from typing import TypeVar

from pixelyard.drivers.controllers.timed import Interrupted
from pixelyard.drivers.host.tuning import set_low_latency
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.protocol.errors import CommandError, ConfigError, DeviceError, explain

Result = TypeVar("Result")
_POLL_S = 0.02
NEVER_CANCELLED = threading.Event()


class DeviceThread:
    """Runs calls in order, and repeats one of them while there is nothing else to do.

    Whatever a call raises reaches its caller as a DeviceError, or as the ConfigError that it was.
    After a failure that no caller was waiting for, every later call fails with it.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._lane = Lane(name, linger_s=None)
        self._is_wanted = threading.Event()
        self._repeated: tuple[str, Callable[[], object], float] | None = None
        self._repeat_at_s = math.inf
        self._failure: Exception | None = None
        self._lane.submit(partial(set_low_latency, True))  # it keeps the time of the reads

    def call(
        self,
        what: str,
        action: Callable[[], Result],
        timeout_s: float,
        cancel: threading.Event = NEVER_CANCELLED,
        may_refuse: bool = False,
    ) -> Result:
        """Run `action` on the thread, and wait for its result.

        If `cancel` is set first, it is left to finish by itself. If it `may_refuse`, a CommandError
        stays one.
        """
        future = self._submit(partial(self._attended, what, action, may_refuse))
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
        """Run `action` every `period_s` while idle. Use it only from within a call."""
        self._repeated = what, action, period_s
        self._repeat_at_s = time.monotonic() + period_s

    def stop_repeating(self) -> None:
        """Stop the repeated action. Use it only from within a call."""
        self._repeat_at_s = math.inf

    def close(self, last_action: Callable[[], object], timeout_s: float) -> bool:
        """Run `last_action` whatever has failed, and end. False if the thread is stuck."""
        self._submit(self.stop_repeating)
        self._submit(partial(self._unattended, "close", last_action))
        return self._lane.close(timeout_s)

    def _submit(self, work: Callable[[], Result]) -> Future[Result]:
        future = self._lane.submit(work)
        self._lane.submit(self._repeat_while_idle)
        self._is_wanted.set()
        return future

    def _repeat_while_idle(self) -> None:
        while self._repeat_at_s < math.inf:
            self._is_wanted.clear()
            if len(self._lane):
                return
            if not self._is_wanted.wait(max(self._repeat_at_s - time.monotonic(), 0)):
                self._repeat_once()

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

    def _attended(self, what: str, action: Callable[[], Result], may_refuse: bool) -> Result:
        if self._failure:
            raise self._failure
        try:
            return action()
        except BaseException as error:  # a plug-in can fail in any way
            if may_refuse and isinstance(error, CommandError):
                raise
            raise self._explained(what, error) from None

    def _explained(self, what: str, error: BaseException) -> Exception:
        kind = ConfigError if isinstance(error, ConfigError) else DeviceError
        return kind(f"{self._name}: {what}: {explain(error)}")
