"""Helpers for tests and benchmarks that drive a real, running pixelyard."""

import fcntl
import json
import os
import re
import secrets
import select
import shutil
import signal
import socket
import struct
import subprocess
import sys
import termios
import time
from contextlib import suppress
from pathlib import Path

import msgspec
import pytest

from pixelyard.drivers.ipc.queue_client import ask
from pixelyard.protocol.errors import NoAnswerError
from pixelyard.protocol.wire import queue_wire as wire
from support.fork_server import PIXELYARD, RUN_WITH_TIMEOUTS, ForkedPopen

ROOT = Path(__file__).resolve().parents[2]


_given_ports = set()


def missing(what):
    """Skip for want of something optional. Under CI its absence is a failure."""
    assert not os.environ.get("CI"), f"CI must install {what}"
    pytest.skip(f"{what} is not installed")


def need(program):
    if not shutil.which(program):
        missing(program)
    return program


def namespaces(*kinds):
    """The start of a command that runs in new namespaces, as their root."""
    prefix = [need("unshare"), *kinds, *([] if os.geteuid() == 0 else ["--map-root-user"])]
    if subprocess.run([*prefix, "true"], capture_output=True).returncode:
        pytest.skip("this user may not make namespaces")
    return prefix


def shared(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the outside data {name} is not in ../shared")
    return path


def blocks(page, language):
    """The code blocks of one language on a page of the manual."""
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


def cli(*words, timeout=120, **options):
    """Run a subcommand to its end, and return its status and output."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with ForkedPopen([PIXELYARD, *map(str, words)], **pipes, **options) as process:
        try:
            stdout, stderr = process.communicate(timeout=timeout)
        finally:
            process.kill()
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def run_with(timeouts, *words):
    """The command `pixelyard run config.toml WORDS`, with these time-outs for the real ones."""
    encoded = msgspec.json.encode(timeouts).decode()
    return [sys.executable, "-P", RUN_WITH_TIMEOUTS, encoded, "config.toml", *words]


def until(condition, timeout_s=30, what=None):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what or condition}"
        time.sleep(0.02)
    return result


def free_port():
    """A port that no other worker is given, and that the kernel will not give to a listener."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw9").removeprefix("gw")) % 10
    while True:
        port = 20_000 + 1000 * worker + secrets.randbelow(1000)
        with suppress(OSError), socket.socket() as trial:
            trial.bind(("127.0.0.1", port))
            if port not in _given_ports:
                _given_ports.add(port)
                return port


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


class Refused(Exception):
    pass


class Collecting:
    """A collection that has been accepted."""

    def __init__(self, replies):
        self._replies = (r for r in replies if r[0] in wire.FINAL_CODES)
        self.accepted = self.wait()

    def wait(self):
        code, text = next(self._replies)
        if code == wire.REFUSED:
            raise Refused(text)
        return text


class Rig:
    """`pixelyard run` under a name of its own. Unless `forked`, each process is a new Python."""

    def __init__(self, directory, toml, top="", command=None, name=None, env=None, forked=True):
        self._popen = ForkedPopen if forked else subprocess.Popen
        self.directory = Path(directory)
        self.name = name or f"t{secrets.token_hex(5)}"
        self.data = self.directory / "data"
        self.config = self.directory / "config.toml"
        self.log = self.directory / "stderr.log"
        self.command = command or [PIXELYARD, "run", str(self.config)]
        self.env = {**os.environ, **(env or {})}
        self.config.write_text(f'name = "{self.name}"\nfault_injection = true\n{top}\n{toml}')
        self.process = None
        self.last_start = 0

    def start(self):
        with open(self.log, "a") as log:
            self.process = self._popen(
                self.command, stdout=subprocess.PIPE, stderr=log, cwd=self.directory, env=self.env
            )
        with self.process.stdout as output:
            assert output.readline().startswith(b"ready"), self.log.read_text()
        return self

    def stop(self, how=signal.SIGTERM):
        if self.process and self.process.poll() is None:
            self.process.send_signal(how)
        try:
            return self.process.wait(60)
        finally:
            self.process.kill()

    def replies(self, command, follow=False):
        return ask(self.name, command, follow, silence_s=20)

    def send(self, command):
        shown = (wire.MORE, *wire.FINAL_CODES)
        replies = [reply for reply in self.replies(command) if reply[0] in shown]
        if replies[-1][0] == wire.REFUSED:
            raise Refused(replies[-1][1])
        return "\n".join(text for _, text in replies)

    def script(self, text):
        return [self.send(line) for line in text.replace("\n", ";").split(";") if line.strip()][-1]

    def refusal(self, command):
        with pytest.raises(Refused) as caught:
            self.send(command)
        return str(caught.value)

    def collect(self, words, camera=1):
        return Collecting(self.replies(f"{camera} add {words}", follow=True))

    def expose(self, options="", target="Acquire1"):
        """Run a sequence, and return the files that it wrote."""
        if options:
            self.send(f"{target} configure {options}")
        self.send(f"{target} go")
        words = self.send(f"{target} wait").replace(";", " ").split()
        return [Path(word) for word in words if word.startswith("/")]

    def report(self):
        return json.loads(self.send("SM report"))

    def actors(self):
        return {actor["name"]: actor for actor in self.report()["actors"]}

    def inject(self, actor, fault="crash"):
        with suppress(Refused, NoAnswerError):  # the fault may take the reply with it
            list(ask(self.name, f"SM inject {actor} {fault}"))

    def until_restarted(self, name, restarts):
        def ready():
            with suppress(Refused, NoAnswerError):
                actors = self.actors()
                running = all(a["state"] == "running" for a in actors.values())
                return running and actors[name]["restarts"] >= restarts

        until(ready, 60, f"restart {restarts} of {name}")

    def until_error(self):
        return until(lambda: self.report()["error"], what="ERROR")

    def soon(self, seconds=2):
        """A start time that the next few commands will beat, even on a busy machine."""
        self.last_start = time.time() + seconds
        return self.last_start

    def until_frames(self, more, camera=1):
        until(lambda: time.time() > self.last_start)

        def count():
            return int(self.send(f"{camera} status").splitlines()[0].split()[-1])

        target = count() + more
        until(lambda: count() >= target, what=f"{more} frames")

    def logged(self):
        lines = self.log.read_text().splitlines()
        return [json.loads(line) for line in lines if line.startswith("{")]

    def leftovers(self):
        return [path.name for path in Path("/dev/shm").glob(f"*pixelyard.{self.name}*")]


class Line:
    """A TCP client."""

    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), 30)
        self.file = self.socket.makefile("r", encoding="utf-8", newline="\n")
        self.events = []

    def say(self, command):
        """Not through `file`, which would drop what it has read ahead."""
        self.socket.sendall(command.encode() + b"\n")

    def ask(self, command):
        self.say(command)
        while (line := self.file.readline().rstrip("\n")).startswith("EVENT"):
            self.events.append(line)
        return line

    def close(self):
        self.file.close()
        self.socket.close()


class Terminal:
    """A subcommand on a pseudo-terminal."""

    def __init__(self, *words, **env):
        self.master, slave = os.openpty()
        fcntl.ioctl(slave, termios.TIOCSWINSZ, struct.pack("4H", 40, 200, 0, 0))
        # It is not the process's controlling terminal, so a Ctrl-C that came while the console
        # had left raw mode to print would be neither a signal nor a key.
        *modes, keys = termios.tcgetattr(slave)
        keys[termios.VINTR] = b"\0"
        termios.tcsetattr(slave, termios.TCSANOW, [*modes, keys])
        env = os.environ | {"TERM": "xterm", "PROMPT_TOOLKIT_NO_CPR": "1"} | env
        self.process = subprocess.Popen(
            [PIXELYARD, *words], stdin=slave, stdout=slave, stderr=slave, env=env
        )
        os.close(slave)
        self.unread = ""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        os.close(self.master)

    def expect(self, pattern):
        deadline_s = time.monotonic() + 30
        while not (found := re.search(pattern, self.unread)):
            assert time.monotonic() < deadline_s, self.unread
            assert select.select([self.master], [], [], 30)[0], self.unread
            self.unread += os.read(self.master, 4096).decode(errors="replace")
            self.unread = re.sub(r"\x1b\[[?\d;]*[a-zA-Z]", "", self.unread)
        self.unread = self.unread[found.end() :]

    def type(self, keys, pattern):
        os.write(self.master, keys.encode())
        self.expect(pattern)
