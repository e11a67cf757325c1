"""A subtree in a process of its own, seen from the parent."""

import os
import signal
import socket
import subprocess
import sys
from collections.abc import Callable

from msgspec.structs import replace

from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.drivers.ipc.lifetime import exit_code, wait_for_exit
from pixelyard.drivers.ipc.link import Link
from pixelyard.protocol.errors import ConfigError, PixelyardError
from pixelyard.protocol.wire.codec import Message, decode, encode
from pixelyard.protocol.wire.messages import (
    MONITOR,
    ActorState,
    ActorStatus,
    Boot,
    Down,
    Exited,
    ExitReason,
    Gauges,
    Heartbeat,
    KeepState,
    Stop,
)

HEARTBEAT_S = 0.5
MAX_MISSED_HEARTBEATS_STARTING = 120
SHUTDOWN_S = 120.0
_KILL_S = 3.0


class ProcessError(PixelyardError):
    """A child process died or stopped answering."""


class ProcessActor(Actor):
    """Runs `python -m module`, carries its messages, and ends when it does.

    The actor `array1/process` carries messages for every name that starts `array1`. It owns the
    process and the link to it, which a linked thread reads. A process that stops sending heartbeats
    is killed, and however it ends, the monitor is told of each actor that was in it.
    """

    def __init__(
        self, context: Context, module: str, arguments: bytes, cleanup: Callable[[], None]
    ) -> None:
        super().__init__(context)
        self._prefix = context.name.partition("/")[0]
        self._module = module
        self._arguments = arguments
        self._cleanup = cleanup
        self._process: subprocess.Popen[bytes] | None = None
        self._exit_reason: ExitReason | None = None
        self._missed_heartbeats = 0
        self._max_missed_heartbeats = round(context.directory.timeouts.heartbeat_s / HEARTBEAT_S)
        self._earlier_restarts: dict[str, int] = {}
        self._hosted: set[str] = set()
        self.ready = False

    def setup(self) -> None:
        directory = self.context.directory
        for status in directory.statuses():
            if self._is_hosted(status.name):
                self._earlier_restarts[status.name] = status.restarts + 1
        ours, theirs = socket.socketpair()
        with theirs:
            # Its own session keeps a terminal's Ctrl-C from upsetting the order of shutdown.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", self._module, str(theirs.fileno()), str(os.getpid())],
                stdin=subprocess.DEVNULL,
                stdout=sys.stderr.fileno(),
                pass_fds=[theirs.fileno()],
                start_new_session=True,
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            )
        self._socket = ours
        self._link = Link(ours)
        kept = {
            name: state for name, state in directory.kept.copy().items() if self._is_hosted(name)
        }
        own = directory.status(self.name)
        last_cause = ""
        if own:
            last_cause = own.cause
        self._link.send("", encode(Boot(self._arguments, kept, last_cause, directory.timeouts)))
        directory.routes[self._prefix] = self._link.send
        if own:
            directory.record(replace(own, pid=self._process.pid))
        self.spawn(self._read)
        self.every(HEARTBEAT_S, self._check_heartbeat)

    def gauges(self) -> Gauges:
        return {"ready": int(self.ready)}

    def teardown(self, final: bool) -> None:
        self.context.directory.routes.pop(self._prefix, None)
        if self._process is None:
            return
        cause = str(self.error or "")
        self._link.send("", encode(Stop(final)))
        grace_s = SHUTDOWN_S
        if self._missed_heartbeats > self._max_missed_heartbeats:
            grace_s = 0  # it is frozen, and will not read the Stop
        if wait_for_exit(self._process, grace_s) is None:
            self._process.kill()
            wait_for_exit(self._process, _KILL_S)
        self._socket.shutdown(socket.SHUT_RD)  # a thread stuck in the kernel keeps its end open
        self.join_threads()
        self._link.close()
        self._cleanup()
        state: ActorState = "stopped" if final else "restarting"
        for name in sorted(self._hosted):
            self._mark(name, state, cause)
            self.tell(MONITOR, Down(name, cause, collateral=True))

    def _is_hosted(self, name: str) -> bool:
        return name.partition("/")[0] == self._prefix and name != self.name

    def _mark(self, name: str, state: ActorState, cause: str) -> None:
        status = self.context.directory.status(name)
        if status:
            self.context.directory.record(replace(status, state=state, cause=cause, gauges={}))

    def _read(self) -> None:
        for address, data in self._link.messages():
            if address:
                self.context.directory.forward(address, data)
            else:
                self._on_own_message(decode(data))
        self.call_soon(self._on_exit)

    def _on_own_message(self, message: Message) -> None:
        """Handle a message that the child process has sent to this actor.

        It runs on the reading thread, so that the child's state is in step with its replies.
        """
        directory = self.context.directory
        match message:
            case KeepState(name, state):
                directory.keep(name, state)
            case ExitReason():
                self._exit_reason = message
            case Heartbeat(actors, ready):
                self._missed_heartbeats = 0
                for status in actors:
                    self._record(status)
                self.ready = ready
                directory.changed.set()
            case Exited():
                pass  # from the top supervisor, which has no other. An ExitReason follows.
            case _:
                raise TypeError(f"{self.name} cannot handle {type(message).__name__}")

    def _record(self, status: ActorStatus) -> None:
        """Record a hosted actor's status, adding the restarts and cause of earlier processes.

        The present process knows nothing of those.
        """
        directory = self.context.directory
        restarts = status.restarts + self._earlier_restarts.get(status.name, 0)
        cause = status.cause
        before = directory.status(status.name)
        if before and not cause:
            cause = before.cause
        directory.record(replace(status, restarts=restarts, cause=cause))
        self._hosted.add(status.name)

    def _check_heartbeat(self) -> None:
        assert self._process is not None
        if self._missed_heartbeats and exit_code(self._process) is not None:
            self._socket.shutdown(socket.SHUT_RD)  # the reader takes what is left, and ends
        # Counting heartbeats, not seconds, forgives a pause of the whole machine.
        self._missed_heartbeats += 1
        limit = MAX_MISSED_HEARTBEATS_STARTING
        if self.ready:
            limit = self._max_missed_heartbeats
        if self._missed_heartbeats > limit:
            raise ProcessError(f"no heartbeat for {self._missed_heartbeats * HEARTBEAT_S:g} s")

    def _on_exit(self) -> None:
        assert self._process is not None
        code = wait_for_exit(self._process, _KILL_S)
        if code is None:
            raise ProcessError("process closed its link")
        reason = self._exit_reason
        if reason and reason.cause:
            if reason.fatal:
                raise ConfigError(reason.cause)
            raise ProcessError(reason.cause)
        if code or not reason:
            raise ProcessError(f"process {_describe_exit(code)}")
        self.finish()


def _describe_exit(code: int) -> str:
    for number in signal.Signals:
        if code == -number:
            return f"killed by {number.name}"
    return f"exited with status {code}"
