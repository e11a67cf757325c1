"""Tying devices' clocks to the system's."""

import time
from collections.abc import Callable

_TRIES = 5
_GOOD_TIE_S = 0.0002
_RETIE_S = 1.0  # a crystal that is 200 ppm out drifts 0.2 ms in this time


def boot_epoch_s() -> float:
    """The epoch time at which the monotonic clock read zero. It moves when the clock is set."""
    tries = []
    for _ in range(3):  # another thread may run between any two readings
        before_s, now_s, after_s = time.monotonic(), time.time(), time.monotonic()
        tries.append((after_s - before_s, now_s - (before_s + after_s) / 2))
    return min(tries)[1]


class DeviceClock:
    """`read` gives the device's time in seconds, which starts again from zero at `wrap_s`."""

    def __init__(self, read: Callable[[], float], wrap_s: float | None = None) -> None:
        self._read = read
        self._wrap_s = wrap_s
        self.tie()

    def tie(self) -> None:
        """Read the system's clock between two readings of the device's. The quickest try wins."""
        tries: list[tuple[float, float, float]] = []
        while len(tries) < _TRIES and not (tries and min(tries)[0] < _GOOD_TIE_S):
            before_s, now_s, after_s = self._read(), time.monotonic(), self._read()
            span_s = self._since(before_s, after_s)
            tries.append((abs(span_s), before_s + span_s / 2, now_s))
        _, self._device_s, self._monotonic_s = min(tries)

    def monotonic_s(self, device_s: float) -> float:
        if time.monotonic() - self._monotonic_s > _RETIE_S:
            self.tie()
        return self._monotonic_s + self._since(self._device_s, device_s)

    def _since(self, earlier_s: float, later_s: float) -> float:
        if self._wrap_s is None:
            return later_s - earlier_s
        return (later_s - earlier_s + self._wrap_s / 2) % self._wrap_s - self._wrap_s / 2
