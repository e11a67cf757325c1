"""Issuing scripts to an array's stages, and knowing which are still being run."""

import itertools
from collections import Counter
from collections.abc import Callable, Mapping

from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.messages import Done, Script
from pixelyard.protocol.codec import Message

Callback = Callable[[Done], object]


class ScriptTracker:
    def __init__(self, send: Callable[[str, Message], object]) -> None:
        self.epoch = 0
        self._send = send
        self._tickets = itertools.count()
        self._open: dict[tuple[str, int], Callback | None] = {}
        self._by_stage: Counter[str] = Counter()

    def __len__(self) -> int:
        return len(self._open)

    def is_idle(self, stage: str) -> bool:
        return not self._by_stage[stage]

    def issue(self, scripts: Mapping[str, list[do.Step]], when_done: Callback | None = None) -> int:
        ticket = next(self._tickets)
        # Downstream first, so that the instructions are waiting when the data comes.
        for stage in (*do.DESTINATIONS, "router", "clocker"):
            if stage in scripts:
                self._open[stage, ticket] = when_done
                self._by_stage[stage] += 1
                self._send(stage, Script(self.epoch, ticket, scripts[stage]))
        return ticket

    def done(self, done: Done) -> None:
        if (done.stage, done.ticket) in self._open:
            self._by_stage[done.stage] -= 1
            if callback := self._open.pop((done.stage, done.ticket)):
                callback(done)

    def new_epoch(self) -> None:
        self.epoch += 1
        self._open.clear()
        self._by_stage.clear()
