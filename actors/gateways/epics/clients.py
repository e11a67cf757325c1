"""How a client that cannot see a put fail is told that its acquisition did.

ophyd starts an acquisition with a put that has no answer, and takes the fall of `Acquire_RBV` for
success, whatever the state and the alarms say. What it cannot overlook is a read that fails.

ophyd-async waits for the answer, but its `set` drops a failure. It then takes Idle or Aborted for
success, and fails only if the detector is in neither state for ten seconds.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from pixelyard.protocol.errors import CommandError

ERROR_HOLD_S = 15.0


@dataclass
class FailedReads:
    """The reads that tell one client of a failure, until it next puts to `Acquire`.

    Each of `results` is refused once, since a callback in the client may swallow one refusal.
    `last_resort` is refused only if none has been, so that the client can go on to tidy up.
    """

    cause: str
    results: set[str]
    last_resort: str

    def check(self, name: str) -> None:
        """Raise CommandError if this read must fail."""
        if name in self.results or name == self.last_resort:
            self.results.discard(name)
            self.last_resort = ""
            raise CommandError(self.cause)


class Client:
    """One connection: which variables it has read, and the failures that it has yet to be told.

    `is_watching` says whether it has a monitor on a variable.
    """

    def __init__(self, is_watching: Callable[[str], bool]) -> None:
        self.is_watching = is_watching
        self.failed_reads: dict[str, FailedReads] = {}  # by detector
        self._read: set[str] = set()

    def already_read(self, names: Collection[str]) -> set[str]:
        """Return those of `names` that this client has read.

        Only these may be refused: ophyd never connects to a variable whose first read fails.
        """
        return self._read.intersection(names)

    def before_read(self, name: str) -> None:
        """Note a read, or raise CommandError if it must fail."""
        for failure in self.failed_reads.values():
            failure.check(name)
        self._read.add(name)


class ErrorHold:
    """Keeps a detector in Error until its clients have given up, however soon the cause goes."""

    def __init__(self, clients: Collection[Client] = (), now_s: float = 0.0) -> None:
        self._clients = set(clients)
        self._until_s = now_s + ERROR_HOLD_S

    def release(self, client: Client) -> None:
        self._clients.discard(client)

    def is_held(self, now_s: float) -> bool:
        return bool(self._clients) and now_s < self._until_s
