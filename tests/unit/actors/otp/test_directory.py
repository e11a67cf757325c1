from pixelyard.actors.otp.directory import ActorDirectory
from pixelyard.protocol.codec import decode, encode
from pixelyard.protocol.messages import MONITOR, ActorStatus, Inject, KeepState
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
