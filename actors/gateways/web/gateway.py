"""The web console's server. The page asks for each update, so a slow link only sees fewer."""

import asyncio
import json
import time
from collections import deque
from typing import Annotated, Any, NamedTuple

import msgspec
from aiohttp import web

from pixelyard.actors.gateways.looping import LoopGateway, on_lane
from pixelyard.actors.gateways.web import guard, metrics
from pixelyard.actors.gateways.web.console_routes import ConsoleRoutes
from pixelyard.actors.gateways.web.files import Files
from pixelyard.actors.gateways.web.page_commands import PageCommands
from pixelyard.actors.gateways.web.page_files import PageFiles
from pixelyard.actors.gateways.web.page_socket import PageSocket
from pixelyard.actors.gateways.web.remote import RemoteRoutes
from pixelyard.actors.otp.actor import Context
from pixelyard.drivers.network.port import Port, listen
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.drivers.viewers.live_images import LiveImage, LiveImages, Viewport
from pixelyard.drivers.viewers.web_pictures import Gallery, check_pictured, file_picture
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.protocol.wire.messages import Event

_KEPT_EVENTS = 50
_THUMBNAIL_SIDE = 240
_LARGE_SIDE = 1600


class _KeptEvent(NamedTuple):
    number: int
    level: str
    text: str
    time_s: float


class _FileQuery(msgspec.Struct):
    """The query that names a file."""

    path: str  # absolute, on its node
    node: str = ""  # empty for this host
    kind: str = ""  # that of its job, since a stack may have any name
    array: Annotated[int, msgspec.Meta(ge=0)] = 0  # whose image of a DHS dataset is wanted


class WebGateway(LoopGateway):
    """Owns the `[web]` port and the recent events, on the loop's thread.

    One lane paints live images and another paints files, so that commands wait for
    neither, and a disk that hangs does not stop the live images.
    """

    def __init__(self, context: Context, config: Config) -> None:
        super().__init__(context)
        assert config.web
        self._web = config.web
        self._pages = PageFiles()
        timeouts = context.directory.timeouts
        self._port = Port(
            guard.MAX_REQUESTS, timeouts.web_idle_s, vanished_s=timeouts.vanished_peer_s
        )
        self._guard = guard.Guard(
            config.web.token, self._pages.paths, self._port, timeouts.web_idle_s
        )
        self._console = ConsoleRoutes(self, config)
        self._commands = PageCommands(self.ask_for_replies)
        self._instruments = list(config.instruments())
        self._live = LiveImages(config.name, self._instruments)
        self._gallery = Gallery(config)
        self._files = Files(config, context.directory)
        self._remote = RemoteRoutes(self, config, self._files.pieces, timeouts.web_idle_s)
        self._events: deque[_KeptEvent] = deque(maxlen=_KEPT_EVENTS)
        self._painter = Lane("live images")
        self._file_painter = Lane("pictures of files")

    def setup(self) -> None:
        self._listener = listen(self._web.host, self._web.port, "[web]")
        super().setup()

    def _routes(self) -> list[web.RouteDef]:
        return [
            *(web.get(path, self._pages.serve) for path in self._pages.paths),
            web.get("/metrics", self._metrics),
            web.get("/api/state", self._state),
            web.post(guard.COMMAND_ROUTE, self._command),
            web.get(guard.SOCKET_ROUTE, self._socket),
            web.get("/api/setup", self._console.setup),
            web.post("/api/estimate/{instrument}", self._console.estimate),
            web.post("/api/pose", self._pose),
            web.get("/api/jobs", self._console.jobs),
            web.get("/api/calendar", self._console.calendar),
            web.get("/api/view/{instrument}", self._view),
            web.get("/api/pixel/{instrument}", self._pixel),
            web.get("/api/star/{instrument}", self._star),
            web.post("/api/hold/{instrument}", self._hold),
            web.get("/api/header/{instrument}", self._header),
            web.get(r"/api/picture/{number:\d{1,20}}", self._picture),
            web.get("/api/thumbnail", self._thumbnail),
            web.get("/api/link", self._link),
            *self._files.routes(),
            *self._remote.routes(),
        ]

    async def serve(self) -> None:
        app = web.Application(
            middlewares=[self._guard.middleware], client_max_size=2 * wire.MAX_COMMAND_BYTES
        )
        app.on_response_prepare.append(guard.add_headers)
        app.add_routes(self._routes())
        runner = web.AppRunner(
            app, access_log=None, shutdown_timeout=0.1, handler_cancellation=True
        )
        await runner.setup()
        assert runner.server
        try:
            await asyncio.gather(
                self._port.serve(self._listener, runner.server),
                on_lane(self._file_painter, self._gallery.add_newest_files),
            )
        finally:
            await runner.cleanup()

    def on_event(self, event: Event) -> None:
        self._remote.on_event(event)
        self._console.sequence_files.on_event(event)
        self._gallery.add(event.files)
        if event.level != "debug":
            kept = _KeptEvent(next(self.serial), event.level, event.line(), time.time())
            self._events.append(kept)

    # State and commands

    async def _state_after(self, after: int) -> dict[str, Any]:
        events = [event for event in self._events if event.number > after]
        return await self.report() | {
            "instruments": self._instruments,
            "events": [(event.number, event.level, event.text) for event in events],
            "event_times_s": [event.time_s for event in events],
            "pictures": self._gallery.listed(),
            "now_s": time.time(),
        }

    async def _metrics(self, request: web.Request) -> web.Response:
        return web.Response(
            body=metrics.page(await self.report()), content_type="text/plain", charset="utf-8"
        )

    async def _state(self, request: web.Request) -> web.Response:
        after = msgspec.convert(request.query.get("after", 0), int, strict=False)
        return web.json_response(await self._state_after(after))

    async def _command(self, request: web.Request) -> web.Response:
        return web.json_response(await self._commands.answer(await guard.command_in(request)))

    async def _socket(self, request: web.Request) -> web.WebSocketResponse:
        return await PageSocket(self._commands.answer, self._state_after).serve(request)

    # Live images

    def _asked_for(self, request: web.Request) -> tuple[str, Viewport]:
        instrument = request.match_info["instrument"]
        if instrument not in self._instruments:
            raise web.HTTPNotFound(text="no such instrument")
        return instrument, msgspec.convert(dict(request.query), Viewport, strict=False)

    async def _image(self, instrument: str, port: Viewport) -> LiveImage | None:
        return await on_lane(self._painter, lambda: self._live.find(instrument, port))

    async def _view(self, request: web.Request) -> web.Response:
        instrument, port = self._asked_for(request)
        painted = await on_lane(self._painter, lambda: self._live.paint(instrument, port))
        if painted is None:
            return web.Response(status=204)
        jpeg, about = painted
        headers = {"X-Pixelyard-View": json.dumps(about)}
        return web.Response(body=jpeg, content_type="image/jpeg", headers=headers)

    async def _pixel(self, request: web.Request) -> web.Response:
        instrument, port = self._asked_for(request)
        image = await self._image(instrument, port)
        if image is None:
            return web.json_response("")
        return web.json_response(
            await on_lane(self._painter, lambda: image.value(int(port.x), int(port.y)))
        )

    async def _star(self, request: web.Request) -> web.Response:
        instrument, port = self._asked_for(request)
        image = await self._image(instrument, port)
        if image is None:
            raise web.HTTPNotFound(text="no image yet")
        return web.json_response(await on_lane(self._painter, lambda: image.star(port.x, port.y)))

    async def _hold(self, request: web.Request) -> web.Response:
        instrument, port = self._asked_for(request)
        await on_lane(self._painter, lambda: self._live.hold(instrument, port))
        return web.json_response("held")

    async def _header(self, request: web.Request) -> web.Response:
        image = await self._image(*self._asked_for(request))
        return web.json_response(image.header() if image else [])

    async def _pose(self, request: web.Request) -> web.Response:
        body = await request.read()

        def solve() -> dict[str, Any]:
            from pixelyard.actors.gateways.web import calibrating  # seldom used

            return calibrating.solved(msgspec.json.decode(body, type=calibrating.PoseRequest))

        return web.json_response(await on_lane(self._file_painter, solve))

    # Files

    async def _picture(self, request: web.Request) -> web.Response:
        number = int(request.match_info["number"])
        picture = await on_lane(
            self._file_painter, lambda: self._gallery.picture(number, _side_of(request))
        )
        return web.Response(body=picture, content_type="image/jpeg")

    async def _thumbnail(self, request: web.Request) -> web.Response:
        file = msgspec.convert(dict(request.query), _FileQuery, strict=False)
        is_stack = file.kind == "stack"
        if not is_stack:
            check_pictured(file.path)
        path = await self._files.local_path(file.path, file.node)
        picture = await on_lane(
            self._file_painter, lambda: file_picture(path, _side_of(request), is_stack, file.array)
        )
        return web.Response(body=picture, content_type="image/jpeg")

    async def _link(self, request: web.Request) -> web.Response:
        """Answer with the query that lets a browser download a file."""
        file = msgspec.convert(dict(request.query), _FileQuery, strict=False)
        return web.json_response(self._guard.links.query(file.path, file.node, time.time()))


def _side_of(request: web.Request) -> int:
    if "large" in request.query:
        return _LARGE_SIDE
    return _THUMBNAIL_SIDE
