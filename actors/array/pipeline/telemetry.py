"""Header items that are read at the start and the end of each exposure."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from functools import partial

from pixelyard.drivers.storage.lanes import Lane
from pixelyard.drivers.telemetry.items import Reading
from pixelyard.drivers.telemetry.process import Moment, TelemetryProcess
from pixelyard.protocol.array.config import ArrayConfig, TelemetryConfig
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.messages import Timing

_KEPT_SAMPLES = 4096
_OPENING_PATIENCE_S = 3.0
_MARK_PATIENCE_S = 1.0  # an image can overtake the clocker's word that its last scan began
_SAME_TIME_S = 1e-4


class TelemetrySource:
    """Asks one source on a lane. An answer that comes after `timeout_s` counts as none."""

    def __init__(self, config: TelemetryConfig, process: TelemetryProcess, lane: Lane) -> None:
        self.name = config.plugin.rpartition("/")[2] or "EPICS"
        self._timeout_s = config.timeout_s
        self._process = process
        self._lane = lane
        self._late = Reading(problems=[f"no answer within {config.timeout_s:g} s"])

    def open(self) -> Future[Reading]:
        return self._lane.submit(partial(self._process.ask, "open"))

    def request(self, moment: Moment) -> Callable[[bool], Reading]:
        """Ask for a reading, without waiting.

        Returns a function that gives the reading, and waits for it if passed True.
        """
        due_s = time.monotonic() + self._timeout_s
        if self._lane.stalled_s > self._timeout_s:
            return lambda _: self._late
        future = self._lane.submit(partial(self._ask, moment, due_s))

        def reading(may_wait: bool) -> Reading:
            if may_wait:
                wait([future], max(due_s - time.monotonic(), 0))
            if future.done():
                return future.result()
            return self._late if may_wait else Reading()

        return reading

    def close(self) -> None:
        self._process.kill()
        self._lane.submit(self._process.close)

    def _ask(self, moment: Moment, due_s: float) -> Reading:
        if time.monotonic() < due_s:
            reading = self._process.ask(moment)
            if time.monotonic() <= due_s:
                return reading
        return self._late


@dataclass(frozen=True)
class Sample:
    """Every source's reading at one moment. `key` is a first scan's number, or a last's end."""

    moment: Moment
    key: float
    readings: dict[TelemetrySource, Callable[[bool], Reading]]


class TelemetryLog:
    """An array's recent samples. The clocker's thread adds to it, and never waits."""

    def __init__(self, sources: list[TelemetrySource]) -> None:
        self.sources = sources
        self._changed = threading.Condition()
        self._starts: deque[Sample] = deque(maxlen=_KEPT_SAMPLES)
        self._ends: deque[Sample] = deque(maxlen=_KEPT_SAMPLES)

    @classmethod
    def of(cls, array: ArrayConfig) -> "TelemetryLog":
        sources = []
        for config in array.telemetry:
            lane = Lane("telemetry", linger_s=None)
            sources.append(TelemetrySource(config, TelemetryProcess(config, array.number), lane))
        return cls(sources)

    def open(self) -> None:
        """Open the sources, and forget the samples, since scans are numbered afresh from now on."""
        with self._changed:
            self._starts.clear()
            self._ends.clear()
        wait([source.open() for source in self.sources], _OPENING_PATIENCE_S)

    def close(self) -> None:
        for source in self.sources:
            source.close()

    def note_start(self, first_scan: int) -> None:
        self._sample("start", first_scan, self._starts)

    def note_end(self, end_s: float) -> None:
        self._sample("end", end_s, self._ends)

    def start_of(self, timing: Timing) -> Sample | None:
        with self._changed:
            earlier = (each for each in reversed(self._starts) if each.key <= timing.sequence)
            return next(earlier, None)

    def end_of(self, timing: Timing, may_wait: bool) -> Sample | None:
        with self._changed:
            if may_wait:
                self._changed.wait_for(partial(self._first_end_from, timing), _MARK_PATIENCE_S)
            return self._first_end_from(timing)

    def latest_end(self) -> Sample | None:
        with self._changed:
            return self._ends[-1] if self._ends else None

    def _first_end_from(self, timing: Timing) -> Sample | None:
        found = None
        for sample in reversed(self._ends):
            if sample.key < timing.end_s - _SAME_TIME_S:
                break
            found = sample
        return found

    def _sample(self, moment: Moment, key: float, samples: deque[Sample]) -> None:
        if not self.sources:
            return
        sample = Sample(moment, key, {source: source.request(moment) for source in self.sources})
        with self._changed:
            samples.append(sample)
            self._changed.notify_all()


class TelemetryCards:
    """The items for one destination's images, on its thread.

    An image waits no longer than a source's timeout, and a quick look not at all. What is missing
    is named in the header, and to `warn`.
    """

    def __init__(self, log: TelemetryLog, may_wait: bool, warn: Callable[[str], object]) -> None:
        self._log = log
        self._may_wait = may_wait
        self._warn = warn
        self._cube: tuple[Timing, Sample | None] | None = None  # its first plane, and its start

    def __call__(self, timing: Timing | None, cube: bool) -> list[Card]:
        if timing is None or not timing.sequence or not self._log.sources:
            return []
        if not cube:
            end = self._log.end_of(timing, self._may_wait)
            return self._cards([self._log.start_of(timing), end], self._may_wait)
        if self._cube is None or self._cube[0] != timing:  # it is being begun, and must flow
            self._cube = timing, self._log.start_of(timing)
            return self._cards([self._cube[1]], may_wait=False)
        return self._cards([self._cube[1], self._log.latest_end()], self._may_wait)

    def _cards(self, samples: list[Sample | None], may_wait: bool) -> list[Card]:
        cards: list[Card] = []
        problems: list[str] = []
        for sample in samples:
            if sample is None:
                problems.append("a sample is no longer kept")
                continue
            for source, get in sample.readings.items():
                reading = get(may_wait)
                cards += reading.cards
                problems += [f"{source.name} at the {sample.moment}: {p}" for p in reading.problems]
        if problems and may_wait:
            text = "; ".join(problems)[:1024]
            self._warn(text)
            cards.append(Card("TELEWARN", text, "telemetry that is missing"))
        return cards
