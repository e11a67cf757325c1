"""Parses every gateway's commands, sends each to its actor, and sees that each is answered."""

import time
from dataclasses import dataclass, field

from msgspec.structs import replace

from pixelyard.actors.monitor import ErrorState
from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.protocol import queue_wire as wire
from pixelyard.protocol.codec import Message
from pixelyard.protocol.commands import ARRAY_FAMILIES, Parsed, parse_command
from pixelyard.protocol.config import Config
from pixelyard.protocol.errors import CommandError, explain
from pixelyard.protocol.help import help_lines
from pixelyard.protocol.messages import (
    MACROS,
    MONITOR,
    Call,
    Down,
    Origin,
    Reply,
    Request,
    Subscribe,
)
from pixelyard.protocol.nodes import Relay

MAX_PENDING = 1024
_TOGETHER_LEAD_S = 0.3
_REHEARSED = ("go", "configure")
_ALLOWED_IN_ERROR = ("status", "abort")


@dataclass
class _Pending:
    call: Call
    targets: list[str]
    unanswered: set[str]
    relayed: bool  # the controller's dispatcher has the last word
    replies: dict[str, Reply] = field(default_factory=dict)


class DispatcherActor(Actor):
    def __init__(self, context: Context, config: Config, error_state: ErrorState) -> None:
        super().__init__(context)
        self._config = config
        self._error_state = error_state
        self._pending: dict[Origin, _Pending] = {}

    def receive(self, message: Message) -> None:
        match message:
            case Request(origin, text):
                try:
                    self._dispatch(origin, parse_command(text))
                except CommandError as error:
                    self._pass_on(Reply(origin, wire.REFUSED, explain(error)))
            case Relay(target, call):
                try:
                    self._admit(call, [] if target == MONITOR else [target])
                    self._send(call, [target], relayed=True)
                except CommandError as error:
                    self._pass_on(Reply(call.origin, wire.REFUSED, explain(error), target))
            case Reply():
                self._collect(message)
            case Down(name, cause):
                for origin, pending in list(self._pending.items()):
                    if name in pending.unanswered:
                        text = f"{name} went down: {cause or 'it was stopped'}"
                        text = cause if message.unreachable else text
                        if pending.call.family in ARRAY_FAMILIES and self._error_state.cause:
                            text = self._in_error()
                        self._collect(Reply(origin, wire.REFUSED, text, name))
            case _:
                super().receive(message)

    def _dispatch(self, origin: Origin, parsed: Parsed) -> None:
        family, verb = parsed.family.name, parsed.command.name
        if (family, verb) == ("general", "help"):
            *lines, last = help_lines(parsed.arguments["topic"])
            for line in lines:
                self._pass_on(Reply(origin, wire.MORE, line))
            return self._pass_on(Reply(origin, wire.FINISHED, last))
        if (family, verb) == ("general", "events"):
            self.tell(origin.gateway, Subscribe(origin, parsed.arguments["on"]))
            return self._pass_on(Reply(origin, wire.ACCEPTED, "events"))
        if len(self._pending) >= MAX_PENDING and verb not in (*_ALLOWED_IN_ERROR, "report"):
            raise CommandError(f"{MAX_PENDING} commands are already waiting for their replies")
        call = Call(origin, family, verb, parsed.arguments, parsed.destination)
        if (family, verb) == ("acquire", "abort"):
            self.tell(MACROS, call)
        targets = self._targets(parsed)
        self._admit(call, [] if family in ("sm", "general") else targets)
        # For several arrays, each first says whether it would accept, so that all do or none.
        rehearse = len(targets) > 1 and verb in _REHEARSED
        return self._send(replace(call, rehearsal=rehearse), targets)

    def _in_error(self) -> str:
        return f"{self._error_state.cause}; give SM RECOVER"

    def _targets(self, parsed: Parsed) -> list[str]:
        if (parsed.family.name, parsed.command.name) == ("sm", "recover"):
            with_arrays = {array.node for array in self._config.array}
            reachable = with_arrays & self._error_state.of_nodes.copy().keys()
            return [MONITOR, *(f"node/{name}/{MONITOR}" for name in sorted(reachable))]
        if parsed.family.name in ("sm", "general"):
            return [MONITOR if parsed.family.name == "sm" else MACROS]
        kind = "camera" if parsed.family.name == "camera" else "array"
        numbers = sorted(entry.number for entry in getattr(self._config, kind))
        if parsed.number is not None and parsed.number in numbers:
            numbers = [parsed.number]
        elif parsed.number is not None or not numbers:
            raise CommandError(f"no {kind} {parsed.number or ''}".strip() + " is configured")
        elif parsed.family.name != "acquire" or parsed.command.name == "cget":
            numbers = numbers[:1]
        return [f"{kind}{number}" for number in numbers]

    def _admit(self, call: Call, instruments: list[str]) -> None:
        if (
            call.family in ARRAY_FAMILIES
            and self._error_state.cause
            and call.verb not in _ALLOWED_IN_ERROR
        ):
            raise CommandError(self._in_error())
        # An abort must reach the arrays that it can, whatever has become of the others.
        for name in (
            instruments if call.verb not in ("abort", "stop") or len(instruments) == 1 else ()
        ):
            status = self.context.directory.status(name)
            process = self.context.directory.status(f"{name}/process")
            if status is None or status.state != "running":
                cause = (status and status.cause) or (process and process.cause)
                state = status.state if status else "starting"
                raise CommandError(f"{name} is {state}" + (f": {cause}" if cause else ""))

    def _send(self, call: Call, targets: list[str], relayed: bool = False) -> None:
        self._pending[call.origin] = _Pending(call, targets, set(targets), relayed)
        for target in targets:
            if not self.tell(target, call):
                self._collect(Reply(call.origin, wire.REFUSED, f"{target} is not running", target))

    def _collect(self, reply: Reply) -> None:
        pending = self._pending.get(reply.origin)
        if pending is None or reply.code not in wire.FINAL_CODES:
            if pending is None or reply.source == pending.targets[0]:
                self._pass_on(reply)
            return
        pending.unanswered.discard(reply.source)
        pending.replies[reply.source] = reply
        if pending.unanswered:
            return
        del self._pending[reply.origin]
        refusals = [r for r in pending.replies.values() if r.code == wire.REFUSED]
        if pending.call.rehearsal and not refusals and not pending.relayed:
            at_s = time.time() + _TOGETHER_LEAD_S
            self._send(replace(pending.call, rehearsal=False, together_at=at_s), pending.targets)
        elif len(pending.targets) == 1:
            self._pass_on(reply)
        elif pending.call.family == "sm":
            shown = (
                refusals or [r for r in pending.replies.values() if not r.is_redundant] or [reply]
            )
            self._pass_on(
                Reply(reply.origin, shown[0].code, "; ".join(dict.fromkeys(r.text for r in shown)))
            )
        else:
            shown = sorted(refusals or pending.replies.values(), key=lambda r: r.source)
            text = "; ".join(f"{r.source}: {r.text.removeprefix(f'{r.source}: ')}" for r in shown)
            files = [path for each in shown for path in each.files]
            self._pass_on(Reply(reply.origin, shown[0].code, text, files=files))

    def _pass_on(self, reply: Reply) -> None:
        self.tell(reply.origin.gateway, reply)
