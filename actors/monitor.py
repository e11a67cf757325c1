"""Watches the whole tree: logs and relays events, and holds the array instrument's ERROR state."""

import json
import os
from dataclasses import dataclass, field

import msgspec

from pixelyard.actors.catalogue.tally import JobTally
from pixelyard.actors.command_actor import Answer, CommandActor
from pixelyard.actors.otp.actor import Context
from pixelyard.protocol.array.messages import Activity, Fault, Recover, Recovered
from pixelyard.protocol.codec import Message, decode
from pixelyard.protocol.config import Config
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.grammar import unknown
from pixelyard.protocol.messages import DISPATCHER, MACROS, Call, Down, Event, Inject, Origin, Reply
from pixelyard.protocol.queue_wire import ACCEPTED

STATUS_VERSION = 1
GATEWAY_PREFIX = "gateway/"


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


@dataclass
class _Recovery:
    origin: Origin
    arrays: set[str]
    notes: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


class StatusMonitorActor(CommandActor):
    """Owns the ERROR state and RECOVER, on its own thread, and relays events to the gateways.

    What is sent to it while it is down is kept for the next one.
    """

    def __init__(
        self, context: Context, config: Config, error_state: ErrorState, tally: JobTally
    ) -> None:
        super().__init__(context)
        self._config = config.local()
        self._tally = tally
        self._error_state = error_state
        self._recovery: _Recovery | None = None

    def setup(self) -> None:
        """Catch up. Above all, whoever asked the last monitor something must hear of its end."""
        waiting_for_monitor = self.context.directory.waiting_for_monitor
        while waiting_for_monitor:
            if isinstance(
                message := decode(waiting_for_monitor.popleft()), Down | Fault | Activity | Event
            ):
                self.receive(message)

    def on_unread(self, message: Message) -> None:
        if isinstance(message, Down | Fault | Activity):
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
            case Fault(source, cause):
                self._raise(source, cause, message.aborted)
            case Down():
                self._down(message)
            case Recovered():
                self._recovered(message)
            case _:
                super().receive(message)

    def sm_status(self, call: Call) -> Answer:
        return f"ERROR {self._error_state.cause}" if self._error_state.cause else "OK"

    def sm_report(self, call: Call) -> Answer:
        report = {
            "version": STATUS_VERSION,
            "name": self._config.name,
            "pid": os.getpid(),
            "state": "ERROR" if self._error_state.cause else "OK",
            "error": self._error_state.cause,
            "aborted": self._error_state.error.aborted,
            "actors": msgspec.to_builtins(self.context.directory.statuses()),
        }
        return json.dumps(report)

    def sm_recover(self, call: Call) -> Answer:
        if not self._error_state.own:
            text = "not in error"
            self.tell(DISPATCHER, Reply(call.origin, ACCEPTED, text, self.name, is_redundant=True))
            return None
        if self._recovery:
            raise CommandError("a RECOVER is already under way")
        names = {array.name for array in self._config.array}
        for name in sorted(names):
            status = self.context.directory.status(name)
            if status and status.state == "running":
                self.tell(name, Recover(call.origin))
            else:  # it will start afresh
                names.remove(name)
        self._recovery = _Recovery(call.origin, names)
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

    def _tell_gateways(self, message: Message) -> None:
        for name in list(self.context.directory.local_actors):
            if name.startswith(GATEWAY_PREFIX):
                self.tell(name, message)

    def _raise(self, source: str, cause: str, aborted: bool = False) -> None:
        self._error_state.own = self._error_state.own or ArrayError(f"{source}: {cause}", aborted)
        self.announce(Event(source, "error", cause, "error"))

    def _down(self, down: Down) -> None:
        if down.cause and not down.collateral:
            self.announce(Event(down.name, "down", down.cause, "error"))
        if down.name in self._error_state.busy:
            self._error_state.busy.discard(down.name)
            if down.cause:
                self._raise(down.name, f"the exposure in hand was lost: {down.cause}")
        self.tell(DISPATCHER, down)
        if down.name == DISPATCHER:
            self._tell_gateways(down)
            self.tell(MACROS, down)
        if self._recovery and down.name in self._recovery.arrays:
            self._recovered(Recovered(down.name, self._recovery.origin))

    def _recovered(self, message: Recovered) -> None:
        if self._recovery and self._recovery.origin == message.origin:
            self._recovery.arrays.discard(message.source)
            self._recovery.notes += message.notes
            if message.error:
                self._recovery.errors.append(message.error)
            self._conclude()

    def _conclude(self) -> None:
        recovery = self._recovery
        if recovery is None or recovery.arrays:
            return
        self._recovery = None
        if recovery.errors:
            self.refuse(recovery.origin, "still in ERROR: " + "; ".join(recovery.errors))
            return
        self._error_state.own = ArrayError()
        delivered, reply = "", "recovered"
        if recovery.notes:
            delivered = "delivered " + " ".join(recovery.notes)
            reply += f"; {delivered}"
        self.announce(Event("SM", "recovered", delivered))
        self.reply(recovery.origin, reply)
