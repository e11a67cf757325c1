"""The actor at the end of every pipeline."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

from pixelyard.actors.otp.actor import Actor, Context, Worker
from pixelyard.protocol.codec import Message
from pixelyard.protocol.messages import DISPATCHER, Event, Gauges, Reply

_TICK_S = 1.0


class Sink(Protocol):
    """Where frames end. Its methods may block, and all but `gauges` run on one thread."""

    def take(self, message: Message) -> None: ...

    def tick(self) -> None: ...

    def close(self, final: bool) -> None: ...

    def gauges(self) -> Gauges: ...


class DestinationActor(Actor):
    """Feeds a sink in order, on a thread of its own. What it reports goes to the instrument."""

    def __init__(self, context: Context, make: Callable[[Callable[[Message], None]], Sink]) -> None:
        super().__init__(context)
        self._make = make
        self._sink: Sink | None = None

    def setup(self) -> None:
        self._worker = Worker(self)
        sink = self._sink = self._make(self._report)
        self.every(_TICK_S, lambda: self._worker.submit_if_idle(sink.tick))

    def receive(self, message: Message) -> None:
        assert self._sink is not None
        self._worker.submit(partial(self._sink.take, message))

    def gauges(self) -> Gauges:
        return {"queued": len(self._worker), **self._sink.gauges()} if self._sink else {}

    def teardown(self, final: bool) -> None:
        self._worker.close()
        if self._sink:
            self._sink.close(final)

    def _report(self, message: Message) -> None:
        if isinstance(message, Event):
            self.announce(message)
        else:
            self.tell(
                DISPATCHER if isinstance(message, Reply) else self.name.partition("/")[0], message
            )
