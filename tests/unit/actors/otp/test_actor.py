import pytest

from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.actors.otp.directory import ActorDirectory
from pixelyard.protocol.wire.messages import Inject


@pytest.fixture
def actor():
    return Actor(Context("a", ActorDirectory()))


def test_an_actor_is_stuck_only_while_one_message_takes_too_long(actor, clock):
    seen = []

    def slow_job():
        for seconds in (7.5, 1):
            clock.sleep(seconds)
            seen.append(actor.stuck())

    assert not actor.stuck()
    actor.on_receive(slow_job)
    assert seen == [False, True]
    clock.sleep(100)
    assert not actor.stuck()


def test_an_unknown_message_raises(actor):
    with pytest.raises(TypeError, match="a cannot handle Inject"):
        actor.receive(Inject("x"))
