"""Starts pixelyard's programs by forking a process that has already loaded their libraries.

A new interpreter spends one to two seconds on imports and kernels before an instrument runs, and
a fork spends a few hundredths. `ForkedPopen` is a `subprocess.Popen` whose process has its own
pid, streams, directory and environment, and is the caller's child. A forked `pixelyard run` starts
its instruments in the same way.

A fork cannot show what a program imports, or that a child dies with the thread that started it.
Tests of those start a new interpreter, as does any command with its own `PYTHON...` variables or
network namespace.
"""

import array
import atexit
import ctypes
import fcntl
import gc
import importlib
import json
import os
import runpy
import socket
import subprocess
import sys
import threading
from pathlib import Path

PIXELYARD = str(Path(sys.executable).with_name("pixelyard"))
RUN_WITH_TIMEOUTS = str(Path(__file__).with_name("run_with_timeouts.py"))
_CHILD_MODULES = ("pixelyard.actors.child_process", "pixelyard.drivers.catalogue.rebuild.scan")
# Not caproto, which must never be loaded before its environment confines it to loopback.
_PRELOADED = (
    *_CHILD_MODULES,
    "pixelyard.actors.archive.actors",
    "pixelyard.actors.array.subtree",
    "pixelyard.actors.camera.module",
    "pixelyard.actors.camera.subtree",
    "pixelyard.actors.gateways.web.gateway",
    "pixelyard.actors.nodes.hub",
    "pixelyard.actors.nodes.uplink",
    "pixelyard.actors.planview.actor",
    "pixelyard.drivers.cameras.simulated.replay",
    "pixelyard.drivers.cameras.simulated.surf",
    "pixelyard.drivers.controllers.simulated_array",
)
_PR_SET_CHILD_SUBREAPER = 36
_MAX_REQUEST_BYTES = 1 << 20
_MAX_DESCRIPTORS = 16
_SPARE_DESCRIPTORS_FROM = 512


def _surroundings(env):
    """What a fork cannot take on: Python's own variables, and the calling thread's network."""
    variables = {name: value for name, value in env.items() if name.startswith("PYTHON")}
    return variables, os.readlink("/proc/thread-self/ns/net")


class _Server:
    """A connection to the server, which must be a child of this process.

    Each fork's parent exits at once, and Linux then hands the fork to this process.
    """

    def __init__(self, connection):
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1)
        self.surroundings = _surroundings(os.environ)
        self._connection = connection
        self._lock = threading.Lock()

    def fork(self, request, descriptors):
        """Return the new pid. `descriptors` maps the fork's numbers to this process's."""
        data = json.dumps(request | {"descriptors": list(descriptors)}).encode()
        rights = (socket.SOL_SOCKET, socket.SCM_RIGHTS, array.array("i", descriptors.values()))
        with self._lock:
            self._connection.sendmsg([data], [rights])
            reply = self._connection.recv(32)
        assert reply, "the fork server has ended"
        return int(reply)


_server = None


def start():
    """Start the server, which ends with this process. Until then `ForkedPopen` forks nothing."""
    global _server
    if _server is None:
        ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            command = [sys.executable, "-P", __file__, str(theirs.fileno())]
            env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # threads do not outlive a fork
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=env,
                start_new_session=True,
            )
        _server = _Server(ours)
        _server.process = process


def _program(command):
    """The module or script that a command runs, and its arguments. None if it is not forked."""
    match [os.fspath(word) for word in command]:
        case [script, *arguments] if script == PIXELYARD:
            return script, arguments
        case [sys.executable, "-P", script, *arguments] if script == RUN_WITH_TIMEOUTS:
            return script, arguments
        case [sys.executable, "-P", "-m", module, *arguments] if module in _CHILD_MODULES:
            return module, arguments
    return None


class ForkedPopen(subprocess.Popen):
    """Forks the programs that it can, and starts any other as `Popen` does."""

    def __init__(self, command, **options):
        self._options = options
        super().__init__(command, **options)

    def _execute_child(self, command, *details):
        env = self._options.get("env") or os.environ
        program = _program(command)
        if not (_server and program and _surroundings(env) == _server.surroundings):
            super()._execute_child(command, *details)
            return
        pipes = details[9:15]
        stdin, _, _, stdout, _, stderr = pipes
        streams = enumerate((stdin, stdout, stderr))
        descriptors = {number: number if given < 0 else given for number, given in streams}
        descriptors |= {number: number for number in self._options.get("pass_fds", ())}
        request = {
            "program": program,
            "env": dict(env),
            "cwd": os.path.abspath(self._options.get("cwd") or "."),
            "new_session": self._options.get("start_new_session", False),
        }
        self.pid = _server.fork(request, descriptors)
        self._child_created = True
        self._close_pipe_fds(*pipes)


def _load_libraries():
    import numpy as np

    from pixelyard.actors.array.pipeline import ramp_exposure
    from pixelyard.imaging.array import buffers
    from pixelyard.imaging.camera import products
    from pixelyard.tools.cli import COMMANDS

    commands = [f"pixelyard.tools.{folder}.{name}" for name, (folder, _) in COMMANDS.items()]
    for module in (*_PRELOADED, *commands):
        importlib.import_module(module)
    with open(__file__) as lock:  # on a new installation one server compiles, and the rest wait
        fcntl.flock(lock, fcntl.LOCK_EX)
        buffers.warm()
        ramp_exposure.warm(np.dtype(np.float32))
        products.warm("u1")
        products.warm("u2")


def _serve(connection):
    """Fork for each request. It returns only in a fork, with that fork's program and arguments."""
    while True:
        data, received, _, _ = socket.recv_fds(connection, _MAX_REQUEST_BYTES, _MAX_DESCRIPTORS)
        if not data:
            os._exit(0)
        ours, theirs = socket.socketpair()
        parent = os.fork()
        if parent == 0:
            if pid := os.fork():
                theirs.send(b"%d" % pid)
                os._exit(0)
            connection.close()
            ours.close()
            with theirs:
                theirs.recv(1)  # until it has been handed to the process that asked for it
            return _set_up_fork(json.loads(data), received)
        theirs.close()
        with ours:
            os.waitpid(parent, 0)
            reply = ours.recv(32)
        for descriptor in received:
            os.close(descriptor)
        connection.send(reply)


def _set_up_fork(request, received):
    spares = [fcntl.fcntl(each, fcntl.F_DUPFD, _SPARE_DESCRIPTORS_FROM) for each in received]
    for descriptor in received:
        os.close(descriptor)
    for number, spare in zip(request["descriptors"], spares, strict=True):
        os.dup2(spare, number)
        os.close(spare)
    sys.stdin = open(0, closefd=False)  # noqa: SIM115
    sys.stdout = open(1, "w", closefd=False)  # noqa: SIM115
    sys.stderr = open(2, "w", 1, errors="backslashreplace", closefd=False)  # noqa: SIM115
    os.chdir(request["cwd"])
    os.environ.clear()
    os.environ.update(request["env"])
    if request["new_session"]:
        os.setsid()
    return request["program"]


def _run(program, arguments):
    global _server
    if program == RUN_WITH_TIMEOUTS or (program == PIXELYARD and arguments[:1] == ["run"]):
        ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        if os.fork() == 0:  # now, while the tree has no threads
            ours.close()
            quiet = os.open(os.devnull, os.O_RDWR)
            for stream in (0, 1, 2):  # or whoever reads the tree's pipes would not see them end
                os.dup2(quiet, stream)
            os.close(quiet)
            _run(*_serve(theirs))
            return
        theirs.close()
        _server = _Server(ours)
        subprocess.Popen = ForkedPopen
    sys.argv = [program, *arguments]
    try:
        if program in _CHILD_MODULES:
            del sys.modules[program]
            runpy.run_module(program, run_name="__main__")
        else:
            runpy.run_path(program, run_name="__main__")
    except SystemExit as end:
        if not isinstance(end.code, int):
            raise
        _exit(end.code)
    _exit(0)


def _exit(status):
    """End as Python does, but free no module: that would copy most of the server's memory."""
    threading._shutdown()
    atexit._run_exitfuncs()
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)


if __name__ == "__main__":
    gc.disable()
    _load_libraries()
    gc.freeze()
    gc.enable()
    _run(*_serve(socket.socket(fileno=int(sys.argv[1]))))
