"""The actor at the end of every pipeline."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import DISPATCHER, Event, Gauges, Problem, Reply

_TICK_S = 0.5


class Destination(Protocol):
    """Where frames end. One thread makes every call but `gauges`."""

    def take(self, message: Message) -> None: ...

    def tick(self) -> None: ...

    def close(self, final: bool) -> None: ...

    def gauges(self) -> Gauges: ...


@dataclass(frozen=True)
class DestinationLinks:
    """A destination's ways to reach its actor, which any thread may call.

    `crash` ends the actor with an error that was a bug.
    """

    report: Callable[[Message], None]
    crash: Callable[[BaseException], object]


class DestinationActor(Actor):
    """Feeds a destination in order: on a lane if it `blocks`, and otherwise on its own thread.

    What the destination reports goes to the instrument, the dispatcher or the monitor.
    """

    def __init__(
        self,
        context: Context,
        make: Callable[[DestinationLinks], Destination],
        blocks: bool = True,
    ) -> None:
        super().__init__(context)
        self._make = make
        self._blocks = blocks
        self._destination: Destination | None = None
        self._lane: Lane | None = None

    def setup(self) -> None:
        destination = self._destination = self._make(DestinationLinks(self._report, self.crash))
        if self._blocks:
            self._lane = self.make_lane()
            self.every(_TICK_S, partial(self._lane.submit_if_idle, destination.tick))
        else:
            self.every(_TICK_S, destination.tick)

    def receive(self, message: Message) -> None:
        assert self._destination is not None
        if self._lane is None:
            self._destination.take(message)
        else:
            self._lane.submit(partial(self._destination.take, message))

    def gauges(self) -> Gauges:
        gauges: Gauges = {}
        if self._lane is not None:
            gauges["queued"] = len(self._lane)
        if self._destination:
            gauges |= self._destination.gauges()
        return gauges

    def problems(self) -> list[Problem]:
        problems: Callable[[], list[Problem]] = getattr(self._destination, "problems", list)
        return problems()

    def teardown(self, final: bool) -> None:
        if self._lane is not None:
            self._lane.close()
        if self._destination:
            self._destination.close(final)

    def _report(self, message: Message) -> None:
        if isinstance(message, Event):
            self.announce(message)
        elif isinstance(message, Reply):
            self.tell(DISPATCHER, message)
        else:
            self.tell(self.name.partition("/")[0], message)
