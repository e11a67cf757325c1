"""Unit tests mirror the source. They start no thread, and never wait."""

import secrets
import threading
import time

import pytest

from pixelyard.drivers.ipc.namespace import sweep
from support.clock import FakeClock


@pytest.fixture(autouse=True)
def no_threads_or_waiting(monkeypatch):
    def refuse(*_, **__):
        pytest.fail("a unit test may not start a thread, or sleep")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    monkeypatch.setattr(time, "sleep", refuse)


@pytest.fixture
def clock(monkeypatch, no_threads_or_waiting):
    """Takes the place of the `time` module's clocks. Sleeping moves it on."""
    fake = FakeClock()
    for name in ("time", "monotonic", "monotonic_ns", "sleep"):
        monkeypatch.setattr(time, name, getattr(fake, name))
    return fake


@pytest.fixture
def system():
    """A system's name, whose shared memory is removed afterwards."""
    name = f"t{secrets.token_hex(5)}"
    yield name
    sweep(name)
