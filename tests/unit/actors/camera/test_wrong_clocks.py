"""No turn goes without a record when the clock is set wrong, and set right again."""

import random

import pytest
from msgspec.structs import replace

from pixelyard.protocol.config import RepeatConfig
from pixelyard.protocol.jobs import ClockSetBack
from support.clock import START_EPOCH_S

YEAR_S = 365 * 86400
SEEDS = 8


class Life:
    """A camera that takes each turn at once, through restarts and steps of its clock."""

    def __init__(self, new_station, clock, minutes):
        self.jobs = {}
        self.period_s = 60 * minutes
        self.error_s = 0
        self._clock = clock
        self._collect = (RepeatConfig("raw", 3, every_minutes=minutes),)
        self._new_station = new_station
        self.restart()

    def restart(self, down_s=0):
        self._clock.sleep(down_s)
        if self.jobs:
            self.station.process.register.to_catalogue(ClockSetBack("camera1", self._clock.time()))
        self.station = self._new_station(jobs=self.jobs, collect=self._collect)
        self.station.repeats.plan()

    def set_clock_error(self, error_s):
        step_s, self.error_s = error_s - self.error_s, error_s
        self._clock.step(step_s)
        self.station.repeats.clock_stepped(step_s)
        self.station.process.send_receipts()

    def run(self, seconds):
        self._clock.sleep(seconds)
        for slot in self.station.slots():
            if slot.collection.start_s <= self._clock.time():
                self.station.frames.schedule.remove(slot)
                job = replace(self.jobs[slot.collection.id], result="complete")
                self.station.process.register.end(job)
        self.station.repeats.plan()
        self.station.process.send_receipts()

    def records_of_each_turn(self):
        """For each turn that was due by the true time."""
        due = range(int(START_EPOCH_S) + self.period_s, int(self._clock.time()), self.period_s)
        jobs = [job for job in self.jobs.values() if job.turns]
        return [
            sum(job.due_s - 1 < due_s < (job.last_due_s or job.due_s) + 1 for job in jobs)
            for due_s in due
        ]


def live_at_random(life, chance, events):
    for _ in range(12):
        seconds = chance.uniform(0, 0.9 * life.period_s)
        match chance.choice(events()):
            case "run":
                life.run(seconds)
            case "restart":
                life.restart(seconds)
                life.run(0)
            case "step":
                life.set_clock_error(0 if life.error_s else chance.choice([YEAR_S, -YEAR_S]))


@pytest.mark.parametrize("seed", range(SEEDS))
def test_through_many_wrong_clocks(new_station, clock, seed):
    chance = random.Random(seed)
    life = Life(new_station, clock, chance.choice([10, 30, 60]))
    live_at_random(life, chance, lambda: ["run", "step"] + ["restart"] * (not life.error_s))
    if life.error_s:
        life.set_clock_error(0)
    life.run(life.period_s)
    assert set(life.records_of_each_turn()) == {1}


@pytest.mark.parametrize("seed", range(SEEDS))
def test_through_restarts_under_one_wrong_clock(new_station, clock, seed):
    chance = random.Random(seed)
    life = Life(new_station, clock, chance.choice([10, 30, 60]))
    life.set_clock_error(chance.choice([YEAR_S, -YEAR_S]))
    live_at_random(life, chance, lambda: ["run", "restart"])
    life.set_clock_error(0)
    live_at_random(life, chance, lambda: ["run", "restart"])
    assert min(life.records_of_each_turn()) >= 1


@pytest.mark.parametrize("second_s", [YEAR_S, -YEAR_S])
def test_a_process_that_began_ahead_meets_a_second_wrong_clock(new_station, clock, second_s):
    life = Life(new_station, clock, 10)
    life.set_clock_error(YEAR_S)
    life.restart(100)
    life.set_clock_error(0)
    life.set_clock_error(second_s)
    life.run(550)
    life.set_clock_error(0)
    assert life.records_of_each_turn() == [1]


def test_a_process_that_began_ahead_is_not_taken_for_a_year_of_downtime(new_station, clock):
    life = Life(new_station, clock, 10)
    clock.step(YEAR_S)
    life.error_s = YEAR_S
    life.restart(650)
    life.set_clock_error(0)
    life.restart(1200)
    assert life.records_of_each_turn() == [1, 1, 1]
    assert max(job.turns for job in life.jobs.values()) == 1


def test_a_turn_left_open_from_a_clock_ahead_hides_none_from_a_clock_behind(new_station, clock):
    life = Life(new_station, clock, 10)
    life.set_clock_error(YEAR_S)
    clock.sleep(601)
    (slot,) = life.station.slots()
    slot.done = slot.description = slot.last_s = 1
    life.set_clock_error(0)
    clock.step(-YEAR_S)
    life.error_s = -YEAR_S
    life.restart(10)
    clock.sleep(700)
    life.set_clock_error(0)
    assert life.records_of_each_turn() == [1, 1]
