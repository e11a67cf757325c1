"""Runs a plug-in controller that keeps its own time."""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from pixelyard.drivers.controllers.cable import FinishedScan
from pixelyard.drivers.controllers.interface import Read
from pixelyard.drivers.controllers.pattern_run import PatternRun
from pixelyard.drivers.controllers.plugin_clocker import PluginClocker, now_us
from pixelyard.drivers.controllers.timed import WRAP, ScanError
from pixelyard.protocol.array.pattern import Pattern
from pixelyard.protocol.errors import DeviceError

MAX_BUSY_S = 600.0
_POLL_S = 0.05
_STATUS_EVERY_S = 1.0
_USUAL_BUSY_FRAMES = 4


class PatternClocker(PluginClocker):
    """A clocker whose single reset starts a whole pattern, and whose scans take that one's reads.

    Its ticks are the host's monotonic microseconds, and do not wrap. A read's tick is its reset's,
    plus the time between them by the controller.
    """

    pattern: Pattern | None = None
    _run: PatternRun | None = None
    _is_running = False  # the plug-in has reads still to give
    _status_at_s = 0.0
    _first: FinishedScan | None = None  # that came during `reset`
    _arrived: deque[tuple[Read, float]]  # each with the time at which it came

    def sync(self) -> int:
        return now_us()

    def reset(self, cadence_us: int, duration_ns: int, at: int) -> int:
        """Start the pattern, and return once its first read shows when the reset was.

        With a cadence, only end any pattern: what an idle array does is the controller's affair.
        """
        self._stop()
        if cadence_us:
            return now_us()
        assert self.pattern
        self._wait_until(at)
        self._start(self.pattern)
        self._run = PatternRun(
            self.pattern, time.monotonic(), self._description.delivers_whole_ramps
        )
        self._arrived = deque()
        self._first = self._next_scan(self._run)
        return round(self._run.reset_s * 1e6)

    def scan(self, at: int, count: int, delay_us: int) -> Iterator[list[int]]:
        assert self._run
        for _ in range(count):
            first, self._first = self._first, None
            scan = first or self._next_scan(self._run)
            self._cable.send(replace(scan, tick=scan.tick % WRAP), self._cancel)
            yield [scan.tick]

    def abort(self) -> None:
        super().abort()
        self._stop()

    def _stop(self) -> None:
        if self._is_running:
            self._call("stop", self._plugin.stop)
            self._is_running = False

    def _start(self, pattern: Pattern) -> None:
        began_s, has_warned = time.monotonic(), False
        self._is_running = True  # an abort may come while it is being started
        while self._call("start", lambda: self._plugin.start(pattern), may_refuse=True) is False:
            waited_s = time.monotonic() - began_s
            if waited_s > MAX_BUSY_S:
                raise ScanError(f"the controller has been busy for {MAX_BUSY_S:g} s")
            if waited_s > _USUAL_BUSY_FRAMES * pattern.frame_s + 1 and not has_warned:
                self._warn("the controller is still busy with an earlier exposure")
                has_warned = True
            self.idle(round(_POLL_S * 1e6))

    def _next_scan(self, run: PatternRun) -> FinishedScan:
        while not self._arrived:
            self._check_status()
            reads = self._call("get_reads", self._get_reads, may_refuse=True)
            now_s = time.monotonic()
            self._arrived.extend((read, now_s) for read in reads)
            if not reads and run.overdue_s(now_s) > self._timeout_s:
                raise DeviceError(
                    f"the controller has hung: read {run.taken + 1} of {run.pattern.reads} is "
                    f"{self._timeout_s:g} s late"
                )
        read, arrived_s = self._arrived.popleft()
        time_s = run.take(read.number, read.time_s, read.pixels is None, arrived_s)
        if run.is_finished:
            self._is_running = False
        if run.is_finished and run.taken > 1:
            self._note_timing(run.warning)
        assert read.pixels is not None
        return FinishedScan(round(run.reset_s * 1e6) + round(time_s * 1e6), read.pixels)

    def _get_reads(self) -> list[Read]:
        reads = []
        for read in self._plugin.get_reads(_POLL_S) or ():
            if not isinstance(read, Read):
                raise DeviceError(f"it gave {type(read).__name__}, not a Read")
            pixels = None if read.pixels is None else self._order.copied(read.pixels)
            time_s = None if read.time_s is None else float(read.time_s)
            reads.append(Read(int(read.number), pixels, time_s))
        return reads

    def _check_status(self) -> None:
        if time.monotonic() - self._status_at_s > _STATUS_EVERY_S:
            self._status_at_s = time.monotonic()
            self.probe()
        if self._device.failure:
            raise ScanError(self._device.failure)
