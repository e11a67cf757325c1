from unittest.mock import Mock

import pytest

from pixelyard.actors.core.monitor import ErrorState
from pixelyard.actors.nodes.hub import HubActor, is_skewed
from pixelyard.actors.nodes.uplink import UplinkGateway
from pixelyard.actors.otp.actor import Context
from pixelyard.actors.otp.directory import ActorDirectory
from pixelyard.protocol.config.system import Config, NodeConfig
from pixelyard.protocol.wire.codec import encode
from pixelyard.protocol.wire.messages import DISPATCHER, MONITOR, Call, Origin, Reply, Stop
from pixelyard.protocol.wire.nodes import (
    Channel,
    FetchPiece,
    ForActor,
    NodeStatus,
    Preview,
    ReadPiece,
)
from support.fake_actor import FakeActor

ORIGIN = Origin("gateway/queue", "client")


def make(kind, here, tmp_path):
    """An end of the link with no socket, and its monitor and dispatcher."""
    nodes = (NodeConfig(name="near", address="127.0.0.1:1"), NodeConfig(name="far"))
    config = Config(node=nodes, here=here, data_dir=str(tmp_path), fault_injection=True)
    directory = ActorDirectory()
    directory.local_actors |= {MONITOR: FakeActor(), DISPATCHER: FakeActor()}
    actor = kind(Context("link", directory), config, ErrorState())
    actor._wire = Mock()
    return actor, directory.local_actors[MONITOR], directory.local_actors[DISPATCHER]


@pytest.mark.parametrize("stray", [Stop(final=True), Preview("camera9", {}, b"")])
def test_the_hub_warns_of_a_stray_message_and_takes_the_rest(stray, tmp_path):
    hub, monitor, dispatcher = make(HubActor, "near", tmp_path)
    far = Channel("far")
    far.put(stray)
    far.put(Reply(ORIGIN, 1, "done"))
    hub._take_envelope(b"connection", "far", encode(far.envelope(0)))
    assert "out of place" in monitor.received[-1].text
    assert [reply.text for reply in dispatcher.received] == ["done"]


@pytest.mark.parametrize("stray", [Stop(final=True), ForActor(DISPATCHER, encode(Stop(True)))])
def test_a_node_warns_of_a_stray_message_and_takes_the_rest(stray, tmp_path, clock):
    uplink, monitor, dispatcher = make(UplinkGateway, "far", tmp_path)
    near = Channel("near")
    near.open(uplink._channel.envelope(clock.monotonic()))
    near.put(stray)
    near.put(ForActor("camera1", encode(Call(ORIGIN, "camera", "ping"))))
    uplink._take_envelope(encode(near.envelope(0)))
    assert "out of place" in monitor.received[-1].text
    assert [relay.target for relay in dispatcher.received] == ["camera1"]


def test_a_clock_is_skewed_only_beyond_doubt_and_must_come_well_back():
    assert is_skewed(-0.0006, 0, was_skewed=False)
    assert not is_skewed(0.0006, 0.0004, was_skewed=False)
    assert is_skewed(0.0004, 0, was_skewed=True)
    assert not is_skewed(0.0002, 0, was_skewed=True)


def test_a_node_that_is_absent_or_too_old_is_never_asked_for_a_file(tmp_path):
    hub, _, asker = make(HubActor, "near", tmp_path)
    fetch = FetchPiece("far", ReadPiece(1, "/data/a.raw", 0, 10), DISPATCHER)
    hub.receive(fetch)
    assert asker.received[-1].error == "node far is unreachable"
    released_status = NodeStatus([], "", 0, 0, 0)
    hub._take_envelope(b"connection", "far", encode(Channel("far").envelope(0, released_status)))
    hub._wire.reset_mock()
    hub.receive(fetch)
    assert "older pixelyard" in asker.received[-1].error
    hub._wire.send.assert_not_called()
