import pytest
from msgspec.structs import replace

from pixelyard.actors.catalogue.tally import JobTally
from pixelyard.actors.health.problems import Health
from pixelyard.protocol.camera.repeats import series_name
from pixelyard.protocol.config.system import ArrayConfig, CameraConfig, Config, RepeatConfig
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import Job
from pixelyard.protocol.wire.messages import ActorStatus, Problem

HOURLY = RepeatConfig("raw", 5, every_minutes=60)
CONFIG = Config(array=(ArrayConfig(1, "sim"),), camera=(CameraConfig(1, "sim", collect=(HOURLY,)),))
NAMES = ("monitor", "array1", "camera1", "camera1/process", "camera1/capture", "camera1/raw")
MISSED = Job("a", "camera1", "raw", "a.raw", 0, "missed", Cause(CauseKind.DISK_FULL), ended_s=10)


def actor(name, state="running", **more):
    return ActorStatus(name, "", 0, state, **more)


def health(*changed, error="", jobs=(), now_s=20):
    statuses = {each.name: each for each in (*map(actor, NAMES), *changed)}
    tally = JobTally()
    for job in jobs:
        tally.count(job)
    return Health(CONFIG, statuses.values(), error, tally.snapshot(), now_s)


def kinds(found):
    return [(problem.subject, problem.kind) for problem in found.problems]


def test_one_failure_that_is_over_is_well():
    assert health(actor("camera1/capture", cause="glitch", restarts=1, failures=1)).state == "well"


@pytest.mark.parametrize("state", ["restarting", "starting", "running"])
def test_a_failing_camera_is_one_problem_at_every_stage_of_a_retry(state):
    demon = actor("camera1", problems=[Problem("camera1", "camera", "no frames", True)])
    found = health(demon, actor("camera1/capture", state, cause="gone", failures=7), jobs=[MISSED])
    assert found.problems == [Problem("camera1", "down", "gone (failed 7 times)", True)]
    assert (found.is_working("camera1"), found.is_working("array1")) == (False, True)


def test_lost_frames_are_left_out_while_a_failure_explains_them():
    recorder = actor("camera1/raw", problems=[Problem("camera1", "losing", "frames of a.raw")])
    assert kinds(health(recorder)) == [("camera1", "losing")]
    down = actor("camera1/capture", "restarting", cause="gone", failures=1)
    assert kinds(health(recorder, down)) == [("camera1", "down")]


def test_the_cause_is_that_of_the_actor_that_failed():
    bystander = actor("camera1", "restarting", cause="recorder restarted")
    found = health(bystander, actor("camera1/raw", "restarting", cause="bug", failures=1))
    assert found.problems[0].text == "bug (failed once)"


def test_an_instrument_that_has_never_started_is_not_working():
    assert kinds(Health(CONFIG, [], "", {}, 0)) == [("array1", "starting"), ("camera1", "starting")]


def test_error_stops_the_arrays_only():
    found = health(error="array1: aborted")
    assert (found.is_working("array1"), found.is_working("camera1")) == (False, True)


def test_a_destination_can_fail_its_instrument():
    hung = Problem("camera1/raw", "hung", "a write has hung", True)
    assert not health(actor("camera1/raw", problems=[hung])).is_working("camera1")


def test_modules_and_gateways_only_warn():
    names = ("camera1.focus", "camera1.focus/process", "gateway/web")
    found = health(*(actor(name, "restarting", cause="bug") for name in names))
    assert found.state == "warning"
    assert kinds(found) == [("camera1.focus", "down"), ("gateway/web", "down")]


def test_a_lost_node_is_one_problem_and_one_for_each_instrument():
    names = ("node/far", "node/far/disk", "camera1", "camera1/raw")
    stale = [Problem("disk", "space", "low")]
    lost = [actor(name, "unreachable", node="far", problems=stale) for name in names]
    assert kinds(health(*lost)) == [("camera1", "unreachable"), ("node/far", "unreachable")]


def test_a_node_has_its_own_clock_and_disk():
    node = actor("node/far", node="far", gauges={"offset_ms": -9.0, "round_trip_ms": 1.0})
    disk = actor("node/far/disk", node="far", problems=[Problem("disk", "space", "low")])
    assert kinds(health(node, disk)) == [("node/far", "clock"), ("node/far/disk", "space")]
    assert not health(replace(node, gauges={"offset_ms": 9.0, "round_trip_ms": 20.0})).problems


def test_a_series_warns_until_its_next_complete_job():
    missed = replace(MISSED, series=series_name(HOURLY))
    assert "disk full" in health(jobs=[missed], now_s=1e6).problems[0].text
    assert health(jobs=[missed, replace(missed, id="b", result="complete")]).state == "well"


@pytest.mark.parametrize(
    "job",
    [
        MISSED,
        replace(MISSED, series="edited"),
        replace(MISSED, instrument="camera9", series=series_name(HOURLY)),
    ],
    ids=["commanded", "series edited", "camera removed"],
)
def test_a_job_that_no_turn_will_follow_warns_for_an_hour(job):
    states = [health(jobs=[job], now_s=now_s).state for now_s in (3600, 3700, -9000)]
    assert states == ["warning", "well", "well"]
