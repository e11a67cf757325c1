"""When each of a camera's series takes its next turn, and which turns have gone by."""

from dataclasses import dataclass

from msgspec.structs import replace

from pixelyard.protocol.camera.repeats import next_start, series_name
from pixelyard.protocol.config.system import CameraConfig, RepeatConfig
from pixelyard.protocol.jobs.causes import Cause
from pixelyard.protocol.jobs.job import Job
from pixelyard.protocol.jobs.series import SeriesMark
from pixelyard.protocol.jobs.turn_records import SAME_TURN_S

_DARK_RETRY_S = 86400.0


@dataclass(frozen=True)
class Turn:
    """One collection of a series."""

    series: str  # stands for its `[[camera.collect]]` table
    repeat: RepeatConfig
    start_s: float
    rank: int = 0  # its place among the turns that would otherwise have the same file name


class Timetable:
    """Keeps one turn of each series planned ahead of the clock.

    Every turn since a series began is handed out: as a `Turn`, or in a run of missed turns.
    """

    def __init__(self, camera: CameraConfig, data_dir: str, started_s: float) -> None:
        self.started_s = started_s
        self.repeats = {series_name(repeat): repeat for repeat in camera.collect}
        self.marks = {
            series: SeriesMark.starting(repeat, camera, started_s)
            for series, repeat in self.repeats.items()
        }
        self._first_started_s = started_s  # by the clock as it was then
        self._camera = camera
        self._data_dir = data_dir
        self._planned_s: dict[str, float] = {}
        self._last_taken_s = dict.fromkeys(self.repeats, 0.0)
        self._dark_until_s: dict[str, float] = {}

    def advance(self, series: str, now_s: float, cause: Cause) -> tuple[Job | None, Turn | None]:
        """Return any turns that went by unplanned, and the next, once the planned one has come."""
        if now_s < self._planned_s.get(series, self._dark_until_s.get(series, 0.0)):
            return None, None
        self._take_planned(series)
        repeat, mark = self.repeats[series], self.marks[series]
        missed = mark.missed_until(now_s, cause, self._camera.name, self._data_dir)
        self.marks[series] = mark.moved_to(now_s)
        start_s = next_start(repeat, self._camera, max(now_s, self._last_taken_s[series]))
        if start_s is None:
            self._dark_until_s[series] = now_s + _DARK_RETRY_S
            return missed, None
        self._planned_s[series] = start_s
        if start_s == mark.cancelled_s:
            return missed, None
        return missed, Turn(series, repeat, start_s, self._rank(series, start_s))

    def inherit(self, series: str, earlier: SeriesMark, now_s: float, cause: Cause) -> Job | None:
        """Carry on from an earlier process's mark, and return the turns missed since.

        A series that has been edited or removed was due under its old table until this start.
        """
        own = self.marks.get(series)
        until_s = own.reached_s if own else min(self.started_s, now_s)
        if own and earlier.is_set:
            reached_s = own.reached_s if own.is_set else earlier.reached_s
            cancelled_s = own.cancelled_s or earlier.cancelled_s
            self.marks[series] = replace(
                own, began_s=earlier.began_s, reached_s=reached_s, cancelled_s=cancelled_s
            )
        return earlier.missed_until(until_s, cause, self._camera.name, self._data_dir)

    def note_cancelled(self, series: str, start_s: float) -> None:
        """Keep a turn that an operator has cancelled from being planned again."""
        if start_s == self._planned_s.get(series):
            self.marks[series] = replace(self.marks[series], cancelled_s=start_s)

    def take_back(self, series: str, start_s: float) -> None:
        """Forget a planned turn that has been withdrawn."""
        if self._planned_s.get(series) == start_s:
            del self._planned_s[series]

    def clock_stepped(self, now_s: float, step_s: float) -> None:
        """Follow a step of the clock. Back by a whole period, a series takes its turns again."""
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
        """Account for the planned turn, which has a record of its own."""
        if series in self._planned_s:
            start_s = self._last_taken_s[series] = self._planned_s.pop(series)
            self.marks[series] = self.marks[series].moved_to(start_s)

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
