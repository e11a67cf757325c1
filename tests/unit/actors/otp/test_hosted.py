"""The loop that sends a child process's heartbeats and watches for stuck actors."""

import pytest

from pixelyard.actors.otp import hosted
from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.actors.otp.directory import ActorDirectory
from pixelyard.protocol.errors import ConfigError, DeviceError
from pixelyard.protocol.wire.messages import ExitReason
from support.fake_actor import FakeActor


def watch(stuck_at_each_heartbeat, error=None):
    """The top actor ends, with `error`, after the last of the heartbeats."""
    directory = ActorDirectory()
    top = Actor(Context("top", directory))
    worker = directory.local_actors["worker"] = FakeActor()
    script = list(stuck_at_each_heartbeat)

    class Link:
        def send(self, address, data):
            worker.is_stuck = script.pop(0)
            directory.changed.set()  # so that the loop does not wait
            if not script:
                top.error = error
                top.ended.set()

    directory.changed.set()
    return hosted._watch(top, directory, Link(), lambda: None)


def test_a_stuck_actor_ends_the_process():
    assert watch([False, True, True, False]) == ExitReason("worker is stuck")


def test_an_actor_that_recovers_does_not():
    assert watch([True, False, True, False]) == ExitReason("")


@pytest.mark.parametrize(("kind", "fatal"), [(ConfigError, True), (DeviceError, False)])
def test_the_exit_says_whether_a_restart_could_help(kind, fatal):
    assert watch([False], kind("why")) == ExitReason("why", fatal)
