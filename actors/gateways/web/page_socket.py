"""The WebSocket that carries a page's commands and its state.

A browser opens only six connections to a host, and waits or downloads can hold them all. A
WebSocket is not one of the six, and a command that waits holds up nothing else on it.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Annotated

import msgspec
from aiohttp import WSCloseCode, WSMsgType, web

from pixelyard.actors.gateways.web.guard import is_urgent
from pixelyard.actors.gateways.web.page_commands import Json, PageCommand
from pixelyard.protocol.errors import PixelyardError, explain
from pixelyard.protocol.wire.queue_wire import MAX_COMMAND_BYTES

MAX_WAITING = 16
_PROTOCOL = "pixelyard"
_HEARTBEAT_S = 60.0


class Question(msgspec.Struct):
    """A page's message: a command, or a request for the state."""

    id: int  # chosen by the page, and repeated in the answer
    line: str | None = None  # the command, or None to ask for the state
    key: Annotated[str, msgspec.Meta(max_length=40)] = ""  # as in PageCommand
    by_s: float | None = None  # likewise
    after: int = 0  # the state includes the events numbered above this


class PageSocket:
    """One page's socket. Each question gets `{id, answer}` or `{id, error}`, in any order.

    Ordinary commands, urgent ones and the state each have their own limit of questions in hand.
    """

    def __init__(
        self,
        command: Callable[[PageCommand], Awaitable[Json]],
        state: Callable[[int], Awaitable[Json]],
    ) -> None:
        self._command = command
        self._state = state
        self._in_hand: dict[str, set[asyncio.Task[None]]] = {
            kind: set() for kind in ("commands", "aborts and stops", "updates")
        }
        self._socket = web.WebSocketResponse(
            protocols=[_PROTOCOL], heartbeat=_HEARTBEAT_S, max_msg_size=2 * MAX_COMMAND_BYTES
        )

    async def serve(self, request: web.Request) -> web.WebSocketResponse:
        await self._socket.prepare(request)
        try:
            async for message in self._socket:
                if message.type is WSMsgType.TEXT:
                    await self._take(msgspec.json.decode(message.data, type=Question))
        except msgspec.MsgspecError:
            await self._socket.close(code=WSCloseCode.UNSUPPORTED_DATA, message=b"not a question")
        finally:
            for tasks in self._in_hand.values():
                for task in tasks:
                    task.cancel()
        return self._socket

    async def _take(self, question: Question) -> None:
        kind = _kind_of(question)
        tasks = self._in_hand[kind]
        if len(tasks) >= MAX_WAITING:
            error = f"this page already has the limit of {MAX_WAITING} {kind} waiting"
            await self._send({"id": question.id, "error": error})
            return
        task = asyncio.create_task(self._answer(question))
        tasks.add(task)
        task.add_done_callback(tasks.discard)
        await asyncio.sleep(0)  # so that it is passed on, even if the socket closes next

    async def _answer(self, question: Question) -> None:
        try:
            if question.line is None:
                answer = await self._state(question.after)
            else:
                answer = await self._command(
                    PageCommand(question.line, question.key, question.by_s)
                )
        except PixelyardError as error:
            await self._send({"id": question.id, "error": explain(error)})
        else:
            await self._send({"id": question.id, "answer": answer})

    async def _send(self, message: Json) -> None:
        with suppress(ConnectionError):  # the page has gone
            await self._socket.send_json(message)


def _kind_of(question: Question) -> str:
    if question.line is None:
        return "updates"
    if is_urgent(question.line):
        return "aborts and stops"
    return "commands"
