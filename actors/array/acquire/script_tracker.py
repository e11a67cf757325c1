"""Issuing scripts to an array's stages, and knowing which are still being run."""

import itertools
from collections.abc import Callable, Mapping

from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.messages import Done, Script
from pixelyard.protocol.wire.codec import Message

WhenDone = Callable[[Done], object]

# Downstream first, so that the instructions are waiting when the data comes.
_ORDER_OF_ISSUE = (*do.DESTINATIONS, "router", "clocker")


class ScriptTracker:
    """Numbers each issue of scripts with a ticket. Its length is the scripts not yet done.

    An abort begins a new epoch, after which no earlier script's callback is called.
    """

    def __init__(self, send: Callable[[str, Message], object]) -> None:
        self.epoch = 0
        self._send = send
        self._tickets = itertools.count()
        self._open: dict[tuple[str, int], WhenDone | None] = {}

    def __len__(self) -> int:
        return len(self._open)

    def issue(self, scripts: Mapping[str, list[do.Step]], when_done: WhenDone | None = None) -> int:
        """Send each stage its script. `when_done` is called once for each."""
        ticket = next(self._tickets)
        for stage in _ORDER_OF_ISSUE:
            if stage in scripts:
                self._open[stage, ticket] = when_done
                self._send(stage, Script(self.epoch, ticket, scripts[stage]))
        return ticket

    def done(self, done: Done) -> None:
        when_done = self._open.pop((done.stage, done.ticket), None)
        if when_done:
            when_done(done)

    def new_epoch(self) -> None:
        self.epoch += 1
        self._open.clear()
