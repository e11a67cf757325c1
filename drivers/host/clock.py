"""Tying devices' clocks to the system's."""

import time
from collections.abc import Callable

_TRIES = 5
_GOOD_TIE_S = 0.0002
_RETIE_S = 1.0  # a crystal that is 200 ppm out drifts 0.2 ms in this time


def boot_epoch_s() -> float:
    """Return the epoch at which the monotonic clock read zero. It moves when the clock is set."""
    tries = []
    for _ in range(3):  # another thread may run between any two readings
        before_s, now_s, after_s = time.monotonic(), time.time(), time.monotonic()
        tries.append((after_s - before_s, now_s - (before_s + after_s) / 2))
    return min(tries)[1]


class DeviceClock:
    """Turns a device's times into monotonic ones, and ties the two clocks again each second.

    `read` gives the device's time in seconds, which starts again from zero at `wrap_s`. It is
    called on the caller's thread.
    """

    def __init__(self, read: Callable[[], float], wrap_s: float | None = None) -> None:
        self._read = read
        self._wrap_s = wrap_s
        self.tie()

    def tie(self) -> None:
        """Read the system's clock between two readings of the device's. The quickest try wins."""
        tries: list[tuple[float, float, float]] = []
        for _ in range(_TRIES):
            before_s = self._read()
            now_s = time.monotonic()
            span_s = self._since(before_s, self._read())
            tries.append((abs(span_s), before_s + span_s / 2, now_s))
            if abs(span_s) < _GOOD_TIE_S:
                break
        _, self._device_s, self._monotonic_s = min(tries)

    def monotonic_s(self, device_s: float) -> float:
        """Return the monotonic time when the device read `device_s`, within half a wrap of now."""
        if time.monotonic() - self._monotonic_s > _RETIE_S:
            self.tie()
        return self._monotonic_s + self._since(self._device_s, device_s)

    def _since(self, earlier_s: float, later_s: float) -> float:
        if self._wrap_s is None:
            return later_s - earlier_s
        half_s = self._wrap_s / 2
        return (later_s - earlier_s + half_s) % self._wrap_s - half_s


class ClockWatch:
    """Notices when the system clock is set, by comparing it with the monotonic one."""

    def __init__(self) -> None:
        self._boot_epoch_s = boot_epoch_s()

    def now_s(self) -> float:
        """Return the time by the clock as `step_s` last found it, whatever has set it since."""
        return self._boot_epoch_s + time.monotonic()

    def step_s(self) -> float:
        """Return how far the clock has been set since the last call, or 0 if under a second."""
        before_s, self._boot_epoch_s = self._boot_epoch_s, boot_epoch_s()
        step_s = self._boot_epoch_s - before_s
        if abs(step_s) < 1:
            return 0.0
        return step_s
