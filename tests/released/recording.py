"""Running a release for its record, and keeping this machine's names out of what it wrote."""

import json
import os
import signal
import socket
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pixelyard
from released import DIRECTORY_PLACEHOLDER, HERE
from released.archives import replace_in_catalogue
from support import Rig, alive, until

BOOT_ID = Path("/proc/sys/kernel/random/boot_id").read_text().strip()


@contextmanager
def scratch():
    """A directory whose path is as long as its placeholder, which can so replace it in any file."""
    with tempfile.TemporaryDirectory(dir="/tmp") as directory:
        assert len(directory) == len(DIRECTORY_PLACEHOLDER)
        yield Path(directory)


@contextmanager
def running(rig):
    try:
        yield rig.start()
    finally:
        rig.stop()


def kill(rig):
    """Kill a tree. Every process is frozen first, so that none can react to another's death."""
    pids = {actor["pid"] for actor in rig.actors().values()} - {0}
    for how in (signal.SIGSTOP, signal.SIGKILL):
        for pid in sorted(pids - {rig.process.pid}):
            os.kill(pid, how)
        rig.process.send_signal(how)
    until(lambda: not any(map(alive, pids)))
    assert not list(rig.data.rglob("*.sqlite-journal")), "the kill cut a write short: record again"
    # A start under the same name clears away the queue and the shared memory.
    with scratch() as directory:
        Rig(directory, '[[camera]]\nnumber = 1\ndriver = "sim"', name=rig.name).start().stop()


def neutral(data, directory):
    return data.replace(bytes(directory), DIRECTORY_PLACEHOLDER.encode())


def neutral_json(value, directory):
    return json.loads(neutral(json.dumps(value).encode(), directory))


def neutral_files(directory):
    """The bytes of every file, by name, with placeholders for the directory and the host's boot."""
    for path in directory.rglob("*.sqlite"):
        replace_in_catalogue(path, {str(directory): DIRECTORY_PLACEHOLDER, BOOT_ID: "placeholder"})
    paths = [path for path in sorted(directory.rglob("*")) if path.is_file()]
    return {str(p.relative_to(directory)): neutral(p.read_bytes(), directory) for p in paths}


def check_neutral(name, data):
    source = Path(pixelyard.__file__).parent
    private = [Path.home(), HERE.parents[1], source, source.resolve(), sys.prefix, "/tmp/", BOOT_ID]
    for text in map(str, private):
        assert text.encode() not in data, f"{name} holds {text}"
    host = socket.gethostname()
    if len(host) <= 4:  # by itself it turns up in pixels by chance
        host = f" on {host}:"
    assert host.encode() not in data, f"{name} holds this host's name"
