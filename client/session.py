"""A running pixelyard on this host."""

import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from pixelyard.client.instruments import Array, Camera
from pixelyard.drivers.ipc import finder, queue_client
from pixelyard.drivers.ipc.history_client import ask_history
from pixelyard.protocol import queue_wire as wire
from pixelyard.protocol.grammar import whole
from pixelyard.protocol.history import MAX_LISTED_JOBS, MAX_TIME_S, Query
from pixelyard.protocol.history_command import parse_time
from pixelyard.protocol.history_text import job_fields


@dataclass(frozen=True)
class Event:
    """Something that happened, such as a file written or an actor restarted."""

    source: str
    kind: str
    text: str


class Session:
    """It holds nothing open, so it outlives a restart of pixelyard, and threads may share it.

    A refusal raises CommandError, and silence raises NoAnswerError.
    """

    def __init__(self, name: str | None = None) -> None:
        self._name = name

    def send(self, command: str) -> str:
        """Any command. The lines of its reply are joined with newlines."""
        target, _, words = command.strip().partition(" ")
        with closing(finder.ask(self._name, target, words)) as replies:
            return finder.result(replies)

    def status(self) -> dict[str, Any]:
        """What `pixelyard status --json` prints."""
        return finder.report(self._name)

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
        """What `pixelyard history --json` prints with these options: the newest, oldest first."""
        now_s = time.time()
        query = Query(
            instruments=_names(instrument),
            results=_names(result),
            kinds=_names(kind),
            since_s=parse_time(str(since), now_s),
            until_s=parse_time(str(until), now_s),
            limit=whole(1, MAX_LISTED_JOBS)(str(limit)),
        )
        return [job_fields(job) for job in reversed(ask_history(self._name, query).jobs)]

    def recover(self) -> str:
        """Take the arrays out of ERROR."""
        return self.send("SM RECOVER")

    def array(self, number: int = 1) -> Array:
        return Array(self._name, number)

    def camera(self, number: int = 1) -> Camera:
        return Camera(self._name, number)

    def events(self, timeout_s: float | None = None) -> Iterator[Event]:
        """Events from now on, until none has come for `timeout_s`."""
        replies = queue_client.ask(finder.systems(self._name)[0], "events on", follow=True)
        finder.result(replies)

        def follow() -> Iterator[Event]:
            last_event_s = time.monotonic()
            with closing(replies):
                for code, text in replies:
                    if code == wire.EVENT:
                        yield Event(*wire.split_event(text))
                        last_event_s = time.monotonic()
                    elif timeout_s is not None and time.monotonic() - last_event_s > timeout_s:
                        return

        return follow()


def _names(with_commas: str) -> tuple[str, ...]:
    return tuple(filter(None, with_commas.split(",")))


def connect(name: str | None = None) -> Session:
    """`name` defaults to $PIXELYARD_NAME, or else to `pixelyard`."""
    session = Session(name)
    session.status()
    return session
