"""Watches the whole tree: logs and relays events, and holds the arrays' ERROR state."""

import json
import os
import time
from dataclasses import dataclass, field
from functools import partial

import msgspec

from pixelyard.actors.catalogue.tally import JobTally
from pixelyard.actors.core.command_actor import Answer, CommandActor
from pixelyard.actors.core.recovery import Recovery
from pixelyard.actors.health.problems import Health
from pixelyard.actors.health.totals import (
    FrameTotals,
    RunningTotal,
    follow_frames,
    planview_report,
    totals_report,
)
from pixelyard.actors.otp.actor import Context
from pixelyard.actors.otp.events import announce_summaries
from pixelyard.actors.otp.repeats import DOWN, UP, WORKING_AGAIN
from pixelyard.protocol.array.messages import Activity, ArrayFault, Recover, Recovered
from pixelyard.protocol.commands.grammar import unknown
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire.codec import Message, decode
from pixelyard.protocol.wire.messages import (
    DISPATCHER,
    MACROS,
    Call,
    Down,
    Event,
    Inject,
    Origin,
    Reply,
)
from pixelyard.protocol.wire.queue_wire import ACCEPTED

STATUS_VERSION = 1
GATEWAY_PREFIX = "gateway/"
_TICK_S = 0.5


@dataclass(frozen=True)
class ArrayError:
    """Why the arrays are in ERROR. With no `cause` they are not, and it counts as false."""

    cause: str = ""
    aborted: bool = False

    def __bool__(self) -> bool:
        return bool(self.cause)


@dataclass
class ErrorState:
    """The arrays' ERROR state. It belongs to the tree, so no restart of the monitor clears it.

    The monitor's thread writes `own` and `busy`, and the hub's `of_nodes`. Any thread may read.
    """

    own: ArrayError = ArrayError()
    of_nodes: dict[str, ArrayError] = field(default_factory=dict)
    busy: set[str] = field(default_factory=set)

    @property
    def error(self) -> ArrayError:
        errors = [self.own, *self.of_nodes.copy().values()]
        return next(filter(None, errors), ArrayError())

    @property
    def cause(self) -> str:
        return self.error.cause


class StatusMonitorActor(CommandActor):
    """Owns the ERROR state and RECOVER, on its own thread, and relays events to the gateways.

    It reports the tree's health from memory alone, so no disk or node can delay that. What is sent
    to it while it is down is kept for the next one, as are the frame totals.
    """

    def __init__(
        self, context: Context, config: Config, error_state: ErrorState, tally: JobTally
    ) -> None:
        super().__init__(context)
        self._config = config
        self._tally = tally
        self._error_state = error_state
        self._recovery = Recovery()
        self._fallen: set[str] = set()  # instruments, and other actors, that have yet to come back
        self._frames = {name: FrameTotals(RunningTotal()) for name in config.instruments()}
        kept = context.directory.kept.get(self.name)
        if kept:
            self._frames = msgspec.msgpack.decode(kept, type=dict[str, FrameTotals])

    def setup(self) -> None:
        """Catch up. Above all, whoever asked the last monitor something must hear of its end."""
        waiting_for_monitor = self.context.directory.waiting_for_monitor
        while waiting_for_monitor:
            if isinstance(
                message := decode(waiting_for_monitor.popleft()),
                Down | ArrayFault | Activity | Event,
            ):
                self.receive(message)
        self.every(_TICK_S, self._tick)

    def teardown(self, final: bool) -> None:
        self.context.directory.keep(self.name, msgspec.msgpack.encode(self._frames))
        announce_summaries(self.context.directory, final)
        super().teardown(final)

    def on_unread(self, message: Message) -> None:
        if isinstance(message, Down | ArrayFault | Activity):
            self.tell(self.name, message)  # for the next monitor

    def receive(self, message: Message) -> None:
        match message:
            case Event():
                self._tell_gateways(message)
            case Call():
                self.serve(message)
            case Activity(source, busy):
                self._error_state.busy.discard(source)
                if busy:
                    self._error_state.busy.add(source)
            case ArrayFault(source, cause):
                self._raise(source, cause, message.aborted)
            case Down():
                self._down(message)
            case Recovered():
                self._recovery.answered(message)
                self._conclude()
            case _:
                super().receive(message)

    def sm_status(self, call: Call) -> Answer:
        return f"ERROR {self._error_state.cause}" if self._error_state.cause else "OK"

    def sm_report(self, call: Call) -> Answer:
        directory, now_s = self.context.directory, time.time()
        follow_frames(self._frames, directory.status, now_s)
        statuses, jobs = directory.statuses(), self._tally.snapshot()
        health = Health(self._config, statuses, self._error_state.cause, jobs, now_s)
        report = {
            "version": STATUS_VERSION,
            "name": self._config.name,
            "pid": os.getpid(),
            "state": "ERROR" if self._error_state.cause else "OK",
            "error": self._error_state.cause,
            "aborted": self._error_state.error.aborted,
            "actors": msgspec.to_builtins(statuses),
            "health": {"state": health.state, "problems": msgspec.to_builtins(health.problems)},
            "totals": totals_report(self._config, health, self._frames, jobs),
            "planview": planview_report(self._config, jobs),
        }
        return json.dumps(report)

    def sm_recover(self, call: Call) -> Answer:
        if not self._error_state.own:
            text = "not in error"
            self.tell(DISPATCHER, Reply(call.origin, ACCEPTED, text, self.name, is_redundant=True))
            return None
        names = set()
        for array in self._config.local().array:
            status = self.context.directory.status(array.name)
            if status and status.state == "running":  # any other will start afresh
                names.add(array.name)
        self._recovery.begin(call.origin, names)
        for name in sorted(names):
            self.tell(name, Recover(call.origin))
        self.after(self._config.write_timeout_s, partial(self._time_out, call.origin))
        self._conclude()
        return None

    def sm_inject(self, call: Call, actor: str, fault: str, value: float) -> Answer:
        if not self._config.fault_injection:
            raise CommandError("inject needs fault_injection = true in the configuration")
        if self.context.directory.status(actor) is None:
            raise unknown("actor", actor, [s.name for s in self.context.directory.statuses()])
        self.reply(call.origin, "injected")
        self.tell(actor, Inject(fault, value))
        return None

    def _tick(self) -> None:
        follow_frames(self._frames, self.context.directory.status, time.time())
        if self._fallen:
            self._announce_returns()
        announce_summaries(self.context.directory)

    def _announce_returns(self) -> None:
        directory = self.context.directory
        health = Health(
            self._config, directory.statuses(), self._error_state.cause, {}, time.time()
        )
        for name in sorted(self._fallen):
            status = directory.status(name)
            if status and status.state == "running" and health.is_working(name):
                self._fallen.remove(name)
                self.announce(Event(name, UP, WORKING_AGAIN))

    def _tell_gateways(self, message: Message) -> None:
        for name in list(self.context.directory.local_actors):
            if name.startswith(GATEWAY_PREFIX):
                self.tell(name, message)

    def _raise(self, source: str, cause: str, aborted: bool = False) -> None:
        self._error_state.own = self._error_state.own or ArrayError(f"{source}: {cause}", aborted)
        self.announce(Event(source, "error", cause, "error"))

    def _down(self, down: Down) -> None:
        if down.cause and not down.collateral:
            self.announce(Event(down.name, DOWN, down.cause, "error"))
            owner = down.name.partition("/")[0]
            self._fallen.add(owner if owner in self._frames else down.name)
        if down.name in self._error_state.busy:
            self._error_state.busy.discard(down.name)
            if down.cause:
                self._raise(down.name, f"the exposure in hand was lost: {down.cause}")
        self.tell(DISPATCHER, down)
        if down.name == DISPATCHER:
            self._tell_gateways(down)
            self.tell(MACROS, down)
        self._recovery.went_down(down.name)
        self._conclude()

    def _time_out(self, origin: Origin) -> None:
        self._recovery.time_out(origin, self._config.write_timeout_s)
        self._conclude()

    def _conclude(self) -> None:
        attempt = self._recovery.take_finished()
        if attempt is None:
            return
        if attempt.errors:
            self.refuse(attempt.origin, "still in ERROR: " + "; ".join(attempt.errors))
            return
        self._error_state.own = ArrayError()
        notes = self._recovery.take_notes()
        delivered, reply = "", "recovered"
        if notes:
            delivered = "delivered " + " ".join(notes)
            reply += f"; {delivered}"
        self.announce(Event("SM", "recovered", delivered))
        self.reply(attempt.origin, reply)
