"""The web gateway's files, with a stand-in for the hub. test_client.py has real nodes."""

import asyncio
from pathlib import Path

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer
from msgspec.structs import replace

from pixelyard.actors.gateways.web import files
from pixelyard.actors.otp.directory import ActorDirectory
from pixelyard.drivers.nodes.pieces import PieceReader
from pixelyard.protocol.config.system import Config, NodeConfig
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire.codec import decode


class Site:
    """A controller's Files, and a node that sends four bytes at a time."""

    def __init__(self, directory):
        nodes = (NodeConfig(name="near", address="127.0.0.1:1"), NodeConfig(name="far"))
        near = Config(name="t", node=nodes, here="near", data_dir=str(directory / "near"))
        self.far = directory / "far"
        self.far.mkdir()
        self.before_read = lambda read: None
        self._reader = PieceReader(replace(near, here="far", data_dir=str(self.far)))
        self._actors = ActorDirectory()
        self._actors.routes["hub"] = self._fetch
        self.files = files.Files(near, self._actors)

    def _fetch(self, _, data):
        fetch = decode(data)
        self.before_read(fetch.read)
        read = replace(fetch.read, length=min(fetch.read.length, 4))
        self._reader.read(read, lambda piece: self._actors.tell(fetch.reply_to, piece))
        return True

    def write(self, name, text):
        (self.far / name).write_text(text)
        return str(self.far / name)

    async def download(self, path):
        app = web.Application()
        app.add_routes(self.files.routes())
        async with TestClient(TestServer(app)) as client:
            response = await client.get("/api/file", params={"path": path, "node": "far"})
            return response.headers, await response.read()


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


def test_a_download_is_an_attachment_whatever_its_name(site):
    headers, body = asyncio.run(site.download(site.write('é"; a=<b>.html', "0123456789")))
    assert (body, headers["Content-Type"]) == (b"0123456789", "application/octet-stream")
    assert headers["Content-Disposition"] == (
        "attachment; filename=\"____a__b_.html\"; filename*=UTF-8''%C3%A9%22%3B%20a%3D%3Cb%3E.html"
    )


def test_a_file_that_changes_on_the_way_never_looks_whole(site):
    site.before_read = lambda read: read.offset and site.write("a.raw", "abcdefghijk")
    with pytest.raises(aiohttp.ClientPayloadError):
        asyncio.run(site.download(site.write("a.raw", "0123456789")))


def test_copies_of_a_nodes_files_are_fresh_and_bounded(site, monkeypatch):
    monkeypatch.setattr(files, "MAX_COPY_BYTES", 12)
    monkeypatch.setattr(files, "MAX_CACHE_BYTES", 25)

    async def use():
        path = site.write("a.jpg", "0123456789")
        first, again = await asyncio.gather(*(site.files.local_path(path, "far") for _ in "12"))
        assert (again, first.name, first.read_text()) == (first, "a.jpg", "0123456789")
        changed = await site.files.local_path(site.write("a.jpg", "01234567890"), "far")
        assert changed.read_text() == "01234567890"
        await site.files.local_path(site.write("b.jpg", "0123456789"), "far")
        assert (first.exists(), changed.exists()) == (False, True)
        with pytest.raises(CommandError, match="limit of 12 bytes"):
            await site.files.local_path(site.write("c.jpg", 13 * "x"), "far")
        with pytest.raises(CommandError, match="is outside"):
            await site.files.local_path(path)
        Path(path).unlink()
        with pytest.raises(CommandError, match="No such file"):
            await site.files.local_path(path, "far")

    asyncio.run(use())
