"""Messages between nodes, and the channel that delivers them once and in order."""

import secrets
from collections import deque
from collections.abc import Iterator
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from pixelyard.protocol.wire.codec import Message, decode, encode
from pixelyard.protocol.wire.messages import ActorStatus, Call

HUB = "hub"
STATUS_PERIOD_S = 1.0
MAX_OFFSET_S = 0.0005  # of a node's clock from the controller's, before it is a warning
UNREACHABLE_S = 4.0
MAX_UNACKNOWLEDGED = 10_000
_ITEMS_IN_ENVELOPE = 200

PieceKind = Literal["file", "live"]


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


class JobCursor(Struct, frozen=True):
    """A place in a node's catalogue: the catalogue's identity, and the number of a change."""

    catalogue: str = ""
    change: Annotated[int, Meta(ge=0, le=2**62)] = 0


class JobChanges(Struct, frozen=True):
    """The entries of a node's catalogue that changed after `asked`, and up to `reached`.

    With `from_start` they begin at its first change, because `asked` is no place in it. `held` are
    those that the node has not been able to store. Each entry is msgpack of its own, so that one
    which a controller cannot understand does not cost it the node's status.
    """

    asked: JobCursor
    reached: JobCursor
    from_start: bool = False
    entries: list[bytes] = []
    held: list[bytes] = []


class NodeStatus(Message, frozen=True):
    """A node's whole state, so that one is enough to reconcile. `wall_s` is its system time."""

    wire_name = "Pulse"
    actors: list[ActorStatus]
    error: str
    wall_s: float
    offset_s: float
    round_trip_s: float
    aborted: bool = False  # the error is a user's abort
    jobs: JobChanges | None = None
    serves_pieces: bool = False  # it understands ReadPiece, which an older node must not be sent


class ClockReply(Message, frozen=True):
    """The controller's answer to a NodeStatus, from which the node works out its clock's offset.

    With `jobs_after`, it asks for the changes to the node's catalogue since then.
    """

    wire_name = "Beat"
    node_wall_s: float
    wall_s: float
    jobs_after: JobCursor | None = None


class ReadChanges(Message, frozen=True):
    """From a node's gateway to its own catalogue. It never crosses the link."""

    asked: JobCursor
    reply_to: str


class ChangesRead(Message, frozen=True):
    """The answer to ReadChanges."""

    changes: JobChanges


class DhsPiece(Message, frozen=True):
    """A piece of an image for the DHS store."""

    wire_name = "Parcel"
    name: str
    size: int
    offset: int
    data: bytes


class DhsReceipt(Message, frozen=True):
    """The controller has this many of an image's bytes. All, only once they are stored."""

    wire_name = "Receipt"
    name: str
    received: int


class Preview(Message, frozen=True):
    """A small copy of an instrument's live image. `info` gives its `shape` and `dtype`."""

    instrument: str
    info: dict[str, Any]
    data: bytes


class ReadPiece(Message, frozen=True):
    """Asks for at most `length` bytes of the file `name`, or of that instrument's live image.

    A live image's first piece is of the one after `version`, and its others are of `version`.
    """

    request: int
    name: str
    offset: Annotated[int, Meta(ge=0, le=2**62)]
    length: Annotated[int, Meta(ge=0)]
    kind: PieceKind = "file"
    version: str = ""


class Piece(Message, frozen=True):
    """The answer to ReadPiece. `size` is of the whole, and `version` changes if the whole does."""

    request: int
    size: int = 0
    version: str = ""
    data: bytes = b""
    error: str = ""


class FetchPiece(Message, frozen=True):
    """Asks the hub to get a piece from a node. It never crosses the link."""

    node: str
    read: ReadPiece
    reply_to: str


def contents(envelope: Envelope, new_items: list[bytes]) -> Iterator[Message]:
    """An envelope's loose message, and then the items that `Channel.open` found to be new."""
    if envelope.loose:
        yield decode(envelope.loose)
    for item in new_items:
        yield decode(item)


class Channel:
    """One end of a link that may lose or repeat envelopes. One thread makes every call.

    What is `put` at one end comes out of `open` at the other in order, and at most once in a
    session. It is missed only if it was abandoned or overflowed. Times are monotonic.
    """

    def __init__(self, node: str) -> None:
        self.peer = 0
        self.overflowed = 0
        self._node = node
        self._session = secrets.randbits(62) + 1  # never 0, which stands for no peer yet
        self._unacknowledged: deque[bytes] = deque()
        self._base = 0  # the number of the oldest unacknowledged item
        self._sent = 0  # the number of the next item to send
        self._received = 0  # the number of the next item due from the peer
        self._echo_s = 0.0

    def put(self, message: Message) -> None:
        """Queue a message. When too many are unacknowledged, the oldest is dropped and counted."""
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
        """The next envelope to send, with as many of the unsent items as fit."""
        first = self._sent
        self._sent = min(first + _ITEMS_IN_ENVELOPE, self._base + len(self._unacknowledged))
        items = [self._unacknowledged[number - self._base] for number in range(first, self._sent)]
        return Envelope(
            node=self._node,
            session=self._session,
            to_session=self.peer,
            acknowledged=self._received,
            base=self._base,
            first=first,
            items=items,
            sent_s=now_s,
            echo_s=self._echo_s,
            loose=encode(loose) if loose else b"",
        )

    def open(self, envelope: Envelope, not_before_s: float | None = None) -> list[bytes]:
        """Return the items that are new. With `not_before_s`, none if the sender had not heard
        from this very session since then: a command that was held up must not run late."""
        if envelope.session != self.peer:
            self.peer = envelope.session
            self._received = 0
        self._echo_s = envelope.sent_s
        is_for_this_session = envelope.to_session == self._session
        if is_for_this_session:
            self._forget(envelope.acknowledged)
        if not_before_s is not None:
            if not is_for_this_session or envelope.echo_s < not_before_s:
                return []
        self._received = max(self._received, envelope.base)
        if envelope.first > self._received:  # one before it was lost, and both will come again
            return []
        new = envelope.items[self._received - envelope.first :]
        self._received += len(new)
        return new

    def _forget(self, up_to: int) -> None:
        while self._base < up_to and self._unacknowledged:
            self._unacknowledged.popleft()
            self._base += 1
        self._sent = max(self._sent, self._base)
