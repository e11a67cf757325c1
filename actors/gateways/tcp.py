"""The TCP gateway: one command a line, and one final line for each."""

import asyncio
import hmac
import math
import re
from contextlib import suppress
from dataclasses import dataclass

from pixelyard.actors.gateways.looping import MAX_CLIENTS, LoopGateway
from pixelyard.actors.otp.actor import Context
from pixelyard.drivers.network.port import Port, listen
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import one_line
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.protocol.wire.messages import Event, Gauges, Subscribe

MAX_UNREAD_BYTES = 1 << 20
_AUTH_S = 10.0
_REFUSAL = f"ERROR more than the limit of {MAX_CLIENTS} clients\n".encode()
# A web page can make a browser post to this port. The request line gives it away.
_HTTP = re.compile(r"[A-Z]+ \S+ HTTP/\d|host:", re.IGNORECASE)


@dataclass
class _Connection:
    """One client. It is cut off if it leaves too much unread."""

    writer: asyncio.StreamWriter
    subscribed: bool = False

    def write(self, word: str, text: str) -> None:
        if self.writer.transport.get_write_buffer_size() > MAX_UNREAD_BYTES:
            self.writer.transport.abort()
        if not self.writer.is_closing():
            line = f"{word} {one_line(text, MAX_UNREAD_BYTES)}".rstrip()
            self.writer.write(line.encode(errors="replace") + b"\n")


class TcpGateway(LoopGateway):
    """Owns the `[control]` port and its connections, all on the loop's thread.

    Each client's commands are answered in order, and a client that stops reading holds nobody up.
    A command earns a connection its place. A guest's commands are answered too, so that a full
    port still takes an `abort`.
    """

    def __init__(self, context: Context, config: Config) -> None:
        super().__init__(context)
        assert config.control
        self._control = config.control
        self._connections: dict[str, _Connection] = {}
        timeouts = context.directory.timeouts
        self._port = Port(MAX_CLIENTS, timeouts.tcp_guest_s, _REFUSAL, timeouts.vanished_peer_s)

    def setup(self) -> None:
        self._listener = listen(self._control.host, self._control.port, "[control]")
        super().setup()

    def gauges(self) -> Gauges:
        return {"clients": len(self._connections)}

    async def serve(self) -> None:
        await self._port.serve_streams(self._listener, self._serve_client, wire.MAX_COMMAND_BYTES)

    def on_subscribe(self, subscribe: Subscribe) -> None:
        connection = self._connections.get(subscribe.origin.client)
        if connection:
            connection.subscribed = subscribe.on

    def on_event(self, event: Event) -> None:
        for connection in self._connections.values():
            if connection.subscribed:
                connection.write("EVENT", event.line())

    async def _serve_client(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        name, connection = str(next(self.serial)), _Connection(writer)
        self._connections[name] = connection
        if len(self._connections) <= MAX_CLIENTS:  # someone at `nc` may take hours to begin
            self._port.release(writer.transport, math.inf)
        watching = asyncio.create_task(_cancel_when_closed(writer, asyncio.current_task()))
        try:
            # Half a line is not a command.
            with suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
                if await self._authenticate(reader, connection):
                    await self._answer_commands(reader, name, connection)
        except asyncio.LimitOverrunError:
            connection.write("ERROR", f"line is past the limit of {wire.MAX_COMMAND_BYTES} bytes")
            # Closing on unread data would reset the reply away.
            with suppress(OSError, asyncio.CancelledError):
                await asyncio.wait_for(_discard(reader, writer), 1)
        finally:
            watching.cancel()
            del self._connections[name]
            writer.close()

    async def _authenticate(self, reader: asyncio.StreamReader, connection: _Connection) -> bool:
        if not self._control.token:
            return True
        line = await asyncio.wait_for(reader.readuntil(b"\n"), _AUTH_S)
        word, _, token = line.strip().partition(b" ")
        if word.lower() == b"auth" and hmac.compare_digest(token, self._control.token.encode()):
            self._port.keep(connection.writer.transport)
            connection.write("OK", "auth")
            return True
        connection.write("ERROR", "the first line must be: auth TOKEN")
        return False

    async def _answer_commands(
        self, reader: asyncio.StreamReader, name: str, connection: _Connection
    ) -> None:
        while not connection.writer.is_closing():
            data = await reader.readuntil(b"\n")
            line = data.decode(errors="replace").strip("\ufeff \t\r\n")
            if _HTTP.match(line):
                connection.write("ERROR", "this is not a web server")
                return
            if line and not line.startswith("#"):
                self._port.keep(connection.writer.transport)
                accepted, lines = await self.ask(line, name)
                connection.write("OK" if accepted else "ERROR", " | ".join(lines))


async def _cancel_when_closed(
    writer: asyncio.StreamWriter, task: asyncio.Task[object] | None
) -> None:
    """End a connection's task with it, even if the task awaits a reply that is hours away."""
    assert task
    with suppress(OSError):
        await writer.wait_closed()
    task.cancel()


async def _discard(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    writer.write_eof()
    while await reader.read(1 << 16):
        pass
