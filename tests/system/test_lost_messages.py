"""A message that meets a restart must not leave anybody waiting for ever."""

import queue
import secrets

import pytest

from pixelyard.actors.otp.actor import Context
from pixelyard.actors.otp.directory import ActorDirectory
from pixelyard.actors.otp.supervisor import launch
from pixelyard.actors.tree import root_supervisor
from pixelyard.drivers.ipc.namespace import claimed
from pixelyard.protocol.array.messages import ArrayFault
from pixelyard.protocol.config.system import ArrayConfig, CameraConfig, Config
from pixelyard.protocol.wire.codec import decode, encode
from pixelyard.protocol.wire.messages import MONITOR, Call, Inject, Origin, Request, Stop
from support import until

ORIGIN = Origin("asker", "test")


class Asker(queue.SimpleQueue):
    def deliver(self, data):
        self.put(decode(data))
        return True


@pytest.fixture
def directory(tmp_path):
    name, directory = f"t{secrets.token_hex(5)}", ActorDirectory()
    instruments = {"camera": (CameraConfig(1, "sim"),), "array": (ArrayConfig(1, "sim"),)}
    config = Config(name=name, data_dir=str(tmp_path), **instruments)
    directory.local_actors["asker"] = Asker()
    with claimed(name):
        top = launch(root_supervisor(Context("root", directory), config), "running")
        for one in config.instruments():
            until(lambda one=one: (s := directory.status(one)) and s.state == "running", 60)
        yield directory
        top.deliver(encode(Stop(final=True)))
        assert top.ended.wait(60)


def test_a_call_that_finds_nobody_in_a_process_is_refused(directory):
    assert directory.tell("camera1/between", Call(ORIGIN, "camera", "ping", {}))
    assert "restarting" in directory.local_actors["asker"].get(timeout=30).text


def test_a_fault_in_the_inbox_of_a_crashing_monitor_reaches_the_next(directory):
    for message in (Inject("block", 0.3), Inject("crash"), ArrayFault("array1", "no more buffers")):
        directory.tell(MONITOR, message)

    def status():
        directory.tell("dispatcher", Request(ORIGIN, "SM status"))
        return directory.local_actors["asker"].get(timeout=30).text

    until(lambda: status() == "ERROR array1: no more buffers")


def test_a_scan_missed_because_of_an_abort_is_no_second_fault(directory):
    def ask(line):
        directory.tell("dispatcher", Request(ORIGIN, line))
        return directory.local_actors["asker"].get(timeout=30).text

    assert ask("Acquire1 abort") == "aborted"
    until(lambda: ask("SM status").startswith("ERROR"))
    assert ask("SM RECOVER") == "recovered"
    directory.tell("array1", ArrayFault("array1", "a scan is missing", epoch=0))
    assert ask("Acquire1 status") == "idle"
