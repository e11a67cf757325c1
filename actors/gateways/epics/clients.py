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


@dataclass(frozen=True)
class _UntoldFailure:
    cause: str
    names: frozenset[str]


class Client:
    """One connection: which variables it has read, and the failures that it has yet to be told.

    Each failure refuses one read, so that the client can tidy up afterwards. `is_watching` says
    whether it has a monitor on a variable.
    """

    def __init__(self, is_watching: Callable[[str], bool]) -> None:
        self.is_watching = is_watching
        self._read: set[str] = set()
        self._untold: dict[str, _UntoldFailure] = {}  # by detector

    def already_read(self, names: Collection[str]) -> frozenset[str]:
        """Only these may be refused: ophyd never connects to a variable whose first read fails."""
        return frozenset(self._read.intersection(names))

    def refuse_next_read(self, detector: str, names: frozenset[str], cause: str) -> None:
        self._untold[detector] = _UntoldFailure(cause, names)

    def forget_failure(self, detector: str) -> None:
        self._untold.pop(detector, None)

    def before_read(self, name: str) -> None:
        """Raises CommandError if this is the read that must fail."""
        for detector, failure in self._untold.items():
            if name in failure.names:
                del self._untold[detector]
                raise CommandError(failure.cause)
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
