"""The files of the page itself."""

import hashlib
from importlib.resources import files

from aiohttp import web

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}


class PageFiles:
    """Serves the page's files, which are read once.

    A browser that has a file already is only told that it is unchanged.
    """

    def __init__(self) -> None:
        self._files: dict[str, tuple[bytes, str]] = {}
        for file in (files(__package__) / "page").iterdir():
            content_type = _TYPES.get(file.name.rpartition(".")[2])
            if content_type:
                self._files[f"/{file.name}"] = file.read_bytes(), content_type
        self._files["/"] = self._files.pop("/index.html")
        self.paths = frozenset(self._files)

    async def serve(self, request: web.Request) -> web.Response:
        body, content_type = self._files[request.path]
        tag = f'W/"{hashlib.sha256(body).hexdigest()[:16]}"'
        headers = {"ETag": tag, "Cache-Control": "no-cache"}
        if request.headers.get("If-None-Match") == tag:
            return web.Response(status=304, headers=headers)
        return web.Response(body=body, content_type=content_type, charset="utf-8", headers=headers)
