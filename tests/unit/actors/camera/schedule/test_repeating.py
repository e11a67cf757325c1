"""Every turn of a series is planned once, or is in the catalogue as missed."""

import errno
import random
from pathlib import Path

import pytest
from msgspec.structs import replace

from pixelyard.protocol.config.system import RepeatConfig
from pixelyard.protocol.jobs.causes import CauseKind
from support.catalogue import Catalogue
from support.clock import START_EPOCH_S
from support.delivery import failing

YEAR_S = 365 * 86400
REPEAT = RepeatConfig("raw", 3, every_minutes=10)


@pytest.fixture
def catalogue():
    return Catalogue((REPEAT,))


def standing(catalogue):
    """Each turn that has ended, with its result, once overlaps are settled."""
    turns = [
        (job.due_s + 600 * n, job.result) for job in catalogue.ended() for n in range(job.turns)
    ]
    return [(start_s - START_EPOCH_S, result) for start_s, result in sorted(turns)]


def planned(station):
    return [slot.collection.start_s - START_EPOCH_S for slot in station.slots()]


def missed(station):
    return [
        (job.due_s - START_EPOCH_S, job.turns, job.cause.kind)
        for job in station.jobs.values()
        if job.result == "missed"
    ]


def step(station, clock, step_s):
    clock.step(step_s)
    station.follow_clock()


def test_the_next_turn_is_always_planned_once(station, clock):
    for _ in range(25):
        station.repeats.plan()
        clock.sleep(60)
    names = [Path(slot.collection.path).name for slot in station.slots()]
    assert names == [f"{START_EPOCH_S + 600 * turn:.0f}.c1.raw" for turn in (1, 2, 3)]
    assert station.events == []


def test_turns_that_went_by_are_reported(station, clock):
    station.repeats.plan()
    clock.sleep(1900)
    station.repeats.plan()
    (event,) = station.events
    assert (event.kind, event.level) == ("lost", "error")
    assert missed(station) == [(1200, 2, CauseKind.NOT_RUNNING)]
    assert planned(station) == [600, 2400]


def test_a_clock_that_was_briefly_ahead_does_not_stop_the_schedule(station, clock):
    station.repeats.plan()
    step(station, clock, YEAR_S)
    assert missed(station) == [(600, YEAR_S // 600, CauseKind.CLOCK_STEPPED)]
    assert planned(station) == [YEAR_S + 600]
    step(station, clock, -YEAR_S)
    assert planned(station) == [600]


def test_a_clock_that_was_briefly_behind_misses_only_the_turns_that_really_went_by(station, clock):
    station.repeats.plan()
    step(station, clock, -YEAR_S)
    clock.sleep(10)
    step(station, clock, YEAR_S + 1300)
    assert (missed(station), planned(station)) == ([(600, 2, CauseKind.CLOCK_STEPPED)], [1800])


def test_a_clock_that_stays_far_behind_still_reports_the_turns_that_it_skips(station, clock):
    station.repeats.plan()
    step(station, clock, -YEAR_S)
    step(station, clock, 1900)
    assert sum(turns for _, turns, _ in missed(station)) + len(planned(station)) == 4
    assert planned(station)[-1] == 2400 - YEAR_S


@pytest.mark.parametrize("restarts", [0, 1])
def test_a_turn_that_was_due_keeps_its_one_record_when_the_clock_goes_back(
    new_station, catalogue, clock, restarts
):
    for _ in range(restarts + 1):
        station = new_station(jobs=catalogue)
        station.repeats.plan()
    clock.sleep(600.1)
    step(station, clock, -YEAR_S)
    ((_, given_up),) = station.frames.closing.items()
    station.process.register.end(replace(catalogue[given_up.id], result="partial", files=["/a"]))
    step(station, clock, YEAR_S)
    assert (standing(catalogue), planned(station)) == ([(600, "partial")], [1200])


def test_a_small_step_back_takes_no_turn_twice(station, clock):
    station.repeats.plan()
    clock.sleep(601)
    station.slots()[0].done = 1
    station.slots()[0].description = station.slots()[0].last_s = 1
    station.repeats.plan()
    step(station, clock, -30)
    assert planned(station) == [600, 1200]


def test_the_turns_while_nothing_ran_are_found_at_the_next_start(new_station, clock):
    first = new_station()
    first.repeats.plan()
    clock.sleep(3100)
    second = new_station(jobs=first.jobs)
    second.repeats.plan()
    assert missed(second) == [(1200, 4, CauseKind.NOT_RUNNING)]
    assert planned(second) == [600, 3600]  # the first will end as a gap


def end_turn(station):
    slot = station.slots()[0]
    station.frames.schedule.remove(slot)
    station.process.register.end(replace(station.jobs[slot.collection.id], result="complete"))
    station.process.send_receipts()


def test_a_stop_between_one_turn_and_the_planning_of_the_next_hides_none(
    new_station, catalogue, clock
):
    first = new_station(jobs=catalogue)
    first.repeats.plan()
    clock.sleep(600.1)
    end_turn(first)
    clock.sleep(1300)
    new_station(jobs=catalogue)
    assert standing(catalogue) == [(600, "complete"), (1200, "missed"), (1800, "missed")]


def test_a_cancelled_turn_is_not_planned_again_or_called_missed(new_station, catalogue, clock):
    station = new_station(jobs=catalogue)
    station.repeats.plan()
    (slot,) = station.slots()
    station.requests.cancel(slot)
    station.repeats.note_cancelled(slot.collection)
    station.process.send_receipts()
    for _ in range(2):
        station = new_station(jobs=catalogue)
        station.repeats.plan()
        assert planned(station) == []
    clock.sleep(1300)
    new_station(jobs=catalogue)
    assert standing(catalogue) == [(600, "cancelled"), (1200, "missed")]


@pytest.mark.parametrize("collect", [(), (replace(REPEAT, frames=4),)])
def test_the_outage_of_a_series_that_is_edited_or_removed_is_reported_once(
    new_station, catalogue, clock, collect
):
    new_station(jobs=catalogue).repeats.plan()
    clock.sleep(1900)
    for _ in range(2):
        station = new_station(jobs=catalogue, collect=collect)
        station.repeats.plan()
        station.process.send_receipts()
    assert standing(catalogue) == [(600, "missed"), (1200, "missed"), (1800, "missed")]
    assert missed(station) == [(600, 3, CauseKind.NOT_RUNNING)]


def test_marks_that_are_lost_are_made_up_from_the_newest_turn(new_station, clock):
    first = new_station()
    first.repeats.plan()
    (first.process.register.journal.files.directory / "series").write_bytes(bytes(40))
    clock.sleep(1900)
    assert missed(new_station(jobs=first.jobs)) == [(1200, 2, CauseKind.NOT_RUNNING)]


def test_a_mark_never_reaches_the_disk_before_the_run_that_it_counts_on(station, clock):
    station.repeats.plan()
    files = station.process.register.journal.files
    before, save = files.read_marks(), files.save
    files.save = failing(errno.ENOSPC)
    clock.sleep(1900)
    station.repeats.plan()
    assert files.read_marks() == before
    files.save = save
    station.repeats.plan()
    assert files.read_marks() != before


def test_an_ended_turn_leaves_the_journal(station, clock):
    station.repeats.plan()
    clock.sleep(600.1)
    end_turn(station)
    station.repeats.plan()
    (slot,) = station.slots()
    assert station.process.register.journal.known_ids() == {slot.collection.id}


@pytest.mark.parametrize("down_s", [100, 1900])
def test_a_process_that_never_found_the_journal_hides_no_turn(
    new_station, catalogue, clock, tmp_path, down_s
):
    first = new_station(jobs=catalogue)
    first.repeats.plan()
    journal = first.process.register.journal.files.directory
    journal.rename(tmp_path / "unmounted")
    clock.sleep(down_s)
    new_station(jobs=catalogue).repeats.plan()
    for path in (tmp_path / "unmounted").iterdir():
        path.rename(journal / path.name)
    clock.sleep(1200)
    last = new_station(jobs=catalogue)
    while last.slots():
        end_turn(last)
    due = list(range(600, int(clock.time() - START_EPOCH_S) + 1, 600))
    assert [start_s for start_s, _ in standing(catalogue)] == due


def test_the_mark_outlasts_restarts_in_the_polar_night(new_station, clock):
    repeat = RepeatConfig("raw", 3, every_minutes=60, daylight=True)
    options = {"collect": (repeat,), "latitude": 78, "longitude": 15, "jobs": {}}
    clock.step(-120 * 86400)  # September
    new_station(**options).repeats.plan()
    for days in (90, 1, 1, 100):
        clock.sleep(days * 86400)
        station = new_station(**options)
        station.repeats.plan()
        for slot in station.slots():
            if slot.collection.start_s < clock.time():
                end_turn(station)
        station.process.send_receipts()
    autumn, spring = missed(station)
    assert autumn[0] < 0 < spring[0]


def test_a_series_that_has_left_the_configuration_is_withdrawn(new_station):
    first = new_station()
    first.repeats.plan()
    second = new_station(jobs=first.jobs, collect=())
    assert [job.turns for job in second.jobs.values()] == [0]


@pytest.mark.parametrize("minutes", [10, 30, 1440])
def test_stacks_that_share_a_start_have_different_names(new_station, tmp_path, minutes):
    for name in ("runup.pix", "vbar.pix"):
        (tmp_path / name).write_text("1 1\n")
    lists = tmp_path.glob("*.pix")
    collect = [RepeatConfig("stack", 3, minutes, pixels=str(path)) for path in lists]
    station = new_station(collect=tuple(sorted(collect, key=str)))
    station.repeats.plan()
    endings = [slot.collection.path.partition(".c1.")[2] for slot in station.slots()]
    assert endings == ["stack.ras", "vbar.stack.ras"]


def test_stacks_with_their_own_starts_keep_the_usual_name(new_station, tmp_path):
    (tmp_path / "vbar.pix").write_text("1 1\n")
    pixels = str(tmp_path / "vbar.pix")
    collect = [RepeatConfig("stack", 3, 10, offset_minutes=at, pixels=pixels) for at in (0, 5)]
    station = new_station(collect=tuple(collect))
    station.repeats.plan()
    endings = [slot.collection.path.partition(".c1.")[2] for slot in station.slots()]
    assert endings == ["stack.ras", "stack.ras"]


@pytest.mark.parametrize("seed", range(10))
def test_each_turn_is_accounted_for_once_through_restarts_and_steps_forward(
    new_station, clock, seed
):
    chance = random.Random(seed)
    station = new_station()
    station.repeats.plan()
    for _ in range(12):
        seconds = chance.uniform(1, 2000)
        match chance.choice(["run", "step", "restart"]):
            case "run":
                clock.sleep(seconds)
            case "step":
                step(station, clock, seconds)
            case "restart":
                clock.sleep(seconds)
                station = new_station(jobs=station.jobs)
        station.repeats.plan()
    starts = [job.due_s + 600 * n for job in station.jobs.values() for n in range(job.turns)]
    assert sorted(starts) == list(range(int(START_EPOCH_S) + 600, int(clock.time()) + 601, 600))
