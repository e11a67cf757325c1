"""Who may ask the web server for what, and how much at once."""

import hmac
import secrets
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Collection
from contextlib import suppress
from urllib.parse import urlencode

import msgspec
from aiohttp import web

from pixelyard.actors.gateways.looping import MAX_CLIENTS
from pixelyard.actors.gateways.web.page_commands import PageCommand
from pixelyard.drivers.network.port import Port
from pixelyard.protocol.array.commands import ACQUIRE
from pixelyard.protocol.commands.table import parse_command
from pixelyard.protocol.config.parsing import is_loopback
from pixelyard.protocol.errors import CommandError, PixelyardError, explain
from pixelyard.protocol.wire.remote import COLLECT_ROUTE

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

COMMAND_ROUTE = "/api/command"
FILE_ROUTE = "/api/file"
SOCKET_ROUTE = "/api/socket"
LINK_LIFE_S = 600
MAX_REQUESTS = 256
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src blob: data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def is_urgent(line: str) -> bool:
    """Whether it is an `abort` or a `stop`, which no limit may turn away."""
    try:
        parsed = parse_command(line)
    except CommandError:
        return False
    return parsed.family is ACQUIRE and parsed.command.name in ("abort", "stop")


async def command_in(request: web.Request) -> PageCommand:
    return msgspec.json.decode(await request.read(), type=PageCommand)


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    """Add the security and caching headers to a response.

    It is for `on_response_prepare`, so that errors and streamed responses have them too.
    """
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)


class FileLinks:
    """Signs and checks links that each allow one file to be downloaded, for a while.

    A browser's download cannot carry the token.
    """

    def __init__(self) -> None:
        self._key = secrets.token_bytes(32)

    def query(self, path: str, node: str, now_s: float) -> dict[str, str]:
        until = str(int(now_s + LINK_LIFE_S))
        signature = self._signature(path, node, until)
        return {"path": path, "node": node, "until": until, "signature": signature}

    def allows(self, query: list[tuple[str, str]], now_s: float) -> bool:
        given = dict(query)
        if len(given) != len(query) or given.keys() != {"path", "node", "until", "signature"}:
            return False
        signature = self._signature(given["path"], given["node"], given["until"])
        return _same(given["signature"], signature) and now_s < int(given["until"])

    def _signature(self, path: str, node: str, until: str) -> str:
        text = urlencode({"path": path, "node": node, "until": until}, errors="replace")
        return hmac.digest(self._key, text.encode(), "sha256").hex()


class Guard:
    """Checks every request, and turns a user's mistake into a 400 with its cause.

    Each route has its own limit of requests in hand, so that waits and downloads cannot shut out
    the page. An `abort` or `stop` is let past the limit. `pages` are served without the token.
    A connection has a place on the port only from a whole, allowed request until its response.
    """

    def __init__(self, token: str, pages: Collection[str], port: Port, idle_s: float) -> None:
        self.links = FileLinks()
        self._token = token
        self._pages = pages
        self._port = port
        self._idle_s = idle_s
        self._in_hand: Counter[object] = Counter()

    @web.middleware
    async def middleware(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        transport = request.transport
        self._check(request)
        if transport is None:
            raise web.HTTPRequestTimeout
        if request.path != COLLECT_ROUTE:  # whose long body may take many minutes
            await request.read()  # so that half a request counts towards no limit
        self._port.keep(transport)
        try:
            response = await self._respond(request, handler)
            with suppress(ConnectionError):  # the client has left
                await response.prepare(request)
                await response.write_eof()
            return response
        finally:
            self._port.release(transport, self._idle_s)

    async def _respond(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        route = request.match_info.route.resource
        self._in_hand[route] += 1
        try:
            await _check_room(request, self._in_hand[route])
            response = await handler(request)
        except (PixelyardError, OSError, msgspec.MsgspecError) as error:
            response = web.Response(status=400, text=explain(error))
        finally:
            self._in_hand[route] -= 1
        is_text = response.content_type.startswith(("text/", "application/json"))
        if isinstance(response, web.Response) and is_text:
            response.enable_compression()
        return response

    def _check(self, request: web.Request) -> None:
        headers = request.headers
        # Another site can point its own name at loopback, but cannot know a token.
        if not self._token and not is_loopback(_without_port(request.host).strip("[]")):
            raise web.HTTPForbidden(text="without a token, only loopback host names are served")
        if request.path in self._pages:
            return
        origin = headers.get("Origin", f"://{request.host}")
        foreign = origin.partition("://")[2] != request.host
        if foreign or headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
            raise web.HTTPForbidden(text="requests from other sites' pages are refused")
        if self._token and not self._has_credential(request):
            raise web.HTTPUnauthorized(text="the token is needed")
        if request.method == "POST" and request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="a command must be application/json")

    def _has_credential(self, request: web.Request) -> bool:
        if _same(request.headers.get("Authorization", ""), f"Bearer {self._token}"):
            return True
        if request.path == FILE_ROUTE:
            return self.links.allows(list(request.query.items()), time.time())
        if request.path == SOCKET_ROUTE:  # this is the only header that a page can set on one
            offered = request.headers.get("Sec-WebSocket-Protocol", "").rpartition(",")[2]
            return _same(offered.strip(), f"token.{self._token.encode().hex()}")
        return False


async def _check_room(request: web.Request, in_hand: int) -> None:
    if in_hand <= MAX_CLIENTS:
        return
    if request.path == COMMAND_ROUTE and is_urgent((await command_in(request)).line):
        return
    raise web.HTTPTooManyRequests(text=f"more than the limit of {MAX_CLIENTS} requests")


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())


def _without_port(host: str) -> str:
    name, _, port = host.rpartition(":")
    if port.isdigit():
        return name
    return host
