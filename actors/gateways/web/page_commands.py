"""A page's commands, each of which is carried out once and promptly, or not at all."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Annotated, Any

import msgspec

from pixelyard.protocol.commands.table import parse_command
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.protocol.wire.camera_status import status_of_lines
from pixelyard.protocol.wire.messages import Reply

MAX_REMEMBERED = 1000
TOO_LATE = "not carried out: it took too long to arrive"

Json = dict[str, Any]


class PageCommand(msgspec.Struct):
    """A command, as the body of a request or a socket's message has it."""

    line: str = ""
    key: Annotated[str, msgspec.Meta(max_length=40)] = ""  # the same on every copy that is sent
    by_s: float | None = None  # the epoch, by this host's clock, after which it is refused


class PageCommands:
    """Answers commands, on the gateway's loop. A second copy gets the first one's answer.

    `ask` gives a command line, and returns its replies up to the first final one.
    """

    def __init__(self, ask: Callable[[str], Awaitable[list[Reply]]]) -> None:
        self._ask = ask
        self._answers: dict[str, asyncio.Future[Json]] = {}  # by key, the oldest first

    async def answer(self, command: PageCommand) -> Json:
        if command.key in self._answers:
            return await asyncio.shield(self._answers[command.key])
        if command.by_s is not None and time.time() > command.by_s:
            return {"ok": False, "lines": [TOO_LATE]}
        if not command.key:
            return await self._carry_out(command.line)
        answer = self._answers[command.key] = asyncio.ensure_future(self._carry_out(command.line))
        if len(self._answers) > MAX_REMEMBERED:
            del self._answers[next(iter(self._answers))]
        return await asyncio.shield(answer)

    async def _carry_out(self, line: str) -> Json:
        replies = await self._ask(line)
        last, lines = replies[-1], [reply.text for reply in replies]
        answer: Json = {"ok": last.code != wire.REFUSED, "lines": lines}
        if last.added:
            answer["added"] = msgspec.to_builtins(last.added)
        if answer["ok"] and _asks_for_camera_status(line):
            answer["status"] = msgspec.to_builtins(last.camera_status or status_of_lines(lines))
        return answer


def _asks_for_camera_status(line: str) -> bool:
    with suppress(CommandError):
        parsed = parse_command(line)
        return (parsed.family.name, parsed.command.name) == ("camera", "status")
    return False
