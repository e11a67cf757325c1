"""Tying devices' clocks to the system's."""

import time

_TRIES = 5
_KEPT_TIES = 16
_DRIFT_SPAN_S = 4.0  # over less, a tie's own error would pass for drift


def boot_epoch_s() -> float:
    """The epoch time at which the monotonic clock read zero. It moves when the clock is set."""
    tries = []
    for _ in range(3):  # another thread may run between any two readings
        before_s, now_s, after_s = time.monotonic(), time.time(), time.monotonic()
        tries.append((after_s - before_s, now_s - (before_s + after_s) / 2))
    return min(tries)[1]
