"""Each turn of a series has one outcome, in whatever order its records come."""

import random
from collections import Counter

import pytest
from msgspec.structs import replace

from pixelyard.drivers.catalogue import database, queries
from pixelyard.drivers.catalogue.store import Store
from pixelyard.protocol.camera.repeats import count_turns, next_start, series_name
from pixelyard.protocol.config.system import CameraConfig, RepeatConfig
from pixelyard.protocol.jobs.history import Query
from pixelyard.protocol.jobs.history_records import CatalogueRecord
from support.catalogue import MIDNIGHT_S, job


class Series:
    """A catalogue of one hourly series, whose turns are numbered from 0."""

    def __init__(self, daylight=False):
        self.repeat = RepeatConfig("raw", 3, every_minutes=60, daylight=daylight)
        self.camera = CameraConfig(1, "sim", latitude=36, longitude=-75, collect=(self.repeat,))
        self.database = database.temporary()
        self.starts_s = [next_start(self.repeat, self.camera, MIDNIGHT_S)]
        while len(self.starts_s) < 60:
            self.starts_s.append(next_start(self.repeat, self.camera, self.starts_s[-1]))

    def turn(self, name, number, result="missed", **fields):
        fields = {"series": series_name(self.repeat), "frames_due": 3} | fields
        return job(name, self.starts_s[number] - MIDNIGHT_S, result, **fields)

    def run(self, name, first, last):
        turns = last - first + 1
        return self.turn(
            name, first, turns=turns, last_due_s=self.starts_s[last], frames_due=3 * turns
        )

    def put(self, *jobs):
        for each in jobs:
            Store(self.database, [self.camera]).put(CatalogueRecord(each))

    def history(self, **query):
        return queries.history(self.database, Query(**query))

    def owners(self):
        """The names of the records that have each turn."""
        owners = {}
        for each in self.history().jobs:
            span = each.due_s - 1, each.last_due_s or each.due_s
            assert each.turns == count_turns(self.repeat, self.camera, *span)[0]
            assert each.frames_due == 3 * each.turns
            for number, start_s in enumerate(self.starts_s):
                if span[0] < start_s <= span[1]:
                    owners.setdefault(number, []).append(each.name)
        return owners


@pytest.mark.parametrize("order", [1, -1])
def test_a_turn_that_two_processes_missed_keeps_the_record_with_files(order):
    series = Series()
    series.put(*[series.turn("lost", 0), series.turn("gaps", 0, files=["/a.gaps.json"])][::order])
    assert series.owners() == {0: ["gaps"]}


def test_a_turn_that_was_taken_twice_keeps_both_records():
    series = Series()
    series.put(*(series.turn(name, 0, "complete", frames_written=3) for name in "ab"))
    assert series.owners() == {0: ["b", "a"]}


def test_a_run_ends_before_a_turn_that_is_planned_and_stays_so_if_it_is_sent_again():
    series = Series()
    run, later = series.run("run", 0, 9), series.run("later", 12, 12)
    series.put(run, later, series.turn("a", 1), series.turn("b", 5))
    planned = series.turn("planned", 3, "planned")
    series.put(planned, run)
    owners = {0: ["run"], 1: ["a"], 2: ["run"], 3: ["planned"], 5: ["b"], 12: ["later"]}
    assert series.owners() == owners


def test_overlaps_are_settled_in_a_series_that_has_left_the_configuration():
    series = Series()
    for each in (series.turn("a", 1), series.run("run", 0, 3), series.turn("b", 3)):
        Store(series.database).put(CatalogueRecord(each))
    assert series.owners() == {0: ["run"], 1: ["a"], 2: ["run"], 3: ["b"]}


def test_other_series_and_other_cameras_are_left_alone():
    series = Series()
    others = series.turn("a", 0, series="x"), series.turn("b", 0, instrument="camera2")
    series.put(series.run("run", 0, 0), *others)
    assert series.owners() == {0: ["run", "b", "a"]}


@pytest.mark.parametrize("daylight", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_each_turn_goes_to_the_first_of_its_most_telling_records(seed, daylight):
    chance, series = random.Random(seed), Series(daylight)
    best = {}
    for name in map(str, range(30)):
        first = last = chance.randrange(45)
        weight = chance.randrange(3)
        if weight == 2 and best.get(first, (0,))[0] == 2:
            continue
        if weight:
            series.put(series.turn(name, first, files=[f"/{name}"] * (weight - 1)))
        else:
            last += chance.randrange(15)
            series.put(series.run(name, first, last))
        for number in range(first, last + 1):
            if weight > best.get(number, (-1,))[0]:
                best[number] = weight, name
    assert series.owners() == {number: [name] for number, (_, name) in best.items()}
    days = series.history(summary=True).days.values()
    assert sum(map(Counter, days), Counter()) == {"missed": len(best)}


@pytest.mark.parametrize("is_run_first", [False, True])
def test_files_that_are_found_take_their_turns_out_of_a_run(is_run_first):
    series = Series()
    series.put(*[series.run("run", 0, 3)] * is_run_first)
    only_one_is_a_turn = (
        (0, 0, "raw", "/other"),
        (1, 0.1, "raw", ""),
        (2, 100, "raw", ""),
        (3, 0, "stack", ""),
    )
    for number, late_s, kind, folder in only_one_is_a_turn:
        files = [f"{folder}/{series.starts_s[number]:.0f}.c1.raw"]
        found = series.turn(str(number), number, "complete", series="", kind=kind, files=files)
        found = replace(found, due_s=found.due_s + late_s)
        Store(series.database, [series.camera]).restore(CatalogueRecord(found, is_found=True))
    series.put(series.run("run", 0, 3))
    runs = series.history(results=("missed",)).jobs
    assert [(run.due_s, run.turns) for run in runs] == [
        (series.starts_s[2], 2),
        (series.starts_s[0], 1),
    ]


def test_a_found_turn_keeps_its_series_when_it_is_found_again_without_the_table():
    series = Series()
    found = series.turn("a", 1, "complete", series="", files=[f"/{series.starts_s[1]:.0f}.c1.raw"])
    for cameras in [series.camera], []:
        Store(series.database, cameras).restore(CatalogueRecord(found, is_found=True))
    assert [each.series for each in series.history().jobs] == [series_name(series.repeat)]
