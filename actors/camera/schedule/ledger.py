"""Works out which turns of a series went by with no record, however the clock has moved."""

import secrets
from collections.abc import Collection

from msgspec.structs import replace

from pixelyard.protocol.camera.ledger import Ledger, Run, Stretch
from pixelyard.protocol.jobs.causes import Cause
from pixelyard.protocol.jobs.turn_records import SAME_TURN_S, CountTurns

MAX_RUNS = 16
MAX_STRETCHES = 8
_UNSET_CLOCK_S = 1e9  # before 2001


class TurnLedger:
    """The account of which turns of one series have a record.

    Once it has reached a time, each turn from the series' beginning to then has a record.

    Nobody can know which of two clocks is right. So a time within a run of missed turns is taken
    to show that the clock had been ahead, and the run is cut there. If that is a mistake, the
    turns are missed again when the clock returns; the catalogue drops those that were taken.

    Its methods return the runs that must be recorded: new ones, and ones that have been cut.
    """

    def __init__(self, count_turns: CountTurns, started_s: float) -> None:
        self.planned_s: float | None = None
        self._reached_s = started_s
        self._count_turns = count_turns
        self._id = secrets.token_hex(4)
        self._stretches = [Stretch(started_s, started_s)]
        self._last_taken = self._stretches[0]  # from when that turn was planned, to its start
        self._runs: list[Run] = []
        self._serial = 0
        self._replaces: set[str] = set()
        self._outdated = {self._id}

    @property
    def has_inherited(self) -> bool:
        return bool(self._replaces)

    def has_taken_over(self, ledger: Ledger) -> bool:
        return ledger.id in self._outdated

    def copy(self) -> Ledger:
        """Return a copy for the journal. Each copy outdates the last."""
        self._serial += 1
        return Ledger(
            self._id,
            tuple(self._stretches),
            self._reached_s,
            self.planned_s,
            tuple(self._runs),
            self._serial,
            tuple(self._replaces),
        )

    def was_taken(self, start_s: float) -> bool:
        """Whether a turn is accounted for, and not by a run."""
        if any(run.after_s < start_s <= run.until_s for run in self._runs):
            return False
        return any(each.after_s < start_s <= each.until_s for each in self._stretches)

    def take_planned(self) -> None:
        """Account for the planned turn, which has a record of its own."""
        if self.planned_s is not None:
            self._take(Stretch(self._reached_s, self.planned_s))
        self.planned_s = None

    def reach(self, now_s: float, cause: Cause) -> list[Run]:
        """Account for every turn up to `now_s`. Call it while no turn is planned.

        `cause` is why any of those turns went by.
        """
        self._reached_s = now_s
        return [*self._cut_runs(now_s), *self._go_on_to(now_s, cause)]

    def inherit(
        self, found: list[Ledger], kept_s: Collection[float], now_s: float, cause: Cause
    ) -> list[Run]:
        """Take over earlier processes' ledgers. The turns between one and the next are missed.

        There are several if a process ended before it had found the journal. `kept_s` has the
        starts of the turns in the journal that will not be withdrawn.
        """
        earlier = self._latest_of(found)
        if not earlier:
            return []
        first, *later = *earlier, self.copy()
        self._stretches, self._runs = [], []
        self._take_over(first, kept_s)
        runs = []
        for ledger in later:
            for stretch in ledger.stretches:
                runs += self._go_on_to(stretch.after_s, cause)
                self._cover(stretch)
            self._take_over(ledger, kept_s if ledger.id != self._id else ())
        runs += self._cut_runs(now_s)
        return list({run.id: run for run in runs}.values())

    def _latest_of(self, found: list[Ledger]) -> list[Ledger]:
        """Return each process's last copy, oldest first, unless another has taken it over."""
        self._outdated.update(name for ledger in found for name in ledger.replaces)
        self._replaces.update(ledger.id for ledger in found)
        in_order = sorted(found, key=lambda ledger: ledger.serial)
        latest = {ledger.id: ledger for ledger in in_order if ledger.id not in self._outdated}
        self._outdated.update(latest)
        return sorted(latest.values(), key=lambda ledger: ledger.reached_s)

    def _take_over(self, ledger: Ledger, kept_s: Collection[float]) -> None:
        for stretch in ledger.stretches:
            self._cover(stretch)
        if ledger.planned_s is not None and ledger.planned_s in kept_s:
            self._take(Stretch(ledger.reached_s, ledger.planned_s))
        for run in ledger.runs:
            self._remember(run)

    def _take(self, to_turn: Stretch) -> None:
        self._last_taken = to_turn
        self._cover(to_turn)

    def _go_on_to(self, now_s: float, cause: Cause) -> list[Run]:
        """Record as missed the turns up to `now_s` that are not accounted for.

        No turn is due from before the series began, or by a clock that has not been set.
        """
        begun = [each for each in self._stretches if each.after_s <= now_s]
        if not begun or begun[-1].until_s < _UNSET_CLOCK_S <= now_s:
            self._cover(Stretch(now_s, now_s))
            return []
        *earlier, present = begun
        runs = []
        if earlier:
            runs += self._leave(earlier[-1], present, cause)
        return runs + self._miss(Stretch(present.until_s, now_s), cause)

    def _leave(self, earlier: Stretch, present: Stretch, cause: Cause) -> list[Run]:
        """Settle the time between two stretches, in one of which the clock was wrong.

        The clock is believed where it has spent more time.
        """
        between = Stretch(earlier.until_s, present.after_s)
        if earlier.length_s > between.length_s:
            return self._miss(between, cause)
        if earlier.length_s < present.length_s:
            self._stretches.remove(earlier)
        return []

    def _miss(self, stretch: Stretch, cause: Cause) -> list[Run]:
        if stretch.length_s <= 0:
            return []
        self._cover(stretch)
        count, _, last_s = self._count_turns(stretch.after_s, stretch.until_s)
        if not count:
            return []
        left_s = stretch.after_s
        if left_s == self._last_taken.until_s:
            left_s = self._last_taken.after_s
        run = Run(secrets.token_hex(4), left_s, stretch.after_s, last_s, cause)
        self._remember(run)
        return [run]

    def _cut_runs(self, now_s: float) -> list[Run]:
        """Cut the runs of missed turns at `now_s`, if it is within one, and return those cut.

        No later turn of its stretch is then accounted for.
        """
        present = next((s for s in self._stretches if s.after_s <= now_s < s.until_s), None)
        if not present or not any(run.left_s <= now_s < run.until_s for run in self._runs):
            return []
        self._stretches[self._stretches.index(present)] = Stretch(present.after_s, now_s)
        later = [run for run in self._runs if now_s < run.until_s <= present.until_s + SAME_TURN_S]
        self._runs = [run for run in self._runs if run not in later]
        cut = [replace(run, until_s=max(run.after_s, now_s)) for run in later]
        self._runs += [run for run in cut if run.after_s < run.until_s]
        return cut

    def _cover(self, new: Stretch) -> None:
        apart = []
        for old in self._stretches:
            if old.after_s <= new.until_s and new.after_s <= old.until_s:
                new = Stretch(min(old.after_s, new.after_s), max(old.until_s, new.until_s))
            else:
                apart.append(old)
        if len(apart) >= MAX_STRETCHES:
            apart.remove(min(apart, key=lambda each: each.length_s))
        self._stretches = sorted([*apart, new])

    def _remember(self, run: Run) -> None:
        """Keep a run, and forget the shortest of the older ones if there are too many.

        Long runs do most harm if they are false.
        """
        self._runs.append(run)
        if len(self._runs) > MAX_RUNS:
            older = self._runs[: MAX_RUNS // 2]
            self._runs.remove(min(older, key=lambda each: each.until_s - each.after_s))


def ledger_of_turn(name: str, start_s: float) -> Ledger:
    """Make a ledger from one turn alone, when its entry is from 0.1.0 or the journal is lost."""
    before_s = start_s - SAME_TURN_S
    return Ledger(name, (Stretch(before_s, before_s),), before_s, start_s)
