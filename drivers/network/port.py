"""A listening TCP port, whose connections are limited in number and in lifetime."""

import asyncio
import math
import socket
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pixelyard.drivers.network.keepalive import is_gone, probe_peer
from pixelyard.drivers.network.places import Places
from pixelyard.protocol.errors import ConfigError, explain
from pixelyard.protocol.timeouts import USUAL_TIMEOUTS

StreamHandler = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Coroutine[Any, Any, None]]

_CHECK_S = 1.0
_ACCEPT_RETRY_S = 0.1


def listen(host: str, port: int, table: str) -> socket.socket:
    """Return a listening socket, or raise a ConfigError that names the configuration's `table`."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, UnicodeError) as error:
        cause = explain(error)
        if isinstance(error.__context__, OSError):
            # create_server wraps the error of `bind` in one that repeats the address.
            cause = explain(error.__context__)
        raise ConfigError(f"{table} cannot listen on {host}:{port}: {cause}") from None


@dataclass
class _Connection:
    """An accepted socket. `transport` is None while asyncio is still making it."""

    socket: socket.socket
    transport: asyncio.Transport | None = None


class Port:
    """Accepts connections one at a time, so that no burst takes more descriptors than `Places` has.

    A guest is closed after `guest_s`, or to make room, and is first sent `refusal`. The server
    calls `keep` for a connection that has shown itself to be a client. Any connection is closed
    when its peer has been gone for `vanished_s`. Every method runs on the loop's thread.
    """

    def __init__(
        self,
        limit: int,
        guest_s: float,
        refusal: bytes = b"",
        vanished_s: int = USUAL_TIMEOUTS.vanished_peer_s,
    ) -> None:
        self._places: Places[int] = Places(limit)
        self._guest_s = guest_s
        self._refusal = refusal
        self._vanished_s = vanished_s
        self._connections: dict[int, _Connection] = {}  # by descriptor

    async def serve(
        self, listener: socket.socket, make_protocol: Callable[[], asyncio.Protocol]
    ) -> None:
        """Serve until cancelled, and then close the listener and every connection."""
        listener.setblocking(False)
        listener.listen(socket.SOMAXCONN)  # a burst waits in the kernel, and takes no descriptors
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._accept(listener, make_protocol))
                tasks.create_task(self._close_the_overdue())
        finally:
            listener.close()
            for connection in self._connections.values():
                _abort(connection)

    async def serve_streams(
        self, listener: socket.socket, handle: StreamHandler, line_bytes: int = 1 << 16
    ) -> None:
        """Serve with a task for each connection, as `asyncio.start_server` does."""
        await self.serve(
            listener, lambda: asyncio.StreamReaderProtocol(asyncio.StreamReader(line_bytes), handle)
        )

    def keep(self, transport: asyncio.BaseTransport, for_s: float = math.inf) -> None:
        """Give a connection a place, if one is free. Otherwise it goes on as a guest."""
        if self._places.is_full():
            self._forget_the_closed()
        self._places.keep(_descriptor(transport), time.monotonic() + for_s)

    def release(self, transport: asyncio.BaseTransport, for_s: float) -> None:
        """Make a connection a guest, with so long to live."""
        self._places.release(_descriptor(transport), time.monotonic() + for_s)

    async def _accept(
        self, listener: socket.socket, make_protocol: Callable[[], asyncio.Protocol]
    ) -> None:
        loop = asyncio.get_running_loop()
        while True:
            try:
                accepted, _ = await loop.sock_accept(listener)
            except OSError:  # the peer's network failed, or something else has every descriptor
                await asyncio.sleep(_ACCEPT_RETRY_S)
                continue
            connection = self._admit(accepted)
            connection.transport, _ = await loop.connect_accepted_socket(make_protocol, accepted)

    def _admit(self, accepted: socket.socket) -> _Connection:
        accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        probe_peer(accepted, self._vanished_s)
        self._forget_the_closed()  # one of them may have had this descriptor
        connection = self._connections[accepted.fileno()] = _Connection(accepted)
        displaced = self._places.admit(accepted.fileno(), time.monotonic() + self._guest_s)
        if displaced is not None:
            self._refuse(self._connections[displaced])
            _abort(self._connections[displaced])
        return connection

    async def _close_the_overdue(self) -> None:
        while True:
            await asyncio.sleep(_CHECK_S)
            self._forget_the_closed()
            for descriptor in self._places.overdue(time.monotonic()):
                self._refuse(self._connections[descriptor])
            for connection in self._connections.values():
                # asyncio sees no failure on a connection that it has stopped reading.
                if is_gone(connection.socket, self._vanished_s):
                    _abort(connection)

    def _refuse(self, connection: _Connection) -> None:
        """Close a connection once it has been sent what it is owed, and the refusal."""
        if connection.transport and not connection.transport.is_closing():
            with suppress(RuntimeError):  # the server has already shut its side
                connection.transport.write(self._refusal)
            connection.transport.close()

    def _forget_the_closed(self) -> None:
        for descriptor in [n for n, each in self._connections.items() if _is_closed(each)]:
            del self._connections[descriptor]
            self._places.remove(descriptor)


def _descriptor(transport: asyncio.BaseTransport) -> int:
    """Return a transport's descriptor. Once it has closed that is -1, which no connection has."""
    return int(transport.get_extra_info("socket").fileno())


def _is_closed(connection: _Connection) -> bool:
    return connection.socket.fileno() < 0


def _abort(connection: _Connection) -> None:
    if connection.transport and not _is_closed(connection):
        connection.transport.abort()
