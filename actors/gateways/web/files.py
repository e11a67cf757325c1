"""Downloads: the files of this host and of other nodes, under each one's access rules."""

import asyncio
import hashlib
import itertools
import re
import shutil
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from aiohttp import web

from pixelyard.actors.otp.directory import ActorDirectory
from pixelyard.drivers.files import downloads
from pixelyard.drivers.files.access import scratch_dir
from pixelyard.protocol.codec import decode
from pixelyard.protocol.config import Config
from pixelyard.protocol.errors import CommandError, PixelyardError
from pixelyard.protocol.nodes import HUB, FetchPiece, Piece, ReadPiece

MAX_DOWNLOADS = 16  # well under the gateway's limit of requests, so that commands get through
MAX_COPY_BYTES = 64 << 20
MAX_CACHE_BYTES = 256 << 20
MAX_CACHED_FILES = 256
_ADDRESS = "web-files"
_PATIENCE_S = 60.0  # for a disk, a node or a client that makes no progress


def attachment(path: str) -> str:
    """A Content-Disposition that is safe whatever the file is called."""
    name = path.rpartition("/")[2]
    plain = re.sub(r"[^A-Za-z0-9._+-]", "_", name)
    return f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name, safe='')}"


class Files:
    """Owns the downloads in progress, and a cache of other nodes' files.

    Every method runs on the gateway's loop, and none touches a disk there. A `node` that is empty
    means this host. A file that is refused or absent raises CommandError or OSError.
    """

    def __init__(self, config: Config, directory: ActorDirectory) -> None:
        self._config = config
        self._directory = directory
        self._reader = downloads.PieceReader(config)
        self._requests = itertools.count(time.time_ns() // 1000)
        self._awaited: dict[int, asyncio.Future[Piece]] = {}
        self._downloads = 0
        self._cache_dir = scratch_dir(config, "web-cache")
        self._cached_bytes: dict[Path, int] = {}  # the least recently used comes first
        self._copying = asyncio.Lock()
        directory.routes[_ADDRESS] = self._on_hub_message

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/api/file", self._download, allow_head=False)]

    async def local_path(self, path: str, node: str = "") -> Path:
        """Where this host can read a file. Another node's is a copy, to be read at once."""
        if self._is_here(node):
            return await asyncio.to_thread(downloads.downloadable_path, self._config, path)
        about = await self._piece(path, node, 0, length=0)
        if about.size > MAX_COPY_BYTES:
            raise CommandError(f"{path} is past the limit of {MAX_COPY_BYTES} bytes for a copy")
        key = hashlib.sha256(f"{node} {about.version} {path}".encode()).hexdigest()
        copy = self._cache_dir / key[:32] / Path(path).name
        if copy not in self._cached_bytes:
            async with self._copying:
                if copy not in self._cached_bytes:
                    await self._make_room(about.size)
                    await self._copy(path, node, about, copy)
                    self._cached_bytes[copy] = about.size
        self._cached_bytes[copy] = self._cached_bytes.pop(copy)
        return copy

    async def _download(self, request: web.Request) -> web.StreamResponse:
        if self._downloads >= MAX_DOWNLOADS:
            raise web.HTTPTooManyRequests(text=f"more than the limit of {MAX_DOWNLOADS} downloads")
        self._downloads += 1
        try:
            return await self._stream(request)
        finally:
            self._downloads -= 1

    async def _stream(self, request: web.Request) -> web.StreamResponse:
        path, node = request.query.get("path", ""), request.query.get("node", "")
        first = await self._piece(path, node, 0)
        headers = {
            "Content-Type": "application/octet-stream",
            "Content-Length": str(first.size),
            "Content-Disposition": attachment(path),
            "X-Content-Type-Options": "nosniff",
            "Cache-Control": "no-store",
        }
        response = web.StreamResponse(headers=headers)
        await response.prepare(request)
        try:
            async for data in self._contents(path, node, first):
                async with asyncio.timeout(_PATIENCE_S):
                    await response.write(data)
        except (PixelyardError, OSError):
            # It is too late for a status. A body short of its length tells the client.
            if request.transport:
                request.transport.abort()
        return response

    async def _contents(self, path: str, node: str, first: Piece) -> AsyncIterator[bytes]:
        yield first.data[: first.size]
        offset = len(first.data)
        while offset < first.size:
            piece = await self._piece(path, node, offset)
            if piece.version != first.version or not piece.data:
                raise CommandError(f"{path} changed while it was being read")
            yield piece.data[: first.size - offset]
            offset += len(piece.data)

    async def _piece(
        self, path: str, node: str, offset: int, length: int = downloads.MAX_PIECE_BYTES
    ) -> Piece:
        downloads.check_name(path)
        read = ReadPiece(next(self._requests), path, offset, length)
        awaited = self._awaited[read.request] = asyncio.get_running_loop().create_future()
        try:
            if self._is_here(node):
                self._reader.read(read, self._on_piece)
            elif not self._directory.tell(HUB, FetchPiece(node, read, _ADDRESS)):
                raise CommandError(f"the link to node {node} is restarting; try again")
            async with asyncio.timeout(_PATIENCE_S):
                piece: Piece = await awaited
        except TimeoutError:
            raise CommandError(f"nothing of {path} could be read in {_PATIENCE_S:g} s") from None
        finally:
            del self._awaited[read.request]
        if piece.error:
            raise CommandError(piece.error)
        return piece

    def _is_here(self, node: str) -> bool:
        if node and node not in [each.name for each in self._config.node]:
            raise CommandError(f"no node is called {node}")
        # With no `here`, every node's instruments run on this host.
        return not self._config.here or node in ("", self._config.here)

    def _on_hub_message(self, address: str, data: bytes) -> bool:
        """Any thread may call this."""
        piece = decode(data)
        assert isinstance(piece, Piece)
        self._on_piece(piece)
        return True

    def _on_piece(self, piece: Piece) -> None:
        """Any thread may call this."""
        awaited = self._awaited.get(piece.request)
        if awaited is None:
            return

        def finish() -> None:
            if not awaited.done():
                awaited.set_result(piece)

        with suppress(RuntimeError):  # the gateway has stopped, and its loop is closed
            awaited.get_loop().call_soon_threadsafe(finish)

    async def _make_room(self, size: int) -> None:
        cached = self._cached_bytes
        if not cached:  # an earlier run's copies may be there
            await asyncio.to_thread(shutil.rmtree, self._cache_dir, ignore_errors=True)
        while len(cached) >= MAX_CACHED_FILES or sum(cached.values()) + size > MAX_CACHE_BYTES:
            oldest = next(iter(cached))
            del cached[oldest]
            await asyncio.to_thread(shutil.rmtree, oldest.parent, ignore_errors=True)

    async def _copy(self, path: str, node: str, about: Piece, copy: Path) -> None:
        """It is written only once it is all here, so a broken fetch leaves nothing."""
        contents = bytearray()
        async for data in self._contents(path, node, about):
            contents += data
        await asyncio.to_thread(_write_whole, copy, contents)


def _write_whole(path: Path, contents: bytearray) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        path.write_bytes(contents)
    except OSError:
        shutil.rmtree(path.parent, ignore_errors=True)
        raise
