"""Which connections to a port may stay. No I/O."""

import math
from typing import Generic, TypeVar

Key = TypeVar("Key")

SPARE_CONNECTIONS = 32


class Places(Generic[Key]):
    """Shares out a port's connections: `limit` places for clients, and `spare` more.

    Every connection begins as a guest, and becomes a client by taking a place. A client is never
    displaced. A guest may be, so there is always room for one more connection to be heard.
    """

    def __init__(self, limit: int, spare: int = SPARE_CONNECTIONS) -> None:
        self._limit = limit
        self._spare = spare
        self._clients: dict[Key, float] = {}  # each one's deadline
        self._guests: dict[Key, float] = {}  # the same, oldest first

    def is_full(self) -> bool:
        """Whether every place has a client."""
        return len(self._clients) >= self._limit

    def admit(self, key: Key, until_s: float = math.inf) -> Key | None:
        """Add a guest. Return the one that must be closed to make room for it, if any.

        That is the guest which came `spare` guests earlier. So a flood turns over only the spare
        connections, leaving older guests alone, and each newcomer has a while to speak.
        """
        self._guests[key] = until_s
        if len(self._clients) + len(self._guests) <= self._limit + self._spare:
            return None
        displaced = list(self._guests)[-self._spare - 1]
        self.remove(displaced)
        return displaced

    def keep(self, key: Key, until_s: float = math.inf) -> None:
        """Give a connection a place until then. If none is free it stays a guest, as it was."""
        if key in self._clients or (key in self._guests and not self.is_full()):
            self.remove(key)
            self._clients[key] = until_s

    def release(self, key: Key, until_s: float) -> None:
        """Make a connection the newest guest, until then."""
        if key in self._clients or key in self._guests:
            self.remove(key)
            self._guests[key] = until_s

    def remove(self, key: Key) -> None:
        """Forget a connection that has closed."""
        self._clients.pop(key, None)
        self._guests.pop(key, None)

    def overdue(self, now_s: float) -> list[Key]:
        """Return the connections whose time is up."""
        return [key for key, until_s in (self._clients | self._guests).items() if until_s <= now_s]
