"""What the network gateways share: an asyncio loop on a linked thread, and asking from it."""

import asyncio
import itertools
import json
import socket
import time
from dataclasses import dataclass, field
from typing import Any

from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.protocol import queue_wire as wire
from pixelyard.protocol.codec import Message
from pixelyard.protocol.errors import CommandError, ConfigError, explain
from pixelyard.protocol.messages import DISPATCHER, Down, Origin, Reply, Request

MAX_CLIENTS = 64


@dataclass
class _Asking:
    answer: asyncio.Future[tuple[bool, list[str]]]
    lines: list[str] = field(default_factory=list)


class LoopGateway(Actor):
    """Subclasses provide `serve`, which is cancelled at the end, and may provide `on_message`."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.serial = itertools.count(time.time_ns() // 1000)
        self._asking: dict[int, _Asking] = {}
        self._task: asyncio.Task[None] | None = None

    def setup(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self.serve())
        self.spawn(self._run)

    async def serve(self) -> None:
        raise NotImplementedError

    def on_message(self, message: Message) -> None:
        """An event or a subscription, on the loop's thread."""

    async def ask(self, line: str, client: str = "") -> tuple[bool, list[str]]:
        """Whether a command was accepted, and the lines of its reply."""
        request = next(self.serial)
        asking = self._asking[request] = _Asking(self._loop.create_future())
        try:
            if not self.tell(DISPATCHER, Request(Origin(self.name, client, request), line)):
                return False, ["the dispatcher is restarting; try again"]
            return await asking.answer
        finally:
            del self._asking[request]

    async def order(self, line: str) -> str:
        accepted, lines = await self.ask(line)
        if not accepted:
            raise CommandError(lines[-1])
        return "\n".join(lines)

    async def report(self) -> dict[str, Any]:
        report: dict[str, Any] = json.loads(await self.order("SM report"))
        return report

    def receive(self, message: Message) -> None:
        self._loop.call_soon_threadsafe(self._relay, message)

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

    def _relay(self, message: Message) -> None:
        if isinstance(message, Reply):
            # A second reply, at the end of a collection, finds nobody: subscribers hear an event.
            asking = self._asking.get(message.origin.request)
            if asking and message.code in (wire.MORE, *wire.FINAL_CODES):
                asking.lines.append(message.text)
                if message.code != wire.MORE and not asking.answer.done():
                    asking.answer.set_result((message.code != wire.REFUSED, asking.lines))
        elif isinstance(message, Down) and message.name == DISPATCHER:
            for asking in self._asking.values():
                if not asking.answer.done():
                    asking.answer.set_result(
                        (False, ["the dispatcher restarted; check and try again"])
                    )
        else:
            self.on_message(message)


async def _cancel_the_rest() -> None:
    tasks = asyncio.all_tasks() - {asyncio.current_task()}
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


def listen(host: str, port: int, table: str) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except (OSError, UnicodeError) as error:
        cause = explain(error).partition(" (while")[0]
        raise ConfigError(f"{table} cannot listen on {host}:{port}: {cause}") from None
