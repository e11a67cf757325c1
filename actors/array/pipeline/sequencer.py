"""Runs the clocker's script: turns relative times into absolute ticks, and ticks into stamps."""

import time
from collections.abc import Callable
from datetime import UTC, datetime

from pixelyard.drivers.controllers.self_timed import PatternClocker
from pixelyard.drivers.controllers.timed import WRAP, Clocker, unwrap
from pixelyard.drivers.host.clock import boot_epoch_s
from pixelyard.imaging.array.readout import pixels_in, scan_size
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import ScanArea
from pixelyard.protocol.config.system import ArrayConfig
from pixelyard.protocol.wire.messages import Gauges, Stamp

# A tick is ambiguous beyond half the wrap, so longer waits are made here, in pieces.
_HORIZON_US = 600_000_000
_RESYNC_S = 60.0
_WHEN_READY = 0

Expect = Callable[[list[Stamp], int, int | None], None]


class Sequencer:
    """Owns the clocker's sense of time, on the ClockerActor's lane.

    Times here are the clocker's microseconds, with the wraps counted in. Every scan that begins
    is announced to `expect` with its stamp, in order.
    """

    def __init__(
        self, clocker: Clocker, config: ArrayConfig, description: ArrayDescription, expect: Expect
    ) -> None:
        self._clocker = clocker
        self._config = config
        self._description = description
        self._expect = expect
        self._cadence_us = config.background_reset_ms * 1000
        self._duration_ns = config.reset_ns
        self._mask = do.SetMask(0, 0, 0)
        self._in_background = False
        self._scans = 0
        self._boot_epoch_s = boot_epoch_s()
        self._known_us = clocker.sync()
        self._known_at_s = time.monotonic()
        self._sync()
        self._reset_us = self._mark_us = self._scan_us = self._known_us
        self._use(ScanArea(description.detector))
        clocker.set_mask(0, 0, 0)
        self.run(do.Background())

    @property
    def is_in_background(self) -> bool:
        return self._in_background

    @property
    def next_scan(self) -> int:
        return self._scans + 1

    @property
    def last_scan_end_s(self) -> float:
        return self._epoch_s(self._scan_us + self._read_us)

    def gauges(self) -> Gauges:
        return {
            "background": "on" if self._in_background else "off",
            "cadence": self._cadence_us,
            "duration": self._duration_ns,
            "mask1": self._mask.mask1,
            "mask2": self._mask.mask2,
            "mask3": self._mask.mask3,
            "pixels": self._pixels,
            "readtime": self._read_us,
            "lastreset": self._reset_us % WRAP,
            "lastscan": self._scan_us % WRAP,
            "scans": self._scans,
        }

    def run(self, step: do.Step) -> str:
        """Carry out one step. Return the time that it reports, if it has one."""
        match step:
            case do.Sync():
                self._boot_epoch_s = boot_epoch_s()
                return self._shown(self._sync())
            case do.UseArea(area):
                self._use(area)
            case do.SetMask(select, level, outputs):
                self._clocker.set_mask(select, level, outputs)
                self._mask = step
            case do.SetDac(name, volts):
                self._clocker.set_dac(name, volts)
            case do.Background():
                if not self._in_background:
                    self._reset(do.Reset(self._cadence_us))
            case do.Reset():
                return self._shown(self._reset(step))
            case do.Scan():
                return self._shown(self._scan(step))
            case do.Iscan(unity):
                self._expect([Stamp(-1, 0.0)], self._pixels, unity)
            case _:
                raise TypeError(f"the clocker has no step {type(step).__name__}")
        return ""

    def abort(self) -> None:
        self._clocker.abort()
        self._in_background = False
        self.run(do.Background())

    def _use(self, area: ScanArea) -> None:
        self._clocker.select(area)
        self._pixels = pixels_in(area)
        self._scan_size = scan_size(area)
        self._read_us = self._description.read_us(self._pixels)

    def _now_us(self) -> int:
        return self._known_us + round((time.monotonic() - self._known_at_s) * 1e6)

    def _learn(self, tick: int, at_least_us: int = 0) -> int:
        self._known_us = unwrap(tick, max(self._now_us(), at_least_us))
        self._known_at_s = time.monotonic()
        return self._known_us

    def _sync(self) -> int:
        """Tie the clocker's time to the system's, by the quickest of a few exchanges."""
        tries = []
        for _ in range(5):
            before_s = time.monotonic()
            tick = self._clocker.sync()
            after_s = time.monotonic()
            tries.append((after_s - before_s, (before_s + after_s) / 2, self._learn(tick)))
        _, self._anchor_monotonic_s, self._anchor_us = min(tries)
        self._anchor_s = self._anchor_monotonic_s + boot_epoch_s()
        self._synced_at_s = time.monotonic()
        return self._known_us

    def _epoch_s(self, clock_us: int) -> float:
        return self._anchor_s + (clock_us - self._anchor_us) / 1e6

    def _shown(self, clock_us: int) -> str:
        when = datetime.fromtimestamp(self._epoch_s(clock_us), UTC)
        return f"{clock_us % WRAP} {when:%Y-%m-%dT%H:%M:%S.%fZ}"

    def _tick_for(self, at_us: int) -> int:
        while at_us - self._now_us() > _HORIZON_US:
            expected_us = self._now_us() + _HORIZON_US // 2
            self._clocker.idle(_HORIZON_US // 2)
            self._learn(self._clocker.sync(), expected_us)
        tick = max(at_us, self._now_us() - _HORIZON_US) % WRAP
        if tick == _WHEN_READY:
            return tick + 1
        return tick

    def _reset(self, step: do.Reset) -> int:
        stale = time.monotonic() - self._synced_at_s > _RESYNC_S
        if stale and self._config.paced and not step.chained:
            self._sync()
        self._duration_ns = step.duration or self._duration_ns
        self._in_background = step.cadence > 0
        if step.cadence > 0:
            self._cadence_us = step.cadence
        at_us = None
        if step.at_s is not None:
            # By the system clock as it was at the sequence's SYNC, in case it has been set since.
            at_s = step.at_s - self._boot_epoch_s - self._anchor_monotonic_s
            at_us = self._anchor_us + round(at_s * 1e6)
        elif step.chained:
            at_us = self._mark_us + self._read_us
        at = _WHEN_READY
        if at_us is not None:
            at = self._tick_for(at_us)
        tick = self._clocker.reset(step.cadence, self._duration_ns, at)
        self._reset_us = self._mark_us = self._learn(tick, at_us or 0)
        return self._reset_us

    def _scan(self, step: do.Scan) -> int:
        due_us = self._mark_us + round(step.time * 1e3)
        waits_for_trigger = step.time == 0 and self._mask.mask1
        at = _WHEN_READY
        if not waits_for_trigger:
            at = self._tick_for(due_us)
        first_us = None
        period_us = max(step.delay, self._read_us)
        if step.delay > _HORIZON_US:
            first_us = self._scan(do.Scan(step.time))
            for _ in range(step.count - 1):
                self._scan(do.Scan(step.delay / 1e3))
            return first_us
        for ticks in self._clocker.scan(at, step.count, step.delay):
            stamps = []
            for tick in ticks:
                self._scan_us = self._mark_us = self._learn(tick, due_us)
                due_us = self._scan_us + period_us
                if first_us is None:
                    first_us = self._scan_us
                stamps.append(self._stamp())
            self._expect(stamps, self._scan_size, None)
        assert first_us is not None
        return first_us

    def _stamp(self) -> Stamp:
        since_reset_us = self._scan_us - self._reset_us
        if self._in_background:
            since_reset_us %= self._cadence_us
        self._scans += 1
        return Stamp(
            self._scans, self._epoch_s(self._scan_us), since_reset_us / 1e6, clock_us=self._scan_us
        )


class PatternSequencer(Sequencer):
    """The sequencer of a controller that keeps its own time, whose clocker's ticks do not wrap."""

    def run(self, step: do.Step) -> str:
        if isinstance(step, do.UsePattern):
            assert isinstance(self._clocker, PatternClocker)
            self._clocker.pattern = step.pattern
            return ""
        if isinstance(step, do.Reset) and step.chained:  # the last pattern has ended already
            step = do.Reset()
        return super().run(step)

    def _learn(self, tick: int, at_least_us: int = 0) -> int:
        return tick

    def _tick_for(self, at_us: int) -> int:
        return at_us
