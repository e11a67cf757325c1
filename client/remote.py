"""The transport to a pixelyard on another machine, through its web gateway."""

import io
import json
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from pathlib import Path
from typing import IO, Any
from urllib.parse import urlencode, urlsplit

import msgspec
import numpy as np

from pixelyard.client.transport import Image, Replies
from pixelyard.drivers.ipc import finder, reports
from pixelyard.protocol.errors import CommandError, NoAnswerError, explain, one_line
from pixelyard.protocol.jobs.history import History, Query, gather
from pixelyard.protocol.jobs.history_command import command_of, history_in
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.protocol.wire import remote

SILENCE_S = 10.0
_CONNECTIONS = {"http": HTTPConnection, "https": HTTPSConnection}
_URL = re.compile(r"https?://([\w.-]+|\[[0-9a-f:.]+\])(:\d{1,5})?(/[\w./~%-]*)?", re.I | re.A)
_MAX_PORT = 65535
_MAX_LINE_BYTES = 64 << 20
_MAX_REFUSAL_BYTES = 8192
_BLOCK_BYTES = 1 << 16
_BYTES_TYPE = "application/octet-stream"
_REFUSALS = (
    HTTPStatus.BAD_REQUEST,
    HTTPStatus.FORBIDDEN,
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
    HTTPStatus.TOO_MANY_REQUESTS,
)


class HttpTransport:
    """A `Transport` that makes a connection for each call.

    It uses no proxy and follows no redirection, so the token goes to the URL's host alone.
    """

    def __init__(self, url: str, token: str = "", silence_s: float = SILENCE_S) -> None:
        # Neither is quoted in its error: a URL of the wrong form may have the token in it.
        found = _URL.fullmatch(url)
        if not found or int((found[2] or ":0")[1:]) > _MAX_PORT:
            raise CommandError("the URL must be like http://HOST:PORT, with any token as token=")
        if not isinstance(token, str) or not re.fullmatch("[!-~]*", token.strip()):
            raise CommandError("the token must be a string of printable ASCII, with no spaces")
        self._url = url.rstrip("/")
        self._token = token.strip()
        self._silence_s = silence_s

    def __str__(self) -> str:
        return self._url

    def ask(self, command: str) -> Replies:
        return self._replies(remote.ASK_ROUTE, _body(command), wire.FINAL_CODES)

    def collect(self, add_command: str, pixels: bytes) -> Replies:
        body = _body(add_command, pixels)
        return self._replies(remote.COLLECT_ROUTE, body, (wire.FINISHED, wire.REFUSED))

    def events(self) -> Replies:
        return self._replies(remote.EVENTS_ROUTE, b"", (wire.REFUSED,))

    def report(self) -> dict[str, Any]:
        return reports.merged([json.loads(self._result("SM report"))], [])

    def health(self) -> dict[str, Any]:
        try:
            problems = reports.problems_in(self.report())
        except (NoAnswerError, CommandError) as error:
            problems = [reports.failure(self._url, "silent", str(error))]
        return reports.health_of(problems)

    def history(self, query: Query) -> History:
        return gather([lambda page: history_in(self._result(command_of(page)))], query)

    def frames(self, instrument: str, timeout_s: float) -> Iterator[Image]:
        place = ""
        while found := self._next_frame(instrument, place, time.monotonic() + timeout_s):
            image, place = found
            yield image

    @contextmanager
    def opened(self, path: Path, instrument: str) -> Iterator[IO[bytes]]:
        with tempfile.NamedTemporaryFile(prefix="pixelyard-") as file:
            self.copy(path, self.report()["totals"][instrument]["node"], file)
            file.flush()
            yield file

    def copy(self, path: Path, node: str, to: IO[bytes]) -> None:
        query = urlencode({"path": path, "node": node}, errors="replace")
        with self._response(f"{remote.FILE_ROUTE}?{query}", _BYTES_TYPE) as response:
            self._read_whole(response, to, str(path))

    def _result(self, command: str) -> str:
        with closing(self.ask(command)) as replies:
            return finder.result(replies)

    def _replies(self, route: str, body: bytes, last_codes: tuple[int, ...]) -> Replies:
        with self._response(route, remote.REPLIES_TYPE, body) as response:
            code = wire.WORKING
            while code not in last_codes:
                with self._as_no_answer():
                    line = response.readline(_MAX_LINE_BYTES)
                if not line.endswith(b"\n"):
                    raise NoAnswerError(f"{self._url} closed the connection before it had answered")
                code, text = remote.reply_in(line)
                yield code, text

    def _next_frame(
        self, instrument: str, after: str, deadline_s: float
    ) -> tuple[Image, str] | None:
        while True:
            left_s = max(deadline_s - time.monotonic(), 0)
            wait_s = min(left_s, remote.MAX_FRAME_WAIT_S, self._silence_s / 2)
            query = urlencode({"instrument": instrument, "after": after, "wait_s": f"{wait_s:f}"})
            with self._response(f"{remote.FRAME_ROUTE}?{query}", _BYTES_TYPE) as response:
                if response.status == HTTPStatus.OK:
                    contents = io.BytesIO()
                    self._read_whole(response, contents, f"an image of {instrument}")
                    return _image_in(contents), response.headers[remote.PLACE_HEADER]
            if time.monotonic() >= deadline_s:
                return None

    def _read_whole(self, response: HTTPResponse, to: IO[bytes], what: str) -> None:
        """Copy a response's body to `to`. An error in writing is raised as it is."""
        while True:
            with self._as_no_answer():
                block = response.read(_BLOCK_BYTES)
            if not block:
                break
            to.write(block)
        if response.length:
            raise NoAnswerError(
                f"{what} was cut {response.length} bytes short: it changed, or a link was lost"
            )

    @contextmanager
    def _response(self, route: str, content_type: str, body: bytes = b"") -> Iterator[HTTPResponse]:
        url = urlsplit(self._url)
        connection = _CONNECTIONS[url.scheme](url.netloc, timeout=self._silence_s)
        headers = {"Content-Type": "application/json", "Content-Length": str(len(body))}
        if self._token:
            headers["Authorization"] = f"Bearer {self._token}"
        method = "POST" if body else "GET"
        with closing(connection):
            with self._as_no_answer():
                # As a file it is sent in blocks, and the timeout is for each and not for them all.
                connection.request(method, url.path + route, io.BytesIO(body), headers)
                response = connection.getresponse()
            with response:
                self._check(response, content_type)
                yield response

    def _check(self, response: HTTPResponse, content_type: str) -> None:
        is_expected = response.headers.get_content_type() == content_type
        if response.status == HTTPStatus.OK and is_expected:
            return
        if response.status == HTTPStatus.NO_CONTENT and content_type == _BYTES_TYPE:
            return
        if response.status == HTTPStatus.UNAUTHORIZED:
            if self._token:
                raise CommandError(f"{self._url} refused the token")
            raise CommandError(f"{self._url} needs the token of its [web] table, as token=")
        if response.status in _REFUSALS:
            with self._as_no_answer():
                text = response.read(_MAX_REFUSAL_BYTES).decode(errors="replace")
            raise CommandError(one_line(self._without_token(text)))
        raise NoAnswerError(
            f"{self._url} is not a pixelyard that serves clients, or is too old a one "
            f"(HTTP {response.status})"
        )

    @contextmanager
    def _as_no_answer(self) -> Iterator[None]:
        try:
            yield
        except TimeoutError:
            raise NoAnswerError(f"no answer from {self._url} for {self._silence_s:g} s") from None
        except (OSError, HTTPException, UnicodeError) as error:
            cause = self._without_token(explain(error))
            raise NoAnswerError(f"no answer from {self._url}: {cause}") from None

    def _without_token(self, text: str) -> str:
        """Return the text with the token hidden: another server might quote the request."""
        if not self._token:
            return text
        return text.replace(self._token, "***")


def _body(command: str, pixels: bytes = b"") -> bytes:
    encoded = command.encode(errors="replace")
    if len(encoded) > wire.MAX_COMMAND_BYTES:
        raise CommandError(f"command is longer than the limit of {wire.MAX_COMMAND_BYTES} bytes")
    return msgspec.json.encode(remote.CommandBody(encoded.decode(), pixels))


def _image_in(contents: io.BytesIO) -> Image:
    contents.seek(0)
    info = json.loads(contents.readline())
    pixels = np.frombuffer(contents.getbuffer(), info["dtype"], offset=contents.tell())
    return pixels.reshape(info["shape"]).copy(), info
