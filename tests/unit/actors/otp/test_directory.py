import pytest

from pixelyard.actors.otp.directory import ActorDirectory
from pixelyard.protocol.wire.codec import decode, encode
from pixelyard.protocol.wire.messages import MONITOR, ActorStatus, Inject, KeepState, Problem
from support.fake_actor import FakeActor

MESSAGE = Inject("x")


class Route:
    def __init__(self):
        self.sent = []

    def __call__(self, address, data):
        self.sent.append((address, decode(data)))
        return True


def test_a_name_leads_to_a_local_actor_then_a_process_then_the_parent():
    actor, process, parent = FakeActor(), Route(), Route()
    directory = ActorDirectory(parent)
    directory.local_actors["array1/process"] = actor
    directory.routes["array1"] = process
    for address in ("array1/process", "array1/router", "array10"):
        assert directory.tell(address, MESSAGE)
    assert actor.received == [MESSAGE]
    assert process.sent == [("array1/router", MESSAGE)]
    assert parent.sent == [("array10", MESSAGE)]


def test_a_restarting_actor_is_not_looked_for_in_the_parent():
    parent = Route()
    directory = ActorDirectory(parent)
    directory.record(ActorStatus("array1", "", 0, "restarting"))
    assert not directory.tell("array1", MESSAGE)
    assert parent.sent == []


def test_only_the_absent_monitors_messages_are_kept():
    directory = ActorDirectory()
    assert not directory.tell("nobody", MESSAGE)
    assert not directory.tell(MONITOR, MESSAGE)
    assert list(directory.waiting_for_monitor) == [encode(MESSAGE)]


def test_kept_state_is_also_sent_to_the_parent():
    parent = Route()
    directory = ActorDirectory(parent)
    directory.keep("camera1", b"state")
    assert directory.kept == {"camera1": b"state"}
    assert parent.sent == [("", KeepState("camera1", b"state"))]


def test_statuses_have_their_node_and_local_actors_present_figures():
    directory = ActorDirectory(node="here")
    directory.local_actors["near"] = FakeActor()
    directory.record(ActorStatus("near", "", 0, "running"))
    directory.record(ActorStatus("far", "", 0, "running", node="there"))
    directory.tell("near", MESSAGE)
    near, far = directory.statuses()
    assert (near.node, near.inbox, near.gauges, near.lost) == (
        "here",
        1,
        {"frames": 7},
        {"late": 1},
    )
    assert (far.node, far.gauges) == ("there", {})
    assert directory.changed.is_set()


@pytest.mark.parametrize("method", ["gauges", "problems"])
def test_figures_that_cannot_be_read_are_a_warning_and_spare_the_other_actors(method):
    def fail():
        raise RuntimeError("changed size")

    directory = ActorDirectory()
    for name in ("faulty", "sound"):
        directory.local_actors[name] = FakeActor()
        directory.record(ActorStatus(name, "", 0, "running"))
    setattr(directory.local_actors["faulty"], method, fail)
    faulty, sound = directory.statuses()
    text = "its figures cannot be read: RuntimeError: changed size"
    assert faulty.problems == [Problem("faulty", "figures", text)]
    assert faulty.lost == {"late": 1}
    assert (sound.gauges, sound.problems) == ({"frames": 7}, [])


def test_gauges_that_cannot_be_read_hide_no_failure():
    dead = Problem("camera1", "camera", "no frames", is_failure=True)
    actor = FakeActor()
    actor.problems = lambda: [dead]
    actor.gauges = lambda: {"fps": 1 / 0}
    directory = ActorDirectory()
    directory.local_actors["camera1"] = actor
    directory.record(ActorStatus("camera1", "", 0, "running"))
    (status,) = directory.statuses()
    assert [problem.kind for problem in status.problems] == ["camera", "figures"]
