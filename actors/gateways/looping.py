"""What the network gateways share: an asyncio loop on a linked thread, and asking from it."""

import asyncio
import itertools
import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import (
    DISPATCHER,
    Down,
    Event,
    Origin,
    Reply,
    Request,
    Subscribe,
)

MAX_CLIENTS = 64

Result = TypeVar("Result")


@dataclass
class _PendingCommand:
    """The lines of a reply so far, and the future that gets them all."""

    answer: asyncio.Future[tuple[bool, list[str]]]
    lines: list[str] = field(default_factory=list)


class LoopGateway(Actor):
    """Owns an asyncio loop, which a linked thread runs. Subclasses' code runs on that thread.

    They provide `serve`, which is cancelled at the end. Every `ask` is answered, even if the
    dispatcher restarts.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.serial = itertools.count(time.time_ns() // 1000)
        self._pending: dict[int, _PendingCommand] = {}
        self._followers: dict[Origin, Callable[[Reply], object]] = {}
        self._task: asyncio.Task[None] | None = None

    def setup(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self.serve())
        self.spawn(self._run)

    async def serve(self) -> None:
        raise NotImplementedError

    def on_event(self, event: Event) -> None:
        """Handle an event. Every gateway is sent every one, and by default ignores it."""

    def on_subscribe(self, subscribe: Subscribe) -> None:
        """Handle a client's `events on` or `off`. By default it is ignored."""

    async def ask(self, line: str, client: str = "") -> tuple[bool, list[str]]:
        """Give a command, and return whether it was accepted and the lines of its reply."""
        request = next(self.serial)
        pending = _PendingCommand(self._loop.create_future())
        self._pending[request] = pending
        try:
            if not self.tell(DISPATCHER, Request(Origin(self.name, client, request), line)):
                return False, ["the dispatcher is restarting; try again"]
            return await pending.answer
        finally:
            del self._pending[request]

    async def ask_or_raise(self, line: str) -> str:
        """Give a command, and return its reply. A refusal is raised as a CommandError."""
        accepted, lines = await self.ask(line)
        if not accepted:
            raise CommandError(lines[-1])
        return "\n".join(lines)

    @contextmanager
    def following(
        self, line: str, on_reply: Callable[[Reply], object], client: str = ""
    ) -> Iterator[None]:
        """Give a command. Until the block ends, `on_reply` gets each of its replies."""
        origin = Origin(self.name, client, next(self.serial))
        self._followers[origin] = on_reply
        try:
            if not self.tell(DISPATCHER, Request(origin, line)):
                on_reply(Reply(origin, wire.REFUSED, "the dispatcher is restarting; try again"))
            yield
        finally:
            del self._followers[origin]

    async def report(self) -> dict[str, Any]:
        """Ask the monitor for its status report."""
        report: dict[str, Any] = json.loads(await self.ask_or_raise("SM report"))
        return report

    def receive(self, message: Message) -> None:
        match message:
            case Reply():
                self._loop.call_soon_threadsafe(self._on_reply, message)
            case Event():
                self._loop.call_soon_threadsafe(self.on_event, message)
            case Subscribe():
                self._loop.call_soon_threadsafe(self.on_subscribe, message)
            case Down(name):
                if name == DISPATCHER:
                    self._loop.call_soon_threadsafe(self._refuse_pending)
            case _:
                super().receive(message)

    def teardown(self, final: bool) -> None:
        if self._task:
            self._loop.call_soon_threadsafe(self._task.cancel)
            self.join_threads()
            self._loop.close()

    def _run(self) -> None:
        assert self._task
        try:
            self._loop.run_until_complete(self._task)
        except asyncio.CancelledError:
            pass
        finally:
            self._loop.run_until_complete(_cancel_the_rest())

    def _on_reply(self, reply: Reply) -> None:
        if reply.origin in self._followers:
            self._followers[reply.origin](reply)
        # A second reply, at the end of a collection, finds nobody: subscribers hear an event.
        pending = self._pending.get(reply.origin.request)
        if pending is None or reply.code not in (wire.MORE, *wire.FINAL_CODES):
            return
        pending.lines.append(reply.text)
        if reply.code != wire.MORE and not pending.answer.done():
            accepted = reply.code != wire.REFUSED
            pending.answer.set_result((accepted, pending.lines))

    def _refuse_pending(self) -> None:
        cause = "the dispatcher restarted; check and try again"
        for origin, on_reply in self._followers.items():
            on_reply(Reply(origin, wire.REFUSED, cause))
        for pending in self._pending.values():
            if not pending.answer.done():
                pending.answer.set_result((False, [cause]))


async def on_lane(lane: Lane, work: Callable[[], Result]) -> Result:
    """Do blocking work off the loop. If the caller is cancelled before it begins, it never does."""
    return await asyncio.wrap_future(lane.submit(work))


async def _cancel_the_rest() -> None:
    tasks = asyncio.all_tasks() - {asyncio.current_task()}
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
