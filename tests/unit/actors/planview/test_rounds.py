import pytest
from msgspec.structs import replace

from pixelyard.actors.planview import rounds as module
from pixelyard.actors.planview.rounds import CameraCondition, PlanViewRounds, missed_job
from pixelyard.protocol.config.system import CameraConfig, Config, RepeatConfig
from pixelyard.protocol.geometry.planview import PlanViewConfig
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import Job
from support.clock import START_EPOCH_S

TURN_S = (int(START_EPOCH_S) // 1800 + 1) * 1800


def station(every_minutes=30, **plan):
    collect = (RepeatConfig("products", 10, every_minutes),)
    cameras = tuple(CameraConfig(number, "sim", collect=collect) for number in (1, 2))
    return PlanViewRounds(Config(camera=cameras, planview=PlanViewConfig(**plan)))


def products(camera, due_s=1000, result="complete", frames=10, cause=None):
    names = [f"{due_s}.c{camera}.snap.jpg", f"{due_s + 1}.c{camera}.timex.jpg"][:frames]
    files = [f"/d/{camera}/{name}" for name in names if result in ("complete", "partial")]
    facts = f"{camera}-{due_s}", f"camera{camera}", "products", "/d", due_s, result, cause
    return Job(*facts, frames_due=frames, frames_written=frames * bool(files), files=files)


def orders(rounds, now_s, dead=(), condition=CameraCondition.DOWN):
    """Take every order, and answer it."""
    rounds.close_rounds(now_s, lambda name: condition if name in dead else CameraCondition.WORKING)
    taken = []
    while order := rounds.order_to_send(now_s):
        taken.append(order.round)
        rounds.note(missed_job(order, None), now_s)
    return taken


def test_it_is_ordered_once_as_soon_as_all_have_delivered():
    rounds = station(kinds=("snap", "timex"))
    rounds.note(products(1), 0)
    assert not orders(rounds, 0)
    rounds.note(products(2, 1001), 0)
    snap, timex = orders(rounds, 0)
    assert (snap.stem, timex.stem, timex.missing) == ("1000.cx.snap", "1001.cx.timex", [])
    assert timex.images == {1: "/d/1/1001.c1.timex.jpg", 2: "/d/2/1002.c2.timex.jpg"}
    rounds.note(products(1), 5)
    assert not orders(rounds, 100)


def test_a_working_camera_is_waited_for_and_a_dead_one_only_briefly():
    rounds = station()
    rounds.note(products(2, result="running"), 0)
    rounds.note(products(1), 0)
    assert not orders(rounds, 9, dead=["camera2"])
    assert not orders(rounds, 300)
    (round,) = orders(rounds, 300, dead=["camera2"])
    assert (round.missing, round.cause.kind) == ([2], CauseKind.CAMERA_FAILED)
    rounds.note(products(2), 400)
    assert not orders(rounds, 500)


def test_a_silent_camera_is_missing_only_if_it_is_dead(clock):
    for dead, missing in ((["camera2"], [2]), ([], [])):
        rounds = station()
        rounds.note(products(1, TURN_S), 0)
        assert [each.missing for each in orders(rounds, 10, dead)] == [missing]


@pytest.mark.parametrize("due_s", [TURN_S - 3600, TURN_S + 60], ids=["earlier run", "no turn"])
def test_a_dead_camera_that_was_not_asked_is_not_missing(clock, due_s):
    rounds = station()
    rounds.note(products(1, due_s), 0)
    assert [each.missing for each in orders(rounds, 10, ["camera2"])] == [[]]


@pytest.mark.parametrize(("frames", "missing"), [(10, [2]), (1, [])])
def test_a_dead_camera_owes_what_it_had_planned(frames, missing):
    rounds = station()
    rounds.note(products(2, result="planned", frames=frames), 0)
    rounds.note(products(1), 0)
    assert [each.missing for each in orders(rounds, 10, ["camera2"])] == [missing]


@pytest.mark.parametrize(
    ("condition", "missing"), [(CameraCondition.DOWN, [2]), (CameraCondition.NO_FRAMES, [])]
)
def test_a_script_is_taken_to_have_asked_a_camera_that_could_not_hear(clock, condition, missing):
    rounds = station()
    for job in (products(1, TURN_S + 60), products(2, TURN_S + 60), products(1, TURN_S + 120)):
        rounds.note(job, 0)
    assert [each.missing for each in orders(rounds, 10, ["camera2"], condition)] == [[], missing]


def test_a_mistyped_request_is_no_part_of_a_round():
    rounds = station()
    mistyped = products(1, 999, "refused", cause=Cause(CauseKind.BAD_REQUEST))
    for job in (mistyped, products(2), products(1)):
        rounds.note(job, 0)
    assert [sorted(each.images) for each in orders(rounds, 10)] == [[1, 2]]


def test_a_round_with_no_image_keeps_its_cause():
    rounds = station(cameras=(2,))
    rounds.note(products(2, result="missed", cause=Cause(CauseKind.DISK_FULL)), 0)
    (round,) = orders(rounds, 0)
    assert (round.images, round.cause.kind) == ({}, CauseKind.DISK_FULL)


def test_an_early_refusal_does_not_cost_the_other_cameras_their_plan_view():
    rounds = station()
    rounds.note(products(2, result="refused", cause=Cause(CauseKind.DISK_FULL)), 0)
    assert [each.images for each in orders(rounds, 10)] == [{}]
    rounds.note(products(1, result="running"), 600)
    rounds.note(products(1), 900)
    assert [(list(each.images), each.missing) for each in orders(rounds, 900)] == [([1], [2])]


def test_a_snap_or_a_cancelled_collection_owes_no_timex():
    rounds = station()
    rounds.note(products(1, frames=1), 0)
    rounds.note(products(2, result="cancelled"), 0)
    rounds.note(replace(products(1, 5000, "missed"), turns=40), 0)
    assert not orders(rounds, 100)


def test_quick_turns_are_not_mixed():
    rounds = station(every_minutes=2 / 60)
    for job in (products(1, 1000), products(2, 1002), products(1, 1002)):
        rounds.note(job, 0)
    assert [sorted(each.images) for each in orders(rounds, 10)] == [[1], [1, 2]]


def test_every_order_is_sent_again_or_ends_as_missed():
    rounds = station(cameras=(1,))
    count = module.MAX_WAITING_ORDERS + 3
    for turn in range(count):
        rounds.note(products(1, 1000 * turn), 0)
    rounds.close_rounds(0, lambda _: CameraCondition.WORKING)
    ended = list(rounds.give_up(0))
    assert [job.cause.kind for job in ended] == [CauseKind.FELL_BEHIND] * 3
    first = rounds.order_to_send(0)
    assert (rounds.order_to_send(1), rounds.order_to_send(3)) == (None, first)
    ended += rounds.give_up(module.GIVE_UP_S + 1)
    assert ended[-1].id == first.id
    ended += rounds.shut_down()
    assert len({job.id for job in ended if job.result == "missed"}) == len(ended) == count
