"""When each of a camera's repeating collections takes its next turn."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

from pixelyard.actors.camera.schedule.ledger import TurnLedger
from pixelyard.protocol.camera.ledger import Ledger, Run
from pixelyard.protocol.camera.repeats import count_turns, next_start, series_name
from pixelyard.protocol.config.system import CameraConfig, RepeatConfig
from pixelyard.protocol.jobs.causes import Cause
from pixelyard.protocol.jobs.turn_records import SAME_TURN_S

_DARK_RETRY_S = 86400.0


@dataclass(frozen=True)
class Turn:
    """One collection of a series. `series` stands for its `[[camera.collect]]` table.

    `rank` is its place among the turns that would otherwise have the same file name, from 0.
    """

    series: str
    repeat: RepeatConfig
    start_s: float
    rank: int = 0


@dataclass(frozen=True)
class MissedTurns:
    """A run of `count` turns of a series that went by, from `first_s` to `last_s`.

    A run that comes again has been cut short, perhaps to nothing.
    """

    series: str
    repeat: RepeatConfig
    run: Run
    count: int
    first_s: float
    last_s: float


class Timetable:
    """Keeps one turn of each series planned ahead of the clock.

    Every turn since a series began is handed out, as a `Turn` or among `MissedTurns`.
    """

    def __init__(self, camera: CameraConfig, started_s: float) -> None:
        self._first_started_s = started_s  # by the clock as it was then
        self.started_s = started_s
        self.repeats = {series_name(repeat): repeat for repeat in camera.collect}
        self.ledgers = {
            series: TurnLedger(partial(count_turns, repeat, camera), started_s)
            for series, repeat in self.repeats.items()
        }
        self._camera = camera
        self._last_taken_s = dict.fromkeys(self.repeats, 0.0)
        self._dark_until_s: dict[str, float] = {}

    def advance(
        self, series: str, now_s: float, cause: Cause
    ) -> tuple[list[MissedTurns], Turn | None]:
        """Return a series' missed turns and its next one, once its planned turn has come."""
        repeat, ledger = self.repeats[series], self.ledgers[series]
        if now_s < (ledger.planned_s or self._dark_until_s.get(series, 0.0)):
            return [], None
        self._take_planned(series)
        missed = self._counted(series, ledger.reach(now_s, cause))
        start_s = next_start(repeat, self._camera, max(now_s, self._last_taken_s[series]))
        ledger.planned_s = start_s
        if start_s is None:
            self._dark_until_s[series] = now_s + _DARK_RETRY_S
            return missed, None
        return missed, Turn(series, repeat, start_s, self._rank(series, start_s))

    def inherit(
        self,
        series: str,
        ledgers: list[Ledger],
        kept_s: Collection[float],
        now_s: float,
        cause: Cause,
    ) -> list[MissedTurns]:
        return self._counted(series, self.ledgers[series].inherit(ledgers, kept_s, now_s, cause))

    def take_back(self, series: str, start_s: float) -> None:
        """Forget a planned turn that has been withdrawn."""
        if self.ledgers[series].planned_s == start_s:
            self.ledgers[series].planned_s = None

    def clock_stepped(self, now_s: float, step_s: float) -> None:
        """Allow for a step of the clock.

        After a step back of a whole period or more, a series takes its turns again.
        """
        self.started_s = min(self._first_started_s, now_s)
        if step_s > 0:
            return
        for series, repeat in self.repeats.items():
            self._take_planned(series)
            back_s = max(-step_s, self._last_taken_s[series] - now_s)
            if back_s >= repeat.every_minutes * 60:
                self._last_taken_s[series] = 0.0
        self._dark_until_s.clear()

    def _take_planned(self, series: str) -> None:
        ledger = self.ledgers[series]
        self._last_taken_s[series] = ledger.planned_s or self._last_taken_s[series]
        ledger.take_planned()

    def _counted(self, series: str, runs: list[Run]) -> list[MissedTurns]:
        repeat = self.repeats[series]
        return [
            MissedTurns(
                series, repeat, run, *count_turns(repeat, self._camera, run.after_s, run.until_s)
            )
            for run in runs
        ]

    def _rank(self, series: str, start_s: float) -> int:
        repeat = self.repeats[series]
        rank = 0
        for other_series, other in self.repeats.items():
            if other_series == series:
                break
            if _file_form(other) == _file_form(repeat):
                other_s = next_start(other, self._camera, int(start_s) - SAME_TURN_S)
                rank += other_s is not None and int(other_s) == int(start_s)
        return rank


def _file_form(repeat: RepeatConfig) -> tuple[str, str, str]:
    return repeat.kind, repeat.format, repeat.directory
