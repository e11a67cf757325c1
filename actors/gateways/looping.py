"""What the network gateways share: an asyncio loop on a linked thread, and asking from it."""

import asyncio
import itertools
import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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


class LoopGateway(Actor):
    """Owns an asyncio loop, which a linked thread runs. Subclasses' code runs on that thread.

    They provide `serve`, which is cancelled at the end. Every `ask` is answered, even if the
    dispatcher restarts.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.serial = itertools.count(time.time_ns() // 1000)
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
        replies = await self.ask_for_replies(line, client)
        return replies[-1].code != wire.REFUSED, [reply.text for reply in replies]

    async def ask_for_replies(self, line: str, client: str = "") -> list[Reply]:
        """Give a command, and return its lines of reply, up to the first final one.

        A second, at the end of a collection, finds nobody: subscribers hear an event.
        """
        unread: asyncio.Queue[Reply] = asyncio.Queue()
        replies: list[Reply] = []
        with self.following(line, unread.put_nowait, client):
            while not replies or replies[-1].code == wire.MORE:
                reply = await unread.get()
                if reply.code in (wire.MORE, *wire.FINAL_CODES):
                    replies.append(reply)
        return replies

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
                    self._loop.call_soon_threadsafe(self._refuse_awaited)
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

    def _refuse_awaited(self) -> None:
        cause = "the dispatcher restarted; check and try again"
        for origin, on_reply in self._followers.items():
            on_reply(Reply(origin, wire.REFUSED, cause))


async def on_lane(lane: Lane, work: Callable[[], Result]) -> Result:
    """Do blocking work off the loop. If the caller is cancelled before it begins, it never does."""
    return await asyncio.wrap_future(lane.submit(work))


async def _cancel_the_rest() -> None:
    tasks = asyncio.all_tasks() - {asyncio.current_task()}
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
