"""A running pixelyard, on this host or another."""

import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pixelyard.client import calls, remote
from pixelyard.client.calls import Name
from pixelyard.client.instruments import Array, Camera
from pixelyard.client.local import LocalTransport, transport_to
from pixelyard.client.transport import Transport
from pixelyard.drivers.ipc import finder, queue_client
from pixelyard.protocol.commands.grammar import whole
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.jobs.history import MAX_LISTED_JOBS, MAX_TIME_S, Query
from pixelyard.protocol.jobs.history_command import parse_time
from pixelyard.protocol.jobs.history_text import job_fields
from pixelyard.protocol.wire import queue_wire as wire

MIN_SILENCE_S = 1.0  # a command that waits is heard from twice a second
MAX_SILENCE_S = 86_400.0


@dataclass(frozen=True)
class Event:
    """Something that happened, such as a file written or an actor restarted."""

    source: str  # the actor, such as "camera1"
    kind: str  # one word, for programs
    text: str  # for people; it may be empty


class Session:
    """A way to command and watch one running pixelyard.

    It holds nothing open, so it outlives a restart of pixelyard, and threads may share it.

    A refusal raises CommandError, and silence raises NoAnswerError.
    """

    def __init__(self, name: str | Transport | None = None) -> None:
        self._transport = transport_to(name)

    def __repr__(self) -> str:
        return f"<Session with {self._transport}>"

    def send(self, command: str, timeout_s: float | None = None) -> str:
        """Send any command, and return the lines of its reply, joined with newlines."""
        return calls.run(self._transport, command.strip(), timeout_s)[0]

    def status(self) -> dict[str, Any]:
        """Return what `pixelyard status --json` prints."""
        return self._transport.report()

    def health(self) -> dict[str, Any]:
        """Return what `pixelyard health --json` prints.

        Silence is one of its problems, not an error.
        """
        return self._transport.health()

    def history(
        self,
        *,
        instrument: str = "",
        result: str = "",
        kind: str = "",
        since: float | str = 0.0,
        until: float | str = MAX_TIME_S,
        limit: int = 10_000,
    ) -> list[dict[str, Any]]:
        """Return the newest jobs, oldest first, as `pixelyard history --json` prints them."""
        now_s = time.time()
        query = Query(
            instruments=_names(instrument),
            results=_names(result),
            kinds=_names(kind),
            since_s=parse_time(str(since), now_s),
            until_s=parse_time(str(until), now_s),
            limit=whole(1, MAX_LISTED_JOBS)(str(limit)),
        )
        return [job_fields(job) for job in reversed(self._transport.history(query).jobs)]

    def recover(self) -> str:
        """Take the arrays out of ERROR."""
        return self.send("SM RECOVER")

    def download(self, path: Name, to: Name = ".", *, node: str = "") -> Path:
        """Copy a file to a directory or a new name here, and return that copy's path.

        `path` is absolute, and is on `node`, or else on the controller.
        """
        return calls.download(self._transport, path, to, node)

    def array(self, number: int = 1) -> Array:
        return Array(self._transport, number)

    def camera(self, number: int = 1) -> Camera:
        return Camera(self._transport, number)

    def events(self, timeout_s: float | None = None) -> Iterator[Event]:
        """Yield events from now on, until none has come for `timeout_s`."""
        quiet_s = calls.checked_timeout(timeout_s)
        replies = self._transport.events()
        finder.result(replies)

        def follow() -> Iterator[Event]:
            last_event_s = time.monotonic()
            with closing(replies):
                for code, text in replies:
                    if code == wire.EVENT:
                        yield Event(*wire.split_event(text))
                        last_event_s = time.monotonic()
                    elif code == wire.REFUSED:
                        raise CommandError(text)
                    elif time.monotonic() - last_event_s > quiet_s:
                        return

        return follow()


def _names(with_commas: str) -> tuple[str, ...]:
    return tuple(filter(None, with_commas.split(",")))


def connect(
    name: str | None = None, *, token: str | None = None, timeout_s: float | None = None
) -> Session:
    """Return a session with a running pixelyard, once it has answered.

    `name` is a system on this host, or the URL of a `[web]` gateway, which may need a `token`. It
    defaults to $PIXELYARD_NAME, or else to `pixelyard`. `timeout_s` is how long pixelyard may be
    silent, now or in any later call: by default 2 s on this host, and 10 s by URL.
    """
    if timeout_s is not None:
        if not 0 < timeout_s <= MAX_SILENCE_S:
            raise CommandError(f"timeout_s must be above 0, and at most {MAX_SILENCE_S:g}")
        timeout_s = max(float(timeout_s), MIN_SILENCE_S)
    transport: Transport
    if name and ":" in name:
        transport = remote.HttpTransport(name, token or "", timeout_s or remote.SILENCE_S)
    elif token:
        raise CommandError("a token goes with a URL, such as http://HOST:PORT")
    else:
        transport = LocalTransport(name, timeout_s or queue_client.SILENCE_S)
    session = Session(transport)
    session.status()
    return session
