"""The controller's port for nodes, in front of ZeroMQ, which would accept without limit."""

import asyncio
import itertools
import resource
import socket
import threading
from contextlib import suppress
from ipaddress import IPv4Network

from pixelyard.drivers.network.port import Port

ALIASES = IPv4Network("127.77.0.0/16")
SILENCE_S = 30.0  # a node sends its status every second
_PLACES_PER_NODE = 2  # a node that connects afresh may leave a dead connection behind
_DESCRIPTORS_PER_PLACE = 3
_BLOCK_BYTES = 1 << 18
_POLL_S = 0.05


class Relay:
    """Passes each connection's bytes, unread, to and from ZeroMQ's own port on loopback.

    Each goes there from an address of its own among `ALIASES`. ZeroMQ reports that alias with
    every key and message, which tells the relay whose they are.
    """

    def __init__(self, listener: socket.socket, inner_port: int, nodes: int) -> None:
        self._listener = listener
        self._inner_port = inner_port
        self._port = Port(_PLACES_PER_NODE * nodes, SILENCE_S)
        self._peers: dict[str, asyncio.StreamWriter] = {}  # by alias
        self._serial = itertools.count()
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._loop = self._runner.get_loop()
        _allow_descriptors(_DESCRIPTORS_PER_PLACE * _PLACES_PER_NODE * nodes)

    def run(self, ending: threading.Event) -> None:
        """Relay until `ending` is set."""
        self._runner.run(self._serve(ending))

    def close(self) -> None:
        """Close every connection. Call it after `run` has returned."""
        self._runner.close()
        self._listener.close()

    def address_of(self, alias: str) -> str:
        """Return where a connection really comes from. Any thread may call this."""
        peer = self._peers.get(alias)
        address = peer and peer.get_extra_info("peername")
        if not address:
            return "a host that has left"
        return str(address[0])

    def heard_from(self, alias: str) -> None:
        """Keep a connection, because a message has come by it. Any thread may call this."""
        if peer := self._peers.get(alias):
            self._loop.call_soon_threadsafe(self._port.keep, peer.transport, SILENCE_S)

    async def _serve(self, ending: threading.Event) -> None:
        serving = asyncio.create_task(self._port.serve_streams(self._listener, self._relay))
        while not ending.is_set() and not serving.done():
            await asyncio.wait([serving], timeout=_POLL_S)
        serving.cancel()
        with suppress(asyncio.CancelledError):
            await serving

    async def _relay(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        alias = self._free_alias()
        self._peers[alias] = writer
        try:
            with suppress(OSError, asyncio.CancelledError):
                # A node speaks first, so ZeroMQ need never hear of a silent connection.
                if greeting := await reader.read(_BLOCK_BYTES):
                    await self._join(alias, greeting, reader, writer)
        finally:
            del self._peers[alias]
            writer.close()

    async def _join(
        self,
        alias: str,
        greeting: bytes,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
    ) -> None:
        """Copy both ways until either end closes."""
        inner_reader, inner_writer = await asyncio.open_connection(
            "127.0.0.1", self._inner_port, local_addr=(alias, 0)
        )
        inner_writer.write(greeting)
        copies = [
            asyncio.create_task(_copy(reader, inner_writer)),
            asyncio.create_task(_copy(inner_reader, writer)),
        ]
        try:
            await asyncio.wait(copies, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for copy in copies:
                copy.cancel()
            inner_writer.transport.abort()

    def _free_alias(self) -> str:
        aliases = (str(ALIASES[n % ALIASES.num_addresses]) for n in self._serial)
        return next(alias for alias in aliases if alias not in self._peers)


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with suppress(OSError):
        while data := await reader.read(_BLOCK_BYTES):
            writer.write(data)
            await writer.drain()


def _allow_descriptors(count: int) -> None:
    """Raise this process's limit of open files to the usual 1024 and `count` more, if it may."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(1024 + count, hard)), hard))
