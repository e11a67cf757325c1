import random

import pytest

from pixelyard.actors.alerts.faults import FaultTracker
from pixelyard.actors.alerts.summary import job_lines, summary
from pixelyard.drivers.catalogue.queries import history_of
from pixelyard.protocol.config.alerts import AlertsConfig
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.jobs.job import Job
from pixelyard.protocol.wire.messages import Problem

DOWN = Problem("camera1", "down", "unplugged", True)
STARTING = Problem("camera1", "starting", "starting", True)
JOB = Problem("camera1", "job", "the latest job was missed")
SPACE = Problem("disk", "space", "9 MB free")


def told(*spells):
    """The second and level of each message, through spells of some seconds and their problems."""
    tracker, now_s, messages = FaultTracker(300, {}), 0, []
    for seconds, *problems in spells:
        for _ in range(seconds // 10):
            now_s += 10
            messages += [(now_s, notice.level) for notice in tracker.observe(problems, 10)]
    return messages


def test_a_brief_fault_tells_nobody():
    assert told((290, DOWN), (400,), (290, DOWN), (400,)) == []


def test_a_dead_camera_is_one_fault_until_its_next_job_is_complete():
    spells = (200, DOWN), (100, STARTING), (9000, DOWN), (1800, JOB), (900,)
    assert told(*spells) == [(310, "failure"), (11_400, "success")]


def test_frames_that_are_being_lost_are_one_fault_with_their_outage_or_their_job():
    losing = Problem("camera1", "losing", "frames of a.raw are being lost")
    assert told((900, DOWN), (400, losing), (900,)) == [(310, "failure"), (1600, "success")]
    assert told((900, losing), (400, JOB), (900,)) == [(310, "warning"), (1600, "success")]


def test_a_full_disk_and_the_jobs_that_it_costs_are_one_fault():
    full = Problem("camera1", "disk", "cannot write")
    assert told((900, JOB, full), (600, JOB), (900,)) == [(310, "warning"), (1800, "success")]


def test_a_standing_warning_hides_no_failure():
    levels = [level for _, level in told((900, JOB, SPACE), (900, DOWN, SPACE), (900, SPACE))]
    assert sorted(levels) == ["failure", "success", "success", "warning", "warning"]


@pytest.mark.parametrize("seed", range(5))
def test_however_it_flaps(seed):
    chance = random.Random(seed)
    spells = [(chance.randint(2, 29) * 10, *[DOWN] * (n % 2)) for n in range(1000)]
    assert [level for _, level in told(*spells, (300,))] == ["failure", "success"]


def test_a_fault_that_keeps_coming_back_must_stay_away_longer():
    messages = told(*[(600, DOWN), (900,)] * 500, (9000,))
    assert [level for _, level in messages] == ["failure", "success"] * 2


def test_the_summary_is_of_the_day_before_its_time():
    due_s = AlertsConfig(("x",), summary_at="7:30").last_summary_s(10 * 86400 + 3600)
    assert due_s == 9 * 86400 + 27_000
    results = {-90_000: "missed", -80_000: "partial", -9: "complete", -1: "complete", 1: "missed"}
    jobs = [Job(str(s), "camera1", "raw", "", due_s + s, result) for s, result in results.items()]
    lines = job_lines(lambda query: history_of(jobs, query), ["camera1", "camera2"], due_s)
    assert summary(Config(), lines, [], [SPACE]).body.split("\n") == [
        "camera1: 2 complete, 1 partial",
        "camera2: no jobs",
        "disk: the free space is not known",
        "disk: 9 MB free",
    ]
