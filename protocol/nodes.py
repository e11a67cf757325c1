"""Messages between nodes, and the channel that delivers them once and in order."""

import secrets
from collections import deque
from typing import Any

from pixelyard.protocol.codec import Message, encode
from pixelyard.protocol.messages import ActorStatus, Call

BEAT_S = 1.0
UNREACHABLE_S = 4.0
MAX_UNACKNOWLEDGED = 10_000
_ITEMS_IN_ENVELOPE = 200


class Envelope(Message, frozen=True):
    """`items` are numbered from `first`, and nothing below `base` will be sent again.

    `acknowledged` counts the items of the session `to_session` that have come. `sent_s` is by the
    sender's monotonic clock, and `echo_s` is the last `sent_s` that it heard. `loose` is a message
    that is not worth sending twice.
    """

    node: str
    session: int
    to_session: int
    acknowledged: int
    base: int
    first: int
    items: list[bytes]
    sent_s: float
    echo_s: float
    loose: bytes


class ForActor(Message, frozen=True):
    """A message for an actor on the node."""

    wire_name = "Post"
    address: str
    data: bytes


class Relay(Message, frozen=True):
    """Asks a node's dispatcher to see one of the controller's calls through."""

    target: str
    call: Call


class NodeStatus(Message, frozen=True):
    """A node's whole state, so that one is enough to reconcile. `wall_s` is its system time."""

    wire_name = "Pulse"
    actors: list[ActorStatus]
    error: str
    wall_s: float
    offset_s: float
    round_trip_s: float
    aborted: bool = False  # the error is a user's abort


class ClockReply(Message, frozen=True):
    """The controller's answer to a pulse."""

    wire_name = "Beat"
    node_wall_s: float
    wall_s: float


class DhsPiece(Message, frozen=True):
    """A piece of an image for the DHS store."""

    wire_name = "Parcel"
    name: str
    size: int
    offset: int
    data: bytes


class DhsReceipt(Message, frozen=True):
    """The controller has this many of a parcel's bytes. All, only once they are stored."""

    wire_name = "Receipt"
    name: str
    received: int


class Preview(Message, frozen=True):
    instrument: str
    info: dict[str, Any]
    data: bytes


class Channel:
    """One end of a link that may lose envelopes. Times are monotonic."""

    def __init__(self, node: str) -> None:
        self.peer = 0
        self.overflowed = 0
        self._node = node
        self._session = secrets.randbits(62) + 1
        self._unacknowledged: deque[bytes] = deque()
        self._base = self._sent = self._received = 0
        self._echo_s = 0.0

    def put(self, message: Message) -> None:
        self._unacknowledged.append(encode(message))
        if len(self._unacknowledged) > MAX_UNACKNOWLEDGED:
            self.overflowed += 1
            self._forget(self._base + 1)

    def abandon(self) -> None:
        """Never send again what has not been acknowledged."""
        self._forget(self._base + len(self._unacknowledged))

    def rewind(self) -> None:
        """Send again what has not been acknowledged."""
        self._sent = self._base

    def envelope(self, now_s: float, loose: Message | None = None) -> Envelope:
        first, waiting = self._sent, self._unacknowledged
        self._sent = min(first + _ITEMS_IN_ENVELOPE, self._base + len(waiting))
        items = [waiting[number - self._base] for number in range(first, self._sent)]
        return Envelope(
            self._node, self._session, self.peer, self._received, self._base, first, items,
            now_s, self._echo_s, encode(loose) if loose else b"",
        )  # fmt: skip

    def open(self, envelope: Envelope, not_before_s: float | None = None) -> list[bytes]:
        """Return the items that are new. With `not_before_s`, none if the sender had not heard
        from this very session since then: a command that was held up must not run late."""
        e = envelope
        if e.session != self.peer:
            self.peer, self._received = e.session, 0
        self._echo_s = e.sent_s
        if e.to_session == self._session:
            self._forget(e.acknowledged)
        if not_before_s is not None and (e.to_session != self._session or e.echo_s < not_before_s):
            return []
        self._received = max(self._received, e.base)
        new = e.items[self._received - e.first :] if e.first <= self._received else []
        self._received += len(new)
        return new

    def _forget(self, up_to: int) -> None:
        while self._base < up_to and self._unacknowledged:
            self._unacknowledged.popleft()
            self._base += 1
        self._sent = max(self._sent, self._base)
