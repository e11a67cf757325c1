"""The web console's server. The page asks for each update, so a slow link only sees fewer."""

import asyncio
import hmac
import json
from collections import deque
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from typing import Any, TypeVar

import msgspec
from aiohttp import web

from pixelyard.actors.gateways.looping import MAX_CLIENTS, LoopGateway, listen
from pixelyard.actors.gateways.web import metrics
from pixelyard.actors.gateways.web.files import Files
from pixelyard.actors.gateways.web.remote import RemoteRoutes
from pixelyard.actors.otp.actor import Context
from pixelyard.drivers.viewers.web_pictures import Gallery, LiveView, Viewport
from pixelyard.protocol import queue_wire as wire
from pixelyard.protocol.config import Config
from pixelyard.protocol.config_text import is_loopback
from pixelyard.protocol.errors import PixelyardError, explain
from pixelyard.protocol.messages import Event

Result = TypeVar("Result")
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_PAGES = {
    "/": ("index.html", "text/html"),
    "/console.css": ("console.css", "text/css"),
    "/console.js": ("console.js", "text/javascript"),
    "/viewer.js": ("viewer.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src blob: data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_KEPT_EVENTS = 50
_THUMBNAIL_SIDE = 240
_LARGE_SIDE = 1600


def _without_port(host: str) -> str:
    name, _, port = host.rpartition(":")
    if port.isdigit():
        return name
    return host


class WebGateway(LoopGateway):
    """Owns the `[web]` port and the recent events, on the loop's thread.

    One more thread paints every picture, so that viewers get one core at most and commands never
    wait for them.
    """

    def __init__(self, context: Context, config: Config) -> None:
        super().__init__(context)
        assert config.web
        self._web = config.web
        self._views = {name: LiveView(config.name, name) for name in config.instruments()}
        self._gallery = Gallery(config)
        self._files = Files(config, context.directory)
        self._remote = RemoteRoutes(self, config, self._files.pieces)
        self._events: deque[tuple[int, str, str]] = deque(maxlen=_KEPT_EVENTS)
        self._painter = ThreadPoolExecutor(1, "web-painter")
        self._requests = 0

    def setup(self) -> None:
        self._listener = listen(self._web.host, self._web.port, "[web]")
        super().setup()

    def teardown(self, final: bool) -> None:
        super().teardown(final)
        self._painter.shutdown(wait=False, cancel_futures=True)

    async def serve(self) -> None:
        app = web.Application(middlewares=[self._guard], client_max_size=2 * wire.MAX_COMMAND_BYTES)
        app.add_routes(
            [
                *(web.get(path, self._page) for path in _PAGES),
                web.get("/metrics", self._metrics),
                web.get("/api/state", self._state),
                web.post("/api/command", self._command),
                web.get("/api/view/{instrument}", self._view),
                web.get("/api/pixel/{instrument}", self._pixel),
                web.get(r"/api/picture/{number:\d{1,20}}", self._picture),
                *self._files.routes(),
                *self._remote.routes(),
            ]
        )
        runner = web.AppRunner(
            app, access_log=None, shutdown_timeout=0.1, handler_cancellation=True
        )
        await runner.setup()
        try:
            await web.SockSite(runner, self._listener).start()
            await self._paint(self._gallery.add_newest_files)
            await asyncio.Event().wait()
        finally:
            await runner.cleanup()

    def on_event(self, event: Event) -> None:
        self._remote.on_event(event)
        self._gallery.add(event.files)
        if event.level != "debug":
            self._events.append((next(self.serial), event.level, event.line()))

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        self._requests += 1
        try:
            self._check(request)
            response = await handler(request)
        except (PixelyardError, OSError, msgspec.MsgspecError) as error:
            response = web.Response(status=400, text=explain(error))
        finally:
            self._requests -= 1
        response.headers.update(_HEADERS)
        if response.content_type.startswith(("text/", "application/json")):
            response.enable_compression()
        return response

    def _check(self, request: web.Request) -> None:
        headers, token = request.headers, self._web.token
        if self._requests > MAX_CLIENTS:
            raise web.HTTPTooManyRequests(text=f"more than the limit of {MAX_CLIENTS} requests")
        # Another site can point its own name at loopback, but cannot know a token.
        if not token and not is_loopback(_without_port(request.host).strip("[]")):
            raise web.HTTPForbidden(text="without a token, only loopback host names are served")
        if request.path in _PAGES:
            return
        origin = headers.get("Origin", f"://{request.host}")
        foreign = origin.partition("://")[2] != request.host
        if foreign or headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
            raise web.HTTPForbidden(text="requests from other sites' pages are refused")
        given = headers.get("Authorization", "").encode(errors="replace")
        if token and not hmac.compare_digest(given, f"Bearer {token}".encode()):
            raise web.HTTPUnauthorized(text="the token is needed")
        if request.method == "POST" and request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="a command must be application/json")

    async def _paint(self, job: Callable[[], Result]) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._painter, job)

    async def _page(self, request: web.Request) -> web.Response:
        name, kind = _PAGES[request.path]
        return web.Response(text=(files(__package__) / name).read_text("utf-8"), content_type=kind)

    async def _metrics(self, request: web.Request) -> web.Response:
        return web.Response(
            body=metrics.page(await self.report()), content_type="text/plain", charset="utf-8"
        )

    async def _state(self, request: web.Request) -> web.Response:
        after = msgspec.convert(request.query.get("after", 0), int, strict=False)
        more: dict[str, Any] = {
            "instruments": list(self._views),
            "events": [event for event in self._events if event[0] > after],
            "pictures": self._gallery.listed(),
        }
        return web.json_response(await self.report() | more)

    async def _command(self, request: web.Request) -> web.Response:
        line = msgspec.json.decode(await request.read(), type=dict[str, str]).get("line", "")
        accepted, lines = await self.ask(line)
        return web.json_response({"ok": accepted, "lines": lines})

    def _view_of(self, request: web.Request) -> tuple[LiveView, Viewport]:
        view = self._views.get(request.match_info["instrument"])
        if view is None:
            raise web.HTTPNotFound(text="no such instrument")
        return view, msgspec.convert(dict(request.query), Viewport, strict=False)

    async def _view(self, request: web.Request) -> web.Response:
        view, port = self._view_of(request)
        painted = await self._paint(lambda: view.paint(port))
        if painted is None:
            return web.Response(status=204)
        jpeg, about = painted
        headers = {"X-Pixelyard-View": json.dumps(about)}
        return web.Response(body=jpeg, content_type="image/jpeg", headers=headers)

    async def _pixel(self, request: web.Request) -> web.Response:
        view, port = self._view_of(request)
        return web.json_response(await self._paint(lambda: view.value(int(port.x), int(port.y))))

    async def _picture(self, request: web.Request) -> web.Response:
        number = int(request.match_info["number"])
        side = _LARGE_SIDE if "large" in request.query else _THUMBNAIL_SIDE
        picture = await self._paint(lambda: self._gallery.picture(number, side))
        return web.Response(body=picture, content_type="image/jpeg")
