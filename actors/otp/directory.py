"""One process's directory of actors: where a name leads, and how that actor is doing."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Protocol

from msgspec.structs import replace

from pixelyard.actors.otp.repeats import RepeatedFaults
from pixelyard.protocol.errors import explain
from pixelyard.protocol.timeouts import USUAL_TIMEOUTS, Timeouts
from pixelyard.protocol.wire.codec import Message, encode
from pixelyard.protocol.wire.messages import MONITOR, ActorStatus, Gauges, KeepState, Problem

Route = Callable[[str, bytes], bool]

MAX_WAITING_FOR_MONITOR = 10_000


class LocalActor(Protocol):
    """What the directory needs of an actor in its process. Any thread may make these calls."""

    def deliver(self, data: bytes) -> bool: ...
    def backlog(self) -> int: ...
    def gauges(self) -> Gauges: ...
    def lost_frames(self) -> dict[str, int]: ...
    def problems(self) -> list[Problem]: ...
    def stuck(self) -> bool: ...


class ActorDirectory:
    """Delivers messages to actors by name, and keeps their statuses.

    Names are paths such as `array1/router`. The first part picks the process.
    Every thread of a process shares one directory. In a child process it has an `uplink`, which
    takes whatever is addressed to other processes.
    """

    def __init__(
        self,
        uplink: Route | None = None,
        kept: dict[str, bytes] | None = None,
        node: str = "",
        timeouts: Timeouts = USUAL_TIMEOUTS,
    ) -> None:
        self._node = node
        self.timeouts = timeouts
        self.kept = kept or {}
        self.restarted_for = ""  # what ended the process before this one
        self.changed = threading.Event()
        self.repeats = RepeatedFaults()
        self.routes: dict[str, Route] = {}
        self.local_actors: dict[str, LocalActor] = {}
        # What was sent to the monitor while it was down.
        self.waiting_for_monitor: deque[bytes] = deque(maxlen=MAX_WAITING_FOR_MONITOR)
        self._uplink = uplink
        self._statuses: dict[str, ActorStatus] = {}

    def tell(self, address: str, message: Message) -> bool:
        """Send a message. False if nobody is there to take it."""
        return self.forward(address, encode(message))

    def forward(self, address: str, data: bytes) -> bool:
        """Send a message that is already encoded. False if nobody is there to take it."""
        local_actor = self.local_actors.get(address)
        if local_actor:
            return local_actor.deliver(data)
        if address == MONITOR and not self._uplink:
            self.waiting_for_monitor.append(data)
        if address in self._statuses and self._uplink:
            return False  # it is one of ours, and restarting: the parent would only send it back
        process = address.partition("/")[0]
        route = self.routes.get(process, self._uplink)
        return route is not None and route(address, data)

    def keep(self, name: str, state: bytes) -> None:
        """Remember state for the next incarnation of an actor, here and in the parent process."""
        self.kept[name] = state
        if self._uplink:
            self._uplink("", encode(KeepState(name, state)))

    def record(self, status: ActorStatus) -> None:
        """Store an actor's status, and wake whoever waits on `changed`."""
        self._statuses[status.name] = replace(status, node=status.node or self._node)
        self.changed.set()

    def status(self, name: str) -> ActorStatus | None:
        return self._statuses.get(name)

    def why_restarted(self, name: str) -> str:
        """Return what ended the last actor of that name, or else the last process."""
        before = self.status(name)
        if before and before.cause:
            return before.cause
        return self.restarted_for

    def statuses(self) -> list[ActorStatus]:
        """Return every recorded status, with the present figures of this process's actors."""
        found = []
        for status in list(self._statuses.values()):
            local_actor = self.local_actors.get(status.name)
            if local_actor:
                status = _with_present_figures(status, local_actor)
            found.append(status)
        return found

    def stuck_actors(self) -> set[str]:
        """Return the names of this process's actors that have been too long over one message."""
        return {name for name, actor in self.local_actors.copy().items() if actor.stuck()}


def _with_present_figures(status: ActorStatus, actor: LocalActor) -> ActorStatus:
    """Return a status with its actor's present figures.

    A fault in reading them is a warning. Raised, it would end the process and its jobs.
    """
    status = replace(status, inbox=actor.backlog(), lost=actor.lost_frames())
    try:
        status = replace(status, problems=actor.problems())  # kept, should the gauges fail
        return replace(status, gauges=actor.gauges())
    except Exception as error:
        text = f"its figures cannot be read: {explain(error)}"
        return replace(status, problems=[*status.problems, Problem(status.name, "figures", text)])
