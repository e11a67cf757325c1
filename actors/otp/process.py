"""A subtree in a process of its own, seen from the parent."""

import os
import signal
import socket
import subprocess
import sys
from collections.abc import Callable

from msgspec.structs import replace

from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.drivers.ipc.link import Link
from pixelyard.protocol.codec import Message, decode, encode
from pixelyard.protocol.errors import ConfigError, PixelyardError
from pixelyard.protocol.messages import (
    MONITOR,
    ActorState,
    Boot,
    Down,
    ExitReason,
    Gauges,
    Heartbeat,
    KeepState,
    Stop,
)

BEAT_S = 0.5
SILENT_BEATS = 10
SILENT_BEATS_STARTING = 120
SHUTDOWN_S = 120.0


class ProcessError(PixelyardError):
    """A child process died or stopped answering."""


class ProcessActor(Actor):
    """Runs `python -m module`, carries its messages, and ends when it does.

    The actor `array1/process` carries messages for every name that starts `array1`.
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
        self._silent_beats = 0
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
        self._link = Link(ours)
        kept = {
            name: state for name, state in directory.kept.copy().items() if self._is_hosted(name)
        }
        own = directory.status(self.name)
        self._link.send("", encode(Boot(self._arguments, kept, own.cause if own else "")))
        directory.routes[self._prefix] = self._link.send
        if own:
            directory.record(replace(own, pid=self._process.pid))
        self.spawn(self._read)
        self.every(BEAT_S, self._check_pulse)

    def gauges(self) -> Gauges:
        return {"ready": int(self.ready)}

    def teardown(self, final: bool) -> None:
        self.context.directory.routes.pop(self._prefix, None)
        if self._process is None:
            return
        cause = str(self.error or "")
        self._link.send("", encode(Stop(final)))
        try:
            self._process.wait(0 if self._silent_beats > SILENT_BEATS else SHUTDOWN_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self.join_threads()
        self._link.close()
        self._cleanup()
        for name in sorted(self._hosted):
            self._mark(name, "stopped" if final else "restarting", cause)
            self.tell(MONITOR, Down(name, cause, collateral=True))

    def _is_hosted(self, name: str) -> bool:
        return name.partition("/")[0] == self._prefix and name != self.name

    def _mark(self, name: str, state: ActorState, cause: str) -> None:
        if status := self.context.directory.status(name):
            self.context.directory.record(replace(status, state=state, cause=cause, gauges={}))

    def _read(self) -> None:
        for address, data in self._link.messages():
            if address:
                self.context.directory.forward(address, data)
            else:
                self._note(decode(data))
        self.call_soon(self._gone)

    def _note(self, message: Message) -> None:
        """Runs on the reading thread, so that the child's state is in step with its replies."""
        directory = self.context.directory
        match message:
            case KeepState(name, state):
                directory.keep(name, state)
            case ExitReason():
                self._exit_reason = message
            case Heartbeat(actors, ready):
                self._silent_beats = 0
                for status in actors:
                    before = directory.status(status.name)
                    restarts = status.restarts + self._earlier_restarts.get(status.name, 0)
                    cause = status.cause or (before.cause if before else "")
                    directory.record(replace(status, restarts=restarts, cause=cause))
                    self._hosted.add(status.name)
                self.ready = ready
                directory.changed.set()

    def _check_pulse(self) -> None:
        # Counting beats, not seconds, forgives a pause of the whole machine.
        self._silent_beats += 1
        if self._silent_beats > (SILENT_BEATS if self.ready else SILENT_BEATS_STARTING):
            raise ProcessError(f"no heartbeat for {self._silent_beats * BEAT_S:g} s")

    def _gone(self) -> None:
        assert self._process is not None
        code = self._process.wait()
        if self._exit_reason and self._exit_reason.cause:
            kind = ConfigError if self._exit_reason.fatal else ProcessError
            raise kind(self._exit_reason.cause)
        if code or not self._exit_reason:
            names = {-number.value: f"killed by {number.name}" for number in signal.Signals}
            raise ProcessError(f"process {names.get(code, f'exited with status {code}')}")
        self.finish()
