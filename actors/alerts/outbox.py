"""Messages that have not reached a URL yet, and the state that outlasts a restart."""

import hashlib
from collections.abc import Iterable
from typing import Literal

from msgspec import Struct

from pixelyard.actors.alerts.faults import Fault, Notice

MAX_HELD_NOTICES = 200
_MOST_RETRY_S = 300.0


class AlertsState(Struct):
    """`held` is by a digest of each URL, since a URL may hold a password."""

    version: Literal[1] = 1
    faults: dict[str, Fault] = {}
    held: dict[str, list[Notice]] = {}
    summarised_s: float = 0.0


def digest(url: str) -> str:
    return hashlib.sha256(url.encode()).hexdigest()[:16]


class Outbox:
    """One URL's messages, oldest first. Past the limit, the oldest but one is dropped.

    Times are monotonic. After a failure the next try is twice as far off, up to five minutes.
    """

    def __init__(self, held: list[Notice], first_retry_s: float) -> None:
        self.held = held
        self.failure = ""
        self._first_retry_s = self._retry_s = first_retry_s
        self._try_at_s = 0.0
        self._is_sending = False

    def add(self, notices: Iterable[Notice]) -> None:
        self.held.extend(notices)
        del self.held[1 : max(len(self.held) - MAX_HELD_NOTICES + 1, 1)]

    def next_to_send(self, now_s: float) -> Notice | None:
        """`sent` must follow."""
        if not self.held or self._is_sending or now_s < self._try_at_s:
            return None
        self._is_sending = True
        return self.held[0]

    def sent(self, failure: str, now_s: float) -> None:
        self._is_sending = False
        self.failure = failure
        if failure:
            self._try_at_s = now_s + self._retry_s
            self._retry_s = min(2 * self._retry_s, _MOST_RETRY_S, 20 * self._first_retry_s)
        else:
            del self.held[0]
            self._retry_s = self._first_retry_s
