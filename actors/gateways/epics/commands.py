"""Giving commands on behalf of process variables, and following their replies."""

import asyncio
import itertools
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.protocol.wire.camera_status import CameraStatus
from pixelyard.protocol.wire.messages import Origin, Reply, Request


@dataclass
class Answer:
    """What was said up to a final reply."""

    lines: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    is_incomplete: bool = False
    camera_status: CameraStatus | None = None


class Replies:
    """The replies to one command. A collection has two answers: its acceptance, and its end."""

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._unread: asyncio.Queue[Reply] = asyncio.Queue()

    def add(self, reply: Reply) -> None:
        self._unread.put_nowait(reply)

    def refuse(self, cause: str) -> None:
        self.add(Reply(self._origin, wire.REFUSED, cause))

    async def answer(self) -> Answer:
        """Wait for the next answer. A refusal is raised as a CommandError."""
        answer = Answer()
        while True:
            reply = await self._unread.get()
            if reply.code == wire.REFUSED:
                raise CommandError(reply.text)
            if reply.code == wire.FILE:
                answer.files.append(reply.text)
            elif reply.code == wire.MORE:
                answer.lines.append(reply.text)
            elif reply.code in wire.FINAL_CODES:
                lines, files = [*answer.lines, reply.text], answer.files + reply.files
                return Answer(lines, files, reply.is_incomplete, reply.camera_status)


class Commands:
    """Owns the commands that await replies. `send` says whether the dispatcher took a request."""

    def __init__(self, gateway: str, send: Callable[[Request], bool]) -> None:
        self._gateway = gateway
        self._send = send
        self._serial = itertools.count(time.time_ns() // 1000)
        self._awaited: dict[int, Replies] = {}

    @contextmanager
    def following(self, line: str) -> Iterator[Replies]:
        """Give a command, and yield its replies, which are gathered until the block ends."""
        origin = Origin(self._gateway, "", next(self._serial))
        replies = self._awaited[origin.request] = Replies(origin)
        if not self._send(Request(origin, line)):
            replies.refuse("the dispatcher is restarting; try again")
        try:
            yield replies
        finally:
            del self._awaited[origin.request]

    async def run(self, line: str) -> Answer:
        """Give a command, and return its first answer. A refusal is raised as a CommandError."""
        with self.following(line) as replies:
            return await replies.answer()

    def take(self, reply: Reply) -> None:
        if reply.origin.request in self._awaited:
            self._awaited[reply.origin.request].add(reply)

    def dispatcher_went_down(self) -> None:
        for replies in self._awaited.values():
            replies.refuse("the dispatcher restarted; check and try again")
