"""The TCP gateway: one command a line, and one final line for each."""

import asyncio
import hmac
import itertools
import re
import socket
import time
from contextlib import suppress
from dataclasses import dataclass, field

from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.protocol import queue_wire as wire
from pixelyard.protocol.codec import Message
from pixelyard.protocol.config import ControlConfig
from pixelyard.protocol.errors import ConfigError, explain, one_line
from pixelyard.protocol.messages import (
    DISPATCHER,
    Down,
    Event,
    Gauges,
    Origin,
    Reply,
    Request,
    Subscribe,
)

MAX_CLIENTS = 64
MAX_UNREAD_BYTES = 1 << 20
_AUTH_S = 10.0
# A web page can make a browser post to this port. The request line gives it away.
_HTTP = re.compile(r"[A-Z]+ \S+ HTTP/\d|host:", re.IGNORECASE)


@dataclass
class _Connection:
    writer: asyncio.StreamWriter
    subscribed: bool = False
    request: int = 0
    lines: list[str] = field(default_factory=list)
    answered: asyncio.Event = field(default_factory=asyncio.Event)

    def write(self, word: str, text: str) -> None:
        if self.writer.transport.get_write_buffer_size() > MAX_UNREAD_BYTES:
            self.writer.transport.abort()
        if not self.writer.is_closing():
            line = f"{word} {one_line(text, MAX_UNREAD_BYTES)}".rstrip()
            self.writer.write(line.encode(errors="replace") + b"\n")

    def finish(self, word: str, text: str) -> None:
        self.write(word, " | ".join([*self.lines, text]))
        self.request, self.lines = 0, []
        self.answered.set()


class TcpGateway(Actor):
    """All the sockets belong to one asyncio loop, on a linked thread."""

    def __init__(self, context: Context, control: ControlConfig) -> None:
        super().__init__(context)
        self._control = control
        self._connections: dict[str, _Connection] = {}
        self._serial = itertools.count(time.time_ns() // 1000)
        self._loop: asyncio.AbstractEventLoop | None = None
        self._closing = asyncio.Event()

    def setup(self) -> None:
        listener = listen(self._control.host, self._control.port, "[control]")
        loop = self._loop = asyncio.new_event_loop()
        self.spawn(lambda: loop.run_until_complete(self._serve(listener)))

    def receive(self, message: Message) -> None:
        assert self._loop
        self._loop.call_soon_threadsafe(self._relay, message)

    def gauges(self) -> Gauges:
        return {"clients": len(self._connections)}

    def teardown(self, final: bool) -> None:
        if self._loop:
            self._loop.call_soon_threadsafe(self._closing.set)
            self.join_threads()
            self._loop.close()

    async def _serve(self, listener: socket.socket) -> None:
        server = await asyncio.start_server(
            self._attend, sock=listener, limit=wire.MAX_COMMAND_BYTES
        )
        await self._closing.wait()
        server.close()
        for connection in self._connections.values():
            connection.writer.transport.abort()
            connection.answered.set()
        await asyncio.gather(
            *asyncio.all_tasks() - {asyncio.current_task()}, return_exceptions=True
        )

    async def _attend(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        name, connection = str(next(self._serial)), _Connection(writer)
        self._connections[name] = connection
        try:
            with suppress(OSError, asyncio.IncompleteReadError):  # half a line is not a command
                if len(self._connections) > MAX_CLIENTS:
                    connection.write("ERROR", f"more than the limit of {MAX_CLIENTS} clients")
                elif await self._admit(reader, connection):
                    await self._converse(reader, name, connection)
        except asyncio.LimitOverrunError:
            connection.write("ERROR", f"line is past the limit of {wire.MAX_COMMAND_BYTES} bytes")
            with suppress(OSError):  # closing on unread data would reset the reply away
                await asyncio.wait_for(_discard(reader, writer), 1)
        finally:
            del self._connections[name]
            writer.close()

    async def _admit(self, reader: asyncio.StreamReader, connection: _Connection) -> bool:
        if not self._control.token:
            return True
        line = await asyncio.wait_for(reader.readuntil(b"\n"), _AUTH_S)
        word, _, token = line.strip().partition(b" ")
        if word.lower() == b"auth" and hmac.compare_digest(token, self._control.token.encode()):
            connection.write("OK", "auth")
            return True
        connection.write("ERROR", "the first line must be: auth TOKEN")
        return False

    async def _converse(self, reader: asyncio.StreamReader, name: str, c: _Connection) -> None:
        while not c.writer.is_closing():
            line = (await reader.readuntil(b"\n")).decode(errors="replace").strip("\ufeff \t\r\n")
            if _HTTP.match(line):
                return c.write("ERROR", "this is not a web server")
            if not line or line.startswith("#"):
                continue
            c.request = next(self._serial)
            c.answered.clear()
            if not self.tell(DISPATCHER, Request(Origin(self.name, name, c.request), line)):
                c.finish("ERROR", "the dispatcher is restarting; try again")
            await c.answered.wait()
        return None

    def _relay(self, message: Message) -> None:
        match message:
            case Reply(origin, code, text) if c := self._connections.get(origin.client):
                if origin.request != c.request:
                    return  # the end of a collection, which subscribers hear as an event
                if code == wire.MORE:
                    c.lines.append(text)
                elif code in wire.FINAL_CODES:
                    c.finish("ERROR" if code == wire.REFUSED else "OK", text)
            case Subscribe(origin, on) if c := self._connections.get(origin.client):
                c.subscribed = on
            case Event():
                for c in self._connections.values():
                    if c.subscribed:
                        c.write("EVENT", message.line())
            case Down(name) if name == DISPATCHER:
                for c in self._connections.values():
                    if c.request:
                        c.finish("ERROR", "the dispatcher restarted; check and try again")


async def _discard(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    writer.write_eof()
    while await reader.read(1 << 16):
        pass


def listen(host: str, port: int, table: str) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except (OSError, UnicodeError) as error:
        cause = explain(error).partition(" (while")[0]
        raise ConfigError(f"{table} cannot listen on {host}:{port}: {cause}") from None
