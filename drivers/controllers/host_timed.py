"""Runs a plug-in controller, which can only reset and read, by the host's clock."""

from collections.abc import Iterator

from pixelyard.drivers.controllers.cable import FinishedScan
from pixelyard.drivers.controllers.plugin_clocker import PluginClocker, now_us
from pixelyard.drivers.controllers.timed import WRAP, unwrap

_JITTER_US = 25_000  # that a busy host gives by itself
_HARMFUL_SHARE = 0.02  # of the time between a ramp's reads
_SLOWEST_SHARE = 1.5  # of `read_ms`


class ReadDelays:
    """How long the reads since one reset took to return.

    A read is stamped when it is asked for, which is wrong if the controller waits for a frame.
    """

    def __init__(self) -> None:
        self.count = 0
        self._first_us = self._last_us = self._shortest_us = self._longest_us = 0

    def add(self, asked_us: int, returned_us: int) -> None:
        delay_us = returned_us - asked_us
        if not self.count:
            self._first_us, self._shortest_us = asked_us, delay_us
        self.count += 1
        self._last_us = asked_us
        self._shortest_us = min(self._shortest_us, delay_us)
        self._longest_us = max(self._longest_us, delay_us)

    def warning(self, read_us: int) -> str:
        """Say why the reads' times are in doubt, if they are."""
        allowed_us = max(_JITTER_US, _HARMFUL_SHARE * (self._last_us - self._first_us))
        is_uneven = self._longest_us - self._shortest_us > allowed_us
        if not is_uneven and self._longest_us <= _SLOWEST_SHARE * read_us + _JITTER_US:
            return ""
        return (
            f"reads returned {self._shortest_us / 1e3:.0f} to {self._longest_us / 1e3:.0f} ms "
            "late, so times and rates may be wrong. Check read_ms; a controller with its own "
            "frame clock needs the self-timed interface"
        )


class HostClocker(PluginClocker):
    """A clocker that times a plug-in's resets and reads by the host's clock.

    Each call is made as soon after its time as the host allows, and stamped when it is made.

    Background resets go on in the device's thread, until the next single reset.
    """

    _delays = ReadDelays()

    def sync(self) -> int:
        return now_us() % WRAP

    def reset(self, cadence_us: int, duration_ns: int, at: int) -> int:
        thread = self._device.thread

        def reset_now() -> int:
            thread.stop_repeating()
            self._plugin.reset()
            if cadence_us > 0:
                thread.repeat("a background reset", self._plugin.reset, cadence_us / 1e6)
            return now_us()

        delays, self._delays = self._delays, ReadDelays()
        if delays.count > 1:
            self._note_timing(delays.warning(self._description.full_read_us))
        self._wait_until(self._time_us(at))
        return self._call("reset", reset_now) % WRAP

    def scan(self, at: int, count: int, delay_us: int) -> Iterator[list[int]]:
        due_us = self._time_us(at)
        for _ in range(count):
            self._wait_until(due_us)
            scan = self._call("read", self._read_now)
            if warning := self._delays.warning(self._description.full_read_us):
                self._note_timing(warning)
            self._cable.send(scan, self._cancel)
            yield [scan.tick]
            due_us += delay_us

    def _time_us(self, tick: int) -> int:
        if tick == 0:
            return now_us()
        return unwrap(tick, now_us())

    def _read_now(self) -> FinishedScan:
        asked_us = now_us()
        pixels = self._plugin.read()
        self._delays.add(asked_us, now_us())
        return FinishedScan(asked_us % WRAP, self._order.copied(pixels))
