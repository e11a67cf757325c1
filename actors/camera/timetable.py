"""When each of a camera's repeating collections takes its next turn."""

import math
from dataclasses import dataclass

from pixelyard.protocol.camera.repeats import count_turns, next_start, series_name
from pixelyard.protocol.config import CameraConfig, RepeatConfig

_DARK_RETRY_S = 86400.0
JUST_BEFORE_S = 0.001
_SAME_STEP_S = 60.0
_BRIEF_S = 86400.0
_MAX_STEPS_REMEMBERED = 8
_UNSET_CLOCK_S = 1e9  # before 2001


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
    """`count` turns of a series that went by, from `first_s` to `last_s`."""

    series: str
    repeat: RepeatConfig
    first_s: float
    last_s: float
    count: int


class Timetable:
    """Remembers the latest turn that was planned for each series. It keeps one ahead of the clock.

    Every turn after `started_s` is handed out once, as a `Turn` or among `MissedTurns`.
    """

    def __init__(self, camera: CameraConfig, started_s: float) -> None:
        self.first_started_s = started_s  # by the clock as it was then
        self.started_s = started_s
        self.repeats = {series_name(repeat): repeat for repeat in camera.collect}
        self._camera = camera
        self._planned_to_s = dict.fromkeys(self.repeats, started_s)
        # Where each series had got to when the clock went back, and so may return.
        self._left_at_s: dict[str, list[float]] = {series: [] for series in self.repeats}
        # Where each had got to when the clock last jumped ahead with no turns called missed.
        self._passed_over_from_s: dict[str, float] = {}
        self._last_taken_s = dict.fromkeys(self.repeats, 0.0)
        self._was_rewound = False
        self._last_step_s = 0.0

    def note_earlier_plan(self, series: str, start_s: float) -> None:
        """An earlier process had got as far as this turn, by a clock that was later than ours."""
        self._note_left_at(series, start_s - JUST_BEFORE_S)

    def advance(self, now_s: float) -> list[Turn | MissedTurns]:
        """The next turn of each series whose last has come, after any that went by unplanned."""
        found: list[Turn | MissedTurns] = []
        was_rewound, self._was_rewound = self._was_rewound, False
        for series, repeat in self.repeats.items():
            planned_s = self._planned_to_s[series]
            if was_rewound:
                found += self._missed_while_ahead(series, now_s)
            if planned_s <= now_s:
                self._last_taken_s[series] = planned_s
                found += self.missed(series, self._unaccounted_from_s(series, now_s), now_s)
            elif not was_rewound:
                continue
            start_s = next_start(repeat, self._camera, max(now_s, planned_s))
            if start_s:
                found.append(Turn(series, repeat, start_s, self._rank(series, start_s)))
            self._planned_to_s[series] = start_s or now_s + _DARK_RETRY_S
        return found

    def missed(self, series: str, after_s: float, until_s: float) -> list[MissedTurns]:
        """The run of turns later than `after_s`, up to `until_s`, if there is one."""
        repeat = self.repeats[series]
        count, first_s, last_s = count_turns(repeat, self._camera, after_s, until_s)
        if not count:
            return []
        return [MissedTurns(series, repeat, first_s, last_s, count)]

    def take_back(self, series: str, start_s: float) -> None:
        """Have a planned turn handed out again."""
        self._planned_to_s[series] = min(self._planned_to_s[series], start_s - JUST_BEFORE_S)

    def clock_stepped(self, now_s: float, step_s: float) -> None:
        """If the clock goes back and later returns, the turns in between are not missed."""
        is_undoing = math.isclose(-step_s, self._last_step_s, abs_tol=_SAME_STEP_S)
        self._last_step_s = 0.0 if is_undoing else step_s
        self.started_s = min(self.first_started_s, now_s)
        if step_s > 0:
            return
        if not is_undoing:
            for series, planned_s in self._planned_to_s.items():
                self._note_left_at(series, planned_s)
        self._rewind(now_s, step_s)

    def _note_left_at(self, series: str, planned_s: float) -> None:
        self._left_at_s[series] = [*self._left_at_s[series], planned_s][-_MAX_STEPS_REMEMBERED:]

    def _missed_while_ahead(self, series: str, now_s: float) -> list[MissedTurns]:
        """The jump ahead was taken for the clock's return, but it has soon come back here."""
        from_s = self._passed_over_from_s.get(series, math.inf)
        if abs(now_s - from_s) > _BRIEF_S:
            return []
        del self._passed_over_from_s[series]
        return self.missed(series, from_s, now_s)

    def _rewind(self, now_s: float, step_s: float) -> None:
        """After a step of less than its period, no turn is taken twice."""
        self._was_rewound = True
        for series, repeat in self.repeats.items():
            from_s = now_s
            if -step_s < repeat.every_minutes * 60:
                from_s = max(now_s, self._last_taken_s[series])
            self._planned_to_s[series] = min(self._planned_to_s[series], from_s)

    def _unaccounted_from_s(self, series: str, now_s: float) -> float:
        """A machine may boot with its clock far behind. The years then skipped were not due."""
        planned_s = self._planned_to_s[series]
        reached_s = [each for each in self._left_at_s[series] if each <= now_s]
        ahead_s = [each for each in self._left_at_s[series] if each > now_s]
        self._left_at_s[series] = ahead_s
        from_s = max([planned_s, *reached_s])
        is_nearly_back = min(ahead_s, default=math.inf) - now_s < now_s - from_s
        if is_nearly_back or from_s < _UNSET_CLOCK_S:
            from_s = now_s
        if from_s - planned_s > _BRIEF_S:
            self._passed_over_from_s[series] = planned_s
        return from_s

    def _rank(self, series: str, start_s: float) -> int:
        repeat = self.repeats[series]
        rank = 0
        for other_series, other in self.repeats.items():
            if other_series == series:
                break
            if _file_form(other) == _file_form(repeat):
                other_s = next_start(other, self._camera, int(start_s) - JUST_BEFORE_S)
                rank += other_s is not None and int(other_s) == int(start_s)
        return rank


def _file_form(repeat: RepeatConfig) -> tuple[str, str, str]:
    return repeat.kind, repeat.format, repeat.directory
