"""Downloads: the files of this host and of other nodes, under each one's access rules."""

import asyncio
import hashlib
import re
import shutil
from functools import partial
from pathlib import Path
from urllib.parse import quote

from aiohttp import web

from pixelyard.actors.gateways.looping import on_lane
from pixelyard.actors.gateways.web.pieces import Pieces, PieceSource
from pixelyard.actors.otp.directory import ActorDirectory
from pixelyard.drivers.storage import downloads
from pixelyard.drivers.storage.access import scratch_dir
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire.nodes import Piece
from pixelyard.protocol.wire.remote import FILE_ROUTE

MAX_DOWNLOADS = 16  # well under the gateway's limit of requests, so that commands get through
MAX_COPY_BYTES = 64 << 20
MAX_CACHE_BYTES = 256 << 20
MAX_CACHED_FILES = 256


def attachment(path: str) -> str:
    """Return a Content-Disposition that is safe whatever the file is called."""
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
        self.pieces = Pieces(config, directory)
        self._downloads = 0
        self._cache_dir = scratch_dir(config, "web-cache")
        self._cached_bytes: dict[Path, int] = {}  # the least recently used comes first
        self._lane = Lane(config.data_dir)
        self._copying = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [web.get(FILE_ROUTE, self._download, allow_head=False)]

    async def local_path(self, path: str, node: str = "") -> Path:
        """Return where this host can read a file. Another node's is a copy, to be read at once."""
        if self.pieces.is_here(node):
            return await on_lane(
                self._lane, partial(downloads.downloadable_path, self._config, path)
            )
        source = _source(path, node)
        about = await self.pieces.piece(source, length=0)
        if about.size > MAX_COPY_BYTES:
            raise CommandError(f"{path} is past the limit of {MAX_COPY_BYTES} bytes for a copy")
        key = hashlib.sha256(f"{node} {about.version} {path}".encode()).hexdigest()
        copy = self._cache_dir / key[:32] / Path(path).name
        if copy not in self._cached_bytes:
            async with self._copying:
                if copy not in self._cached_bytes:
                    await self._make_room(about.size)
                    await self._copy(source, about, copy)
                    self._cached_bytes[copy] = about.size
        self._cached_bytes[copy] = self._cached_bytes.pop(copy)
        return copy

    async def _download(self, request: web.Request) -> web.StreamResponse:
        if self._downloads >= MAX_DOWNLOADS:
            raise web.HTTPTooManyRequests(text=f"more than the limit of {MAX_DOWNLOADS} downloads")
        source = _source(request.query.get("path", ""), request.query.get("node", ""))
        headers = {"Content-Disposition": attachment(source.name)}
        self._downloads += 1
        try:
            first = await self.pieces.piece(source)
            return await self.pieces.respond(request, source, first, headers)
        finally:
            self._downloads -= 1

    async def _make_room(self, size: int) -> None:
        cached = self._cached_bytes
        if not cached:  # an earlier run's copies may be there
            await on_lane(self._lane, partial(shutil.rmtree, self._cache_dir, ignore_errors=True))
        while len(cached) >= MAX_CACHED_FILES or sum(cached.values()) + size > MAX_CACHE_BYTES:
            oldest = next(iter(cached))
            del cached[oldest]
            await on_lane(self._lane, partial(shutil.rmtree, oldest.parent, ignore_errors=True))

    async def _copy(self, source: PieceSource, about: Piece, copy: Path) -> None:
        """Fetch a file into the cache.

        It is written only once it is all here, so a broken fetch leaves nothing.
        """
        contents = bytearray()
        async for data in self.pieces.contents(source, about):
            contents += data
        await on_lane(self._lane, partial(_write_whole, copy, contents))


def _source(path: str, node: str) -> PieceSource:
    downloads.check_name(path)
    return PieceSource("file", path, node)


def _write_whole(path: Path, contents: bytearray) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        path.write_bytes(contents)
    except OSError:
        shutil.rmtree(path.parent, ignore_errors=True)
        raise
