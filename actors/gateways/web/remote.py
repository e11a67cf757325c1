"""The routes through which the Python client works from another machine."""

import asyncio
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated

import msgspec
from aiohttp import web

from pixelyard.actors.gateways.looping import LoopGateway
from pixelyard.actors.gateways.web.guard import is_urgent
from pixelyard.actors.gateways.web.pieces import Pieces, PieceSource
from pixelyard.protocol.camera.messages import MAX_STACK_PIXELS
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.protocol.wire import remote
from pixelyard.protocol.wire.messages import Event, Reply

# Under the gateway's own limit for a route, so that an abort finds room.
MAX_COMMANDS = 48
MAX_FRAME_READERS = 16
MAX_UNSENT_EVENTS = 10_000
_MAX_BODY_BYTES = 2 * remote.PIXEL.size * MAX_STACK_PIXELS  # base64 needs two thirds of it
_KEEPALIVE_S = 0.5
_FRAME_POLL_S = 0.02


class _FrameQuery(msgspec.Struct):
    """The query of a request for a live image."""

    instrument: str  # a camera's or array's name
    # The place in the stream that came with the client's last image.
    after: Annotated[str, msgspec.Meta(max_length=100)] = ""
    # For a new image.
    wait_s: Annotated[float, msgspec.Meta(ge=0, le=remote.MAX_FRAME_WAIT_S)] = 0.0


class _ReplyStream:
    """The lines that wait for one client. While there are none, it says that it is WORKING."""

    def __init__(self, last_codes: tuple[int, ...]) -> None:
        self._last_codes = last_codes
        self._lines: list[bytes] = []
        self._has_lines = asyncio.Event()
        self._has_ended = False

    def __len__(self) -> int:
        return len(self._lines)

    def put(self, code: int, text: str) -> None:
        if not self._has_ended:
            self._lines.append(remote.reply_line(code, text))
            self._has_ended = code in self._last_codes
            self._has_lines.set()

    def put_reply(self, reply: Reply) -> None:
        if reply.code == wire.PROGRESS and self._lines:  # it would be stale
            return
        for path in reply.files:
            self.put(wire.FILE, path)
        self.put(reply.code, reply.text)

    async def send(self, request: web.Request) -> web.StreamResponse:
        # The last header stops a reverse proxy from holding the lines back.
        headers = {"Content-Type": remote.REPLIES_TYPE, "X-Accel-Buffering": "no"}
        response = web.StreamResponse(headers=headers)
        with suppress(ConnectionError):  # the client has left
            await response.prepare(request)
            while self._lines or not self._has_ended:
                await response.write(await self._next_lines())
        return response

    async def _next_lines(self) -> bytes:
        with suppress(TimeoutError):
            async with asyncio.timeout(_KEEPALIVE_S):
                await self._has_lines.wait()
        self._has_lines.clear()
        lines, self._lines = self._lines, []
        return b"".join(lines) or remote.reply_line(wire.WORKING, "")


class RemoteRoutes:
    """Owns the replies, events and frames on their way to remote clients, on the gateway's loop.

    A client that stops reading holds nobody up. What a client has started goes on if it leaves.
    """

    def __init__(self, gateway: LoopGateway, config: Config, pieces: Pieces, idle_s: float) -> None:
        self._idle_s = idle_s
        self._gateway = gateway
        self._pieces = pieces
        self._nodes = {name: entry.node for name, entry in config.instruments().items()}
        self._subscribers: list[_ReplyStream] = []
        self._in_hand: Counter[str] = Counter()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post(remote.ASK_ROUTE, self._ask),
            web.post(remote.COLLECT_ROUTE, self._collect),
            web.get(remote.EVENTS_ROUTE, self._events, allow_head=False),
            web.get(remote.FRAME_ROUTE, self._frame, allow_head=False),
        ]

    def on_event(self, event: Event) -> None:
        for stream in self._subscribers:
            if len(stream) < MAX_UNSENT_EVENTS:
                stream.put(wire.EVENT, event.line())
            else:
                stream.put(wire.REFUSED, f"more than {MAX_UNSENT_EVENTS} events were left unread")

    async def _ask(self, request: web.Request) -> web.StreamResponse:
        line = _command_in(await request.read()).line
        stream = _ReplyStream(wire.FINAL_CODES)
        is_full = self._in_hand["commands"] >= MAX_COMMANDS
        if is_full and not is_urgent(line):
            raise web.HTTPTooManyRequests(text=f"{MAX_COMMANDS} commands are already waiting")
        with self._counted("commands"), self._gateway.following(line, stream.put_reply):
            return await stream.send(request)

    async def _collect(self, request: web.Request) -> web.StreamResponse:
        """Add a collection, and stream its replies until it ends.

        The pixel list comes with the command, to save a slow link hundreds of round trips.
        """
        body = _command_in(await _long_body(request, self._idle_s))
        client = str(next(self._gateway.serial))  # by which the camera tells lists apart
        stream = _ReplyStream((wire.FINISHED, wire.REFUSED))
        replies: asyncio.Queue[Reply] = asyncio.Queue()

        async def relay() -> None:
            first = await replies.get()
            if first.code == wire.ACCEPTED:
                for command in remote.pixlist_commands(body.line, body.pixels):
                    accepted, lines = await self._gateway.ask(command, client)
                    if not accepted:
                        stream.put(wire.REFUSED, lines[-1])
                        return
            stream.put_reply(first)
            while True:
                stream.put_reply(await replies.get())

        with self._gateway.following(body.line, replies.put_nowait, client):
            relaying = asyncio.create_task(relay())
            try:
                return await stream.send(request)
            finally:
                relaying.cancel()

    async def _events(self, request: web.Request) -> web.StreamResponse:
        stream = _ReplyStream((wire.REFUSED,))
        stream.put(wire.ACCEPTED, "events")
        self._subscribers.append(stream)
        try:
            return await stream.send(request)
        finally:
            self._subscribers.remove(stream)

    async def _frame(self, request: web.Request) -> web.StreamResponse:
        """Answer with a live image, or with 204 if no new one comes in time.

        The client asks for each frame, so a slow link gets fewer, and never old ones.
        """
        query = msgspec.convert(dict(request.query), _FrameQuery, strict=False)
        if query.instrument not in self._nodes:
            raise CommandError(f"no {query.instrument} is configured")
        if self._in_hand["frames"] >= MAX_FRAME_READERS:
            text = f"more than the limit of {MAX_FRAME_READERS} readers of frames"
            raise web.HTTPTooManyRequests(text=text)
        source = PieceSource("live", query.instrument, self._nodes[query.instrument])
        deadline_s = time.monotonic() + query.wait_s
        with self._counted("frames"):
            while True:
                first = await self._pieces.piece(source, version=query.after)
                if first.size:
                    headers = {remote.PLACE_HEADER: first.version}
                    return await self._pieces.respond(request, source, first, headers)
                if time.monotonic() >= deadline_s:
                    return web.Response(status=204)
                await asyncio.sleep(_FRAME_POLL_S)

    @contextmanager
    def _counted(self, what: str) -> Iterator[None]:
        self._in_hand[what] += 1
        try:
            yield
        finally:
            self._in_hand[what] -= 1


async def _long_body(request: web.Request, idle_s: float) -> bytes:
    """Read a body for as long as it goes on arriving."""
    body = bytearray()
    while not request.content.at_eof():
        try:
            async with asyncio.timeout(idle_s):
                body += await request.content.readany()
        except TimeoutError:
            raise web.HTTPRequestTimeout(text=f"no more of it came for {idle_s:g} s") from None
        if len(body) > _MAX_BODY_BYTES:
            raise web.HTTPRequestEntityTooLarge(_MAX_BODY_BYTES, len(body))
    return bytes(body)


def _command_in(data: bytes) -> remote.CommandBody:
    try:
        body = msgspec.json.decode(data, type=remote.CommandBody)
    except UnicodeError:
        raise CommandError("a command must be UTF-8") from None
    if len(body.line.encode()) > wire.MAX_COMMAND_BYTES:
        raise CommandError(f"command is longer than the limit of {wire.MAX_COMMAND_BYTES} bytes")
    return body
