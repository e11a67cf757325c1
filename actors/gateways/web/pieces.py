"""Getting files and live images a piece at a time, from this host or through the hub."""

import asyncio
import itertools
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import NamedTuple

from aiohttp import web

from pixelyard.actors.otp.directory import ActorDirectory
from pixelyard.drivers.nodes.pieces import PieceReader
from pixelyard.drivers.storage.downloads import MAX_PIECE_BYTES
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import CommandError, PixelyardError
from pixelyard.protocol.wire.codec import decode
from pixelyard.protocol.wire.nodes import HUB, FetchPiece, Piece, PieceKind, ReadPiece

_ADDRESS = "web-pieces"
_PATIENCE_S = 60.0  # for a disk, a node or a client that makes no progress


class PieceSource(NamedTuple):
    """A file's path or an instrument's name. A `node` that is empty means this host."""

    kind: PieceKind
    name: str
    node: str


class Pieces:
    """Owns the requests for pieces, on the gateway's loop. A failure raises CommandError."""

    def __init__(self, config: Config, directory: ActorDirectory) -> None:
        self._config = config
        self._directory = directory
        self._reader = PieceReader(config)
        self._requests = itertools.count(time.time_ns() // 1000)
        self._awaited: dict[int, asyncio.Future[Piece]] = {}
        directory.routes[_ADDRESS] = self._on_hub_message

    def is_here(self, node: str) -> bool:
        if node and node not in [each.name for each in self._config.node]:
            raise CommandError(f"no node is called {node}")
        # With no `here`, every node's instruments run on this host.
        return not self._config.here or node in ("", self._config.here)

    async def piece(
        self, source: PieceSource, offset: int = 0, length: int = MAX_PIECE_BYTES, version: str = ""
    ) -> Piece:
        """Fetch one piece, from this host or another node. The arguments are as in ReadPiece."""
        read = ReadPiece(next(self._requests), source.name, offset, length, source.kind, version)
        awaited = self._awaited[read.request] = asyncio.get_running_loop().create_future()
        try:
            if self.is_here(source.node):
                self._reader.read(read, self._on_piece)
            elif not self._directory.tell(HUB, FetchPiece(source.node, read, _ADDRESS)):
                raise CommandError(f"the link to node {source.node} is restarting; try again")
            async with asyncio.timeout(_PATIENCE_S):
                piece: Piece = await awaited
        except TimeoutError:
            raise CommandError(f"{source.name} could not be read in {_PATIENCE_S:g} s") from None
        finally:
            del self._awaited[read.request]
        if piece.error:
            raise CommandError(piece.error)
        return piece

    async def contents(self, source: PieceSource, first: Piece) -> AsyncIterator[bytes]:
        """Yield the bytes of the first piece, and then of all the others of the same version."""
        yield first.data[: first.size]
        offset = len(first.data)
        while offset < first.size:
            piece = await self.piece(source, offset, version=first.version)
            if piece.version != first.version or not piece.data:
                raise CommandError(f"{source.name} changed while it was being read")
            yield piece.data[: first.size - offset]
            offset += len(piece.data)

    async def respond(
        self, request: web.Request, source: PieceSource, first: Piece, headers: dict[str, str]
    ) -> web.StreamResponse:
        """Send the contents, only as fast as the client takes them."""
        response = web.StreamResponse(headers=headers)
        response.headers["X-Content-Type-Options"] = "nosniff"
        response.headers["Cache-Control"] = "no-store"
        response.content_type = "application/octet-stream"
        response.content_length = first.size
        await response.prepare(request)
        try:
            async for data in self.contents(source, first):
                async with asyncio.timeout(_PATIENCE_S):
                    await response.write(data)
        except (PixelyardError, OSError):
            # It is too late for a status. A body short of its length tells the client.
            if request.transport:
                request.transport.abort()
        return response

    def _on_hub_message(self, address: str, data: bytes) -> bool:
        """Take a piece that has come through the hub. Any thread may call this."""
        piece = decode(data)
        assert isinstance(piece, Piece)
        self._on_piece(piece)
        return True

    def _on_piece(self, piece: Piece) -> None:
        """Hand a piece to the request that awaits it. Any thread may call this."""
        awaited = self._awaited.get(piece.request)
        if awaited is None:
            return

        def finish() -> None:
            if not awaited.done():
                awaited.set_result(piece)

        with suppress(RuntimeError):  # the gateway has stopped, and its loop is closed
            awaited.get_loop().call_soon_threadsafe(finish)
