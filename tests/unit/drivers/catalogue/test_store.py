import random
from collections import Counter

import pytest

from pixelyard.drivers.catalogue import database
from pixelyard.drivers.catalogue.rebuild.salvage import salvage
from pixelyard.drivers.catalogue.store import Store
from pixelyard.protocol.jobs import history as h
from pixelyard.protocol.jobs.history_records import CatalogueRecord
from support.catalogue import DAY, MIDNIGHT_S, ask, job, store, stored


@pytest.fixture
def path(tmp_path):
    return tmp_path / "what? #100%" / "catalogue.sqlite"


def test_only_a_final_record_replaces_a_final_one(path):
    store(path, job("a", result="planned"), job("a", result="partial"), job("a", result="running"))
    assert stored(path) == [("a", "partial")]
    store(path, job("a"))
    assert ask(path, summary=True).days == {DAY: {"complete": 1}}
    store(path, job("a", turns=0))
    assert (stored(path), ask(path, summary=True).days) == ([], {})
    store(path, job("a", result="planned"))
    assert stored(path) == [("a", "planned")]


@pytest.mark.parametrize("found_first", [True, False])
def test_a_job_that_is_both_found_and_recorded_appears_once(path, found_first):
    both = [(job("found", files=["/d/b"]), True), (job("live", files=["/d/a", "/d/b"]), False)]
    first, second = both if found_first else both[::-1]
    store(path, first[0], is_found=first[1])
    assert stored(path, held=[CatalogueRecord(*second)]) == [("live", "complete")]
    store(path, second[0], is_found=second[1])
    assert stored(path) == [("live", "complete")]
    assert ask(path, summary=True).days == {DAY: {"complete": 1}}


@pytest.mark.parametrize("found_first", [True, False])
def test_two_files_of_one_name_are_two_jobs_and_two_paths_to_one_file_are_one(
    path, tmp_path, found_first
):
    for folder in ("turns", "asked"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "snap").touch()
    (tmp_path / "link").symlink_to("turns")
    names = ["turns", "asked", "link"]
    for name in reversed(names) if found_first else names:
        store(path, job(name, files=[str(tmp_path / name / "snap")]), is_found=name != "turns")
    assert {name for name, _ in stored(path)} == {"turns", "asked"}


def test_a_job_that_is_found_again_under_another_id_appears_once(path):
    store(path, job("first", files=["/d/a"]), is_found=True)
    store(path, job("again", files=["/d/a"]), is_found=True)
    assert stored(path) == [("first", "complete")]
    store(path, job("namesake", files=["/e/a"]), job("later", 9, files=["/d/a"]), is_found=True)
    assert {name for name, _ in stored(path)} == {"first", "namesake", "later"}


def test_the_images_of_a_running_sequence_are_not_found_as_another(path):
    store(path, job("live", result="running", kind="sequence"))
    with database.writing(path) as opened:
        Store(opened).restore(
            CatalogueRecord(job("found", 1, "partial", kind="sequence"), is_found=True)
        )
    assert stored(path) == [("live", "running")]


def test_every_query_agrees_with_a_plain_search(path):
    chance = random.Random(1)
    instruments, kinds, results = ("camera1", "camera2"), ("raw", "stack"), ("complete", "missed")

    def any_job(number):
        after_s, turns = chance.randrange(100) * 3600, chance.choice([0, 1, 1, 1, 40])
        return job(
            str(number),
            after_s,
            chance.choice(results),
            instrument=chance.choice(instruments),
            kind=chance.choice(kinds),
            turns=turns,
            last_due_s=MIDNIGHT_S + after_s + (turns - 1) * 1800,
        )

    on_disk, held = [any_job(n) for n in range(1200)], [any_job(n) for n in range(1150, 1250)]
    store(path, *on_disk)
    truth = {(each.id, each.instrument): each for each in on_disk + held}.values()
    for _ in range(40):
        since_s, until_s = sorted(MIDNIGHT_S + chance.randrange(-40, 280) * 1800 for _ in "ab")
        asked = {"since_s": since_s, "until_s": until_s, "limit": chance.choice([3, 600, 2000])}
        for name, names in {"instruments": instruments, "kinds": kinds, "results": results}.items():
            asked[name] = tuple(chance.sample(names, chance.randrange(3)))
        jobs, counts = [], Counter()
        for each in filter(h.Query(**asked | {"since_s": 0}).matches, truth):
            times = [each.due_s + turn * 1800 for turn in range(each.turns)]
            days = [int(at // h.DAY_S) for at in times if since_s <= at < until_s]
            counts.update((day, each.result) for day in days)
            jobs += [each] if days else []
        jobs.sort(key=h.position_of, reverse=True)
        entries = [CatalogueRecord(each) for each in held]
        answer = ask(path, entries, **asked)
        assert answer.jobs == jobs[: asked["limit"]]
        assert answer.has_more == (len(jobs) > asked["limit"])
        assert ask(path, entries, summary=True, **asked).days == h.nested_by_day(counts)


@pytest.mark.parametrize("damage", ["hole", "end"])
def test_most_of_a_damaged_file_is_salvaged(path, damage):
    store(path, *(job(f"job{number}", number, series="x" * 500) for number in range(2000)))
    with open(path, "r+b") as file:
        if damage == "hole":
            file.seek(100 * 4096)
            file.write(b"\xff" * 5 * 4096)
        else:
            file.truncate(path.stat().st_size - 10 * 4096)
    assert 1800 < len(list(salvage(path))) < 2000
