"""Each turn has one record in the catalogue, through wrong clocks, restarts and late journals."""

import random

import pytest
from msgspec.structs import replace

from pixelyard.protocol.config.system import RepeatConfig
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.journal import Output, OutputSaved
from pixelyard.protocol.jobs.outputs import CollectionSpec
from support.catalogue import Catalogue
from support.clock import START_EPOCH_S

YEAR_S = 365 * 86400
SEEDS = 6
ERRORS_S = [0], [0, YEAR_S, -YEAR_S], [0, 0, 5000, -5000, 100, -100, -1.5e9]


class Life:
    """A camera that takes each turn in no time, and writes no file for one that it misses."""

    def __init__(self, new_station, clock, bench, minutes=10, **keys):
        self._collect = (RepeatConfig("raw", 3, every_minutes=minutes, **keys),)
        self.catalogue = Catalogue(self._collect)
        self.period_s = 60 * minutes
        self.error_s = 0
        self.events = []
        self._clock = clock
        self._description = bench.description
        self._new_station = new_station
        self._hidden = None
        self.station = None

    def restart(self, down_s=0, error_s=None):
        self._clock.sleep(down_s)
        if error_s is not None:
            self._clock.step(error_s - self.error_s)
            self.error_s = error_s
        self.station = self._new_station(jobs=self.catalogue, collect=self._collect)
        self.run(0)
        return self

    def restart_without_journal(self, down_s, error_s=None):
        journal = self.station.process.register.journal.files.directory
        self._hidden = journal.rename(journal.with_name("unmounted"))
        self.restart(down_s, error_s)

    def mount_journal(self):
        for path in self._hidden.iterdir():  # its marks take the place of any made beneath it
            path.rename(self.station.process.register.journal.files.directory / path.name)
        self._hidden.rmdir()

    def find_journal(self):
        self.station.process.register.await_first_reading(0)
        self.station.restore()

    def set_clock_error(self, error_s):
        step_s, self.error_s = error_s - self.error_s, error_s
        self._clock.step(step_s)
        self.station.follow_clock()
        self._end_turns()

    def run(self, seconds):
        self._clock.sleep(seconds)
        self.station.repeats.plan()
        self._end_turns()

    def run_into_a_turn_that_stays_open(self):
        self._clock.sleep(self.period_s - self._clock.time() % self.period_s)
        self.station.repeats.plan()
        slot = min(self.station.slots(), key=lambda each: abs(self._age_s(each)))
        self.station.frames.schedule.remove(slot)
        output = Output("", CollectionSpec(slot.collection, self._description), "part")
        self.station.process.register.journal.note(slot.collection.id, OutputSaved(output))

    def _age_s(self, slot):
        return self._clock.time() - slot.collection.start_s

    def _end_turns(self):
        frames, register = self.station.frames, self.station.process.register
        missed = {"result": "missed", "cause": Cause(CauseKind.UNKNOWN)}
        for slot in self.station.slots():
            if self._age_s(slot) >= 0 and not slot.resuming:
                frames.schedule.remove(slot)
                outcome = {"result": "complete", "frames_written": 3}
                if self._age_s(slot) >= self.period_s:
                    outcome = missed
                register.end(replace(self.catalogue[slot.collection.id], **outcome))
        while frames.closing:
            register.end(replace(self.catalogue[frames.closing.popitem()[0]], **missed))
        register.await_first_reading(0)
        self.station.process.send_receipts()

    def finish(self):
        """Under the true clock, end every turn that is open."""
        if self.error_s:
            self.set_clock_error(0)
        self.run(0)
        for slot in self.station.slots():
            if slot.resuming:
                job = replace(self.catalogue[slot.collection.id], result="partial", files=["/a"])
                self.station.process.register.end(job)

    def records_of_each_turn(self):
        """For each turn that was due by the true time."""
        due = range(int(START_EPOCH_S) + self.period_s, int(self._clock.time()) + 1, self.period_s)
        jobs = self.catalogue.ended()
        return [
            [job for job in jobs if job.due_s - 1 < due_s < (job.last_due_s or job.due_s) + 1]
            for due_s in due
        ]

    def causes(self):
        """Of each turn's one record."""
        return [job.cause and job.cause.kind for (job,) in self.records_of_each_turn()]

    def runs_outside_its_life(self):
        runs = [job for job in self.catalogue.ended() if job.last_due_s]
        now_s = self._clock.time()
        return [job for job in runs if job.due_s < START_EPOCH_S or job.last_due_s > now_s]


@pytest.fixture
def new_life(new_station, clock, bench):
    return lambda *args, **keys: Life(new_station, clock, bench, *args, **keys)


@pytest.fixture
def life(new_life):
    return new_life().restart()


def live_at_random(life, chance, errors_s):
    for _ in range(20):
        seconds = chance.uniform(0, 0.9 * life.period_s)
        down_s = chance.choice([1, 4]) * seconds
        match chance.choice(["run", "run", "step", "step", "restart", "reboot", "late", "open"]):
            case "run":
                life.run(seconds)
            case "step" if any(errors_s):
                life.set_clock_error(chance.choice([e for e in errors_s if e != life.error_s]))
            case "restart":
                life.restart(down_s)
            case "reboot":
                life.restart(down_s, chance.choice(errors_s))
            case "late":
                life.restart_without_journal(down_s)
                life.run(seconds)
                life.mount_journal()
                chance.choice([life.find_journal, life.restart])()
            case "open":
                life.run_into_a_turn_that_stays_open()
    life.restart(0, 0)
    life.finish()


@pytest.mark.parametrize("errors_s", ERRORS_S)
@pytest.mark.parametrize("seed", range(SEEDS))
def test_no_turn_is_left_out_or_both_missed_and_taken(new_life, seed, errors_s):
    chance = random.Random(seed)
    life = new_life(chance.choice([10, 30, 60])).restart()
    live_at_random(life, chance, errors_s)
    for records in life.records_of_each_turn():
        assert records
        assert len(records) == 1 or all(job.frames_written or job.files for job in records)
    assert not [job for job in life.runs_outside_its_life() if job.turns > 100]


@pytest.mark.parametrize("first_s", [YEAR_S, -YEAR_S])
@pytest.mark.parametrize("second_s", [YEAR_S, -YEAR_S])
def test_a_restart_under_one_wrong_clock_and_then_another(life, first_s, second_s):
    life.run(500)
    life.set_clock_error(first_s)
    life.restart(200)
    life.set_clock_error(0)
    life.set_clock_error(second_s)
    life.run(550)
    life.set_clock_error(0)
    assert life.causes() == [CauseKind.CLOCK_STEPPED] * 2
    assert life.runs_outside_its_life() == []


def test_a_clock_that_is_ahead_at_one_boot_is_not_a_year_of_downtime(life):
    life.restart(1300, YEAR_S)
    life.restart(1200, 0)
    assert life.causes() == [CauseKind.NOT_RUNNING] * 4
    assert life.runs_outside_its_life() == []


def test_a_clock_that_boots_into_the_last_downtime_loses_none_of_it(life):
    life.restart(6100)
    life.run(550)
    life.restart(100, -5000)
    life.set_clock_error(0)
    assert life.causes() == [
        CauseKind.UNKNOWN, CauseKind.NOT_RUNNING, *[CauseKind.CLOCK_STEPPED] * 8, None
    ]  # fmt: skip


def test_a_clock_that_is_unset_at_boot_hides_no_downtime_from_a_late_journal(life):
    life.restart_without_journal(1900, -START_EPOCH_S)
    life.set_clock_error(0)
    life.mount_journal()
    life.find_journal()
    assert life.causes() == [CauseKind.NOT_RUNNING] * 3
    assert life.runs_outside_its_life() == []


def test_a_series_that_began_under_a_clock_ahead_still_reports_its_downtime(new_life):
    life = new_life().restart(0, YEAR_S)
    life.set_clock_error(0)
    life.restart(1900)
    assert life.causes() == [CauseKind.UNKNOWN] + [CauseKind.NOT_RUNNING] * 2


def test_a_turn_that_stays_open_through_restarts_makes_no_later_one_missed(life):
    life.run_into_a_turn_that_stays_open()
    for _ in range(3):
        life.restart(1)
        life.run(599)
        life.run(599)
    assert [job for job in life.catalogue.values() if job.result == "missed"] == []


def test_a_turn_that_had_come_keeps_a_record_when_the_next_start_is_earlier(life, clock):
    clock.sleep(601)
    life.station.repeats.plan()
    life.restart(0, -YEAR_S)
    life.set_clock_error(0)
    assert life.causes() == [CauseKind.CLOCK_STEPPED]


def test_a_clock_that_is_ahead_through_many_outages_is_still_undone(life):
    life.set_clock_error(YEAR_S)
    for _ in range(18):
        life.restart(1300)
    life.set_clock_error(0)
    assert set(life.causes()) == {CauseKind.CLOCK_STEPPED}
    assert max(job.turns for job in life.runs_outside_its_life()) <= 2


def test_a_clock_that_goes_behind_twice_misses_nothing_between_its_wrong_times(life):
    for _ in range(2):
        life.restart(10_000)
        life.set_clock_error(-YEAR_S)
        life.run(100)
        life.set_clock_error(0)
    assert life.runs_outside_its_life() == []


def test_an_outage_across_a_wrong_first_time_is_reported(new_life):
    life = new_life().restart(0, 6100)
    life.set_clock_error(0)
    life.restart(4000)
    life.restart(4000)
    assert len(life.causes()) == 13


def test_a_run_can_be_cut_though_the_turn_after_it_never_reached_the_journal(life, clock):
    clock.step(YEAR_S)
    life.station.follow_clock()
    life.station.process.register.journal.remove(life.station.slots()[0].collection.id)
    clock.step(-YEAR_S)
    life.restart(700)
    assert life.causes() == [CauseKind.CLOCK_STEPPED]
    assert life.runs_outside_its_life() == []


def test_a_step_that_is_undone_while_it_is_being_followed_costs_no_turn(life, clock):
    clock.step(YEAR_S)
    step_s = life.station.watch.step_s()
    clock.step(-YEAR_S)
    life.station.repeats.clock_stepped(step_s)
    life.station.follow_clock()
    assert not life.station.frames.closing  # a turn that is given up leaves a gaps file
    life.run(601)
    assert life.causes() == [None]


def test_turns_that_a_step_skips_are_put_down_to_it_though_a_tick_came_first(life, clock):
    clock.step(2000)
    life.station.repeats.plan()
    life.station.follow_clock()
    assert life.causes() == [CauseKind.CLOCK_STEPPED] * 3


def test_a_clock_that_is_ahead_at_boot_leaves_the_next_turn_its_name(life):
    life.restart(10, YEAR_S)
    life.set_clock_error(0)
    assert life.catalogue.ended() == []


def test_a_turn_that_was_planned_twice_is_restored_once(life, new_station, clock):
    (slot,) = life.station.slots()
    journal = life.station.process.register.journal
    entry = journal.entry(slot.collection.id)
    twin = replace(entry.collection, id=f"{entry.job.id[:-8]}00000000")
    journal.enter(replace(entry, job=replace(entry.job, id=twin.id), collection=twin))
    clock.sleep(601)
    assert len(new_station().slots()) == 1
