"""Where each command goes, and how the replies of several actors become one."""

import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from msgspec.structs import replace

from pixelyard.actors.core.monitor import ErrorState
from pixelyard.protocol.array.commands import ACQUIRE, SERVED_IN_ERROR
from pixelyard.protocol.array.messages import GoRefused
from pixelyard.protocol.commands.help import help_lines
from pixelyard.protocol.commands.table import ARRAY_FAMILIES, Parsed, find_object, parse_command
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import CommandError, explain
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import (
    CATALOGUE,
    MACROS,
    MONITOR,
    ActorStatus,
    Call,
    Down,
    Origin,
    Reply,
    Subscribe,
)

MAX_PENDING = 1024
CAMERA_PATIENCE_S = 30.0
_TOGETHER_LEAD_S = 0.3
_REHEARSED = ("go", "configure")
_ALLOWED_WHEN_FULL = (*SERVED_IN_ERROR, "report")


@dataclass
class _PendingCall:
    call: Call
    targets: list[str]
    unanswered: set[str]
    relayed: bool  # the controller's dispatcher has the last word
    replies: dict[str, Reply] = field(default_factory=dict)


@dataclass(frozen=True)
class _WaitingCall:
    """A command that is kept for a camera that is starting."""

    call: Call
    target: str
    relayed: bool
    until_s: float


class Dispatch:
    """Owns the commands that await replies. Each gets a final one, even if its actor dies.

    A `go` or `configure` for several arrays is rehearsed first, so that all do it or none.
    """

    def __init__(
        self,
        config: Config,
        error_state: ErrorState,
        tell: Callable[[str, Message], bool],
        status_of: Callable[[str], ActorStatus | None],
    ) -> None:
        self._config = config
        self._error_state = error_state
        self._tell = tell
        self._status_of = status_of
        self._pending: dict[Origin, _PendingCall] = {}
        self._waiting: list[_WaitingCall] = []
        self._untold_refusals: dict[str, GoRefused] = {}  # for arrays that were out of reach

    def request(self, origin: Origin, text: str) -> None:
        """Parse a line of command text from a gateway, and send it on or refuse it."""
        try:
            self._dispatch(origin, parse_command(text))
        except CommandError as error:
            self._tell_go_refused(self._arrays_told_to_go(text), explain(error))
            self._pass_on(Reply(origin, wire.REFUSED, explain(error)))

    def relay(self, target: str, call: Call) -> None:
        """Pass one of the controller's calls to an actor on this node."""
        if not self._waits_for_camera(call, target, relayed=True):
            self._send_if_running(call, target, relayed=True)

    @property
    def has_waiting(self) -> bool:
        return bool(self._waiting)

    def send_waiting(self) -> None:
        """Pass on the commands of each camera that has started. Refuse those that are overdue."""
        waiting, self._waiting = self._waiting, []
        starting = {each.target for each in waiting if self._is_starting(each.target)}
        for each in waiting:
            if each.target in starting and time.monotonic() < each.until_s:
                self._waiting.append(each)
            else:
                self._send_if_running(each.call, each.target, each.relayed)

    def _waits_for_camera(self, call: Call, target: str, relayed: bool) -> bool:
        """Keep a command if its camera is starting, and return whether it was kept.

        Scripts take a camera's queue to mean that it is ready, so they must not be refused.
        """
        if call.family != "camera" or len(self._waiting) >= MAX_PENDING:
            return False
        if not self._is_starting(target) and all(each.target != target for each in self._waiting):
            return False
        until_s = time.monotonic() + CAMERA_PATIENCE_S
        self._waiting.append(_WaitingCall(call, target, relayed, until_s))
        return True

    def _is_starting(self, name: str) -> bool:
        status = self._status_of(name)
        return status is None or status.state in ("starting", "restarting")

    def _send_if_running(self, call: Call, target: str, relayed: bool) -> None:
        try:
            if target != MONITOR:
                self._check_instruments(call, [target])
            self._send(call, [target], relayed)
        except CommandError as error:
            self._pass_on(Reply(call.origin, wire.REFUSED, explain(error), target))

    def reply(self, reply: Reply) -> None:
        """Take an actor's reply. Final ones are passed on as one, once all have come."""
        pending = self._pending.get(reply.origin)
        if pending is None:  # the end of a collection, long after it was accepted
            self._pass_on(reply)
        elif reply.code in wire.FINAL_CODES:
            pending.unanswered.discard(reply.source)
            pending.replies[reply.source] = reply
            if not pending.unanswered:
                del self._pending[reply.origin]
                self._conclude(pending)
        elif reply.source == pending.targets[0]:
            self._pass_on(reply)

    def down(self, down: Down) -> None:
        """Refuse whatever was in the hands of an actor that has gone."""
        for origin, pending in list(self._pending.items()):
            if down.name in pending.unanswered:
                cause = self._why_unanswered(pending.call, down)
                self.reply(Reply(origin, wire.REFUSED, cause, down.name))

    def general_help(self, call: Call, topic: list[str]) -> None:
        *lines, last = help_lines(topic)
        for line in lines:
            self._pass_on(Reply(call.origin, wire.MORE, line))
        self._pass_on(Reply(call.origin, wire.FINISHED, last))

    def general_events(self, call: Call, on: bool) -> None:
        self._tell(call.origin.gateway, Subscribe(call.origin, on))
        self._pass_on(Reply(call.origin, wire.ACCEPTED, "events"))

    def _dispatch(self, origin: Origin, parsed: Parsed) -> None:
        family, verb = parsed.family.name, parsed.command.name
        call = Call(origin, family, verb, parsed.arguments, parsed.destination)
        if (family, verb) == ("general", "help"):
            self.general_help(call, **call.arguments)
        elif (family, verb) == ("general", "events"):
            self.general_events(call, **call.arguments)
        elif len(self._pending) >= MAX_PENDING and verb not in _ALLOWED_WHEN_FULL:
            raise CommandError(f"{MAX_PENDING} commands are already waiting for their replies")
        elif family == "general":
            self._send(call, [MACROS])
        elif (family, verb) == ("sm", "history"):
            self._send(call, [CATALOGUE])
        elif family == "sm":
            self._send(call, self._monitors(verb))
        else:
            self._send_to_instruments(call, parsed.number)

    def _monitors(self, verb: str) -> list[str]:
        """Return the monitors that a command goes to.

        RECOVER also goes to each node with an array, if it can be reached.
        """
        if verb != "recover":
            return [MONITOR]
        with_arrays = {array.node for array in self._config.array}
        reachable = with_arrays & self._error_state.of_nodes.copy().keys()
        return [MONITOR, *(f"node/{name}/{MONITOR}" for name in sorted(reachable))]

    def _send_to_instruments(self, call: Call, number: int | None) -> None:
        if (call.family, call.verb) == ("acquire", "abort"):
            self._tell(MACROS, call)
        targets = self._instruments(call, number)
        if self._waits_for_camera(call, targets[0], relayed=False):
            return
        self._check_instruments(call, targets)
        is_rehearsed = len(targets) > 1 and call.verb in _REHEARSED
        self._send(replace(call, rehearsal=is_rehearsed), targets)

    def _instruments(self, call: Call, number: int | None) -> list[str]:
        """Return the names of the instruments that a command is for.

        With no number, Acquire means every array, and any other object the first.
        """
        kind = "camera" if call.family == "camera" else "array"
        numbers = sorted(entry.number for entry in getattr(self._config, kind))
        if number is not None:
            if number not in numbers:
                raise CommandError(f"no {kind} {number} is configured")
            return [f"{kind}{number}"]
        if not numbers:
            raise CommandError(f"no {kind} is configured")
        if call.family != "acquire" or call.verb == "cget":
            return [f"{kind}{numbers[0]}"]
        return [f"{kind}{each}" for each in numbers]

    def _check_instruments(self, call: Call, names: list[str]) -> None:
        if self._is_for_array_in_error(call) and call.verb not in SERVED_IN_ERROR:
            raise CommandError(self._error_text())
        if call.verb in ("abort", "stop") and len(names) > 1:
            return  # it must reach the arrays that it can, whatever has become of the others
        for name in names:
            self._check_running(name)

    def _check_running(self, name: str) -> None:
        status = self._status_of(name) or ActorStatus(name, "", 0, "starting")
        if status.state == "running":
            return
        for each in (status, self._status_of(f"{name}/process")):
            if each and each.cause:
                raise CommandError(f"{name} is {status.state}: {each.cause}")
        raise CommandError(f"{name} is {status.state}")

    def _is_for_array_in_error(self, call: Call) -> bool:
        return call.family in ARRAY_FAMILIES and bool(self._error_state.cause)

    def _error_text(self) -> str:
        return f"{self._error_state.cause}; give SM RECOVER"

    def _why_unanswered(self, call: Call, down: Down) -> str:
        if self._is_for_array_in_error(call):
            return self._error_text()
        if down.unreachable:
            return down.cause
        return f"{down.name} went down: {down.cause or 'it was stopped'}"

    def _send(self, call: Call, targets: list[str], relayed: bool = False) -> None:
        self._pending[call.origin] = _PendingCall(call, targets, set(targets), relayed)
        for target in targets:
            if refusal := self._untold_refusals.pop(target, None):
                self._tell(target, refusal)
            if not self._tell(target, call):
                self.reply(Reply(call.origin, wire.REFUSED, f"{target} is not running", target))

    def _conclude(self, pending: _PendingCall) -> None:
        replies = list(pending.replies.values())
        refusals = [reply for reply in replies if reply.code == wire.REFUSED]
        if refusals and (pending.call.family, pending.call.verb) == ("acquire", "go"):
            self._tell_go_refused(pending.targets, refusals[0].text)
        if pending.call.rehearsal and not refusals and not pending.relayed:
            at_s = time.time() + _TOGETHER_LEAD_S
            start_id = secrets.token_hex(6)
            call = replace(pending.call, rehearsal=False, together_at=at_s, start_id=start_id)
            self._send(call, pending.targets)
        elif self._is_for_array_in_error(pending.call) and all(r.is_redundant for r in replies):
            self._pass_on(replace(replies[0], code=wire.REFUSED, text=self._error_text()))
        elif len(pending.targets) == 1:
            self._pass_on(replies[-1])
        elif pending.call.family == "sm":
            self._pass_on(_monitors_reply(refusals or replies))
        else:
            self._pass_on(_arrays_reply(refusals or replies))

    def _arrays_told_to_go(self, text: str) -> list[str]:
        """Return the arrays that a refused line was a `go` for, if it was one.

        Only its first two words are read, since the rest may be why it was refused.
        """
        first, second, *_ = *text.split(maxsplit=2), "", ""
        found = find_object(first)
        if not (found and found[0] is ACQUIRE and ACQUIRE.find(second) is ACQUIRE.find("go")):
            return []
        return [array.name for array in self._config.array if found[1] in (None, array.number)]

    def _tell_go_refused(self, arrays: list[str], cause: str) -> None:
        """Tell arrays of a refused `go`, lest their next `wait` report an earlier success."""
        for name in arrays:
            status = self._status_of(name)
            if not (status and status.state == "running" and self._tell(name, GoRefused(cause))):
                self._untold_refusals[name] = GoRefused(cause)

    def _pass_on(self, reply: Reply) -> None:
        self._tell(reply.origin.gateway, reply)


def _monitors_reply(replies: list[Reply]) -> Reply:
    """Join monitors' replies, with each text once. A monitor with nothing to do is left out."""
    useful = [reply for reply in replies if not reply.is_redundant] or replies
    texts = dict.fromkeys(reply.text for reply in useful)
    return Reply(useful[0].origin, useful[0].code, "; ".join(texts))


def _arrays_reply(replies: list[Reply]) -> Reply:
    """Join arrays' replies into one, with each text after its array's name."""
    replies = sorted(replies, key=lambda reply: reply.source)
    texts, files = [], []
    for reply in replies:
        label = f"{reply.source}: "
        texts.append(label + reply.text.removeprefix(label))
        files += reply.files
    first, is_incomplete = replies[0], any(reply.is_incomplete for reply in replies)
    return Reply(
        first.origin, first.code, "; ".join(texts), files=files, is_incomplete=is_incomplete
    )
