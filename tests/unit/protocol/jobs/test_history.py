import math

import pytest

from pixelyard.protocol.commands.table import parse_command
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.jobs.history import DAY_S, Position, Query, turns_by_day
from pixelyard.protocol.jobs.history_command import command_of, parse_time, query_of
from pixelyard.protocol.jobs.history_records import is_same_job, within_limits
from support.catalogue import DAY, MIDNIGHT_S, job

HOURLY = job("run", -7200, "missed", turns=30, last_due_s=MIDNIGHT_S + 27 * 3600, frames_due=300)


def test_a_run_of_turns_is_shared_among_its_days():
    assert turns_by_day(HOURLY) == {DAY - 1: 2, DAY: 24, DAY + 1: 4}
    assert turns_by_day(HOURLY, MIDNIGHT_S + 1, MIDNIGHT_S + 3 * 3600) == {DAY: 2}


def test_a_name_that_is_used_again_is_another_job():
    found = job("found", files=["/data/a.raw"])
    assert is_same_job(found, job("a", files=["/data/a.raw"]))
    assert is_same_job(found, job("a", files=["/link/a.raw"]))
    assert not is_same_job(found, job("a", 600, files=["/data/a.raw"]))
    assert not is_same_job(found, job("a", -600, files=["/other/a.raw"]))


def test_absurd_numbers_are_brought_within_limits():
    tamed = within_limits(job("a", math.nan, frames_due=2**70, last_due_s=math.inf, turns=-1))
    assert (tamed.due_s, tamed.turns) == (0, 0)
    assert tamed.frames_due < 2**63 and math.isfinite(tamed.last_due_s)


def test_a_query_survives_being_a_command():
    before = Position(MIDNIGHT_S + 0.1, "an {odd id", "camera1")
    query = Query(("camera1", "array2"), ("missed",), ("raw",), 0.5, MIDNIGHT_S, 7, before, True)
    assert query_of(parse_command(command_of(query)).arguments["changes"]) == query


@pytest.mark.parametrize(
    ("word", "after_s"),
    [
        ("2024-10-04", 0),
        ("2024-10-04T03:00+02:00", 3600),
        ("1728000001.5", 1.5),
        ("3d", -3 * DAY_S),
        ("1.5h", -5400),
    ],
)
def test_times(word, after_s):
    assert parse_time(word, MIDNIGHT_S) == MIDNIGHT_S + after_s


@pytest.mark.parametrize("word", ["", "nan", "inf", "-3d", "2024-13-01", "yesterday"])
def test_what_is_not_a_time(word):
    with pytest.raises(CommandError, match="is not a time"):
        parse_time(word, 0)
