import signal
from contextlib import nullcontext

import pytest

from pixelyard.actors.system import System
from pixelyard.drivers.host.systemd import Notifier
from pixelyard.protocol.config.system import Config
from pixelyard.tools.operate import run
from support.fake_actor import FakeActor


def system_with(*actors):
    system = System(Config(name="unit"))
    system.directory.local_actors |= {str(at): actor for at, actor in enumerate(actors)}
    return system


def test_one_stuck_actor_makes_the_system_unhealthy():
    assert system_with(FakeActor(), FakeActor()).is_healthy()
    assert not system_with(FakeActor(), FakeActor(is_stuck=True)).is_healthy()


@pytest.mark.parametrize(("is_stuck", "expected_pings"), [(False, 1), (True, 0)])
def test_systemd_is_pinged_only_while_the_system_is_healthy(is_stuck, expected_pings, monkeypatch):
    system = system_with(FakeActor(is_stuck))
    system.running = lambda: nullcontext(system)
    system.wait = lambda is_over: is_over()
    pings = []
    monkeypatch.delenv("NOTIFY_SOCKET", raising=False)
    monkeypatch.setattr(Notifier, "alive", lambda self: pings.append(self))
    monkeypatch.setattr(run, "System", lambda *_: system)
    monkeypatch.setattr(run, "configure_logging", lambda *_: None)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    run.serve(system.config)
    assert len(pings) == expected_pings
