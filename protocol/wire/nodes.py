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
    """One transmission between a node and the controller."""

    node: str  # the node's name
    session: int  # the sender's, which is new each time that it starts
    to_session: int  # the receiver's, as the sender last heard it; 0 if it has not
    acknowledged: int  # how many items of `to_session` have come
    base: int  # no item with a lower number will be sent again
    first: int  # the number of the first of `items`
    items: list[bytes]  # encoded messages
    sent_s: float  # by the sender's monotonic clock
    echo_s: float  # the last `sent_s` that the sender heard
    loose: bytes  # a message that is not worth sending twice, or empty


class ForActor(Message, frozen=True):
    """A message for an actor on the node."""

    wire_name = "Post"
    address: str  # the actor's, within the node
    data: bytes  # the encoded message


class Relay(Message, frozen=True):
    """Asks a node's dispatcher to see one of the controller's calls through."""

    target: str  # the actor that is to carry it out
    call: Call


class JobCursor(Struct, frozen=True):
    """A place in a node's catalogue."""

    catalogue: str = ""  # the catalogue's identity
    change: Annotated[int, Meta(ge=0, le=2**62)] = 0  # the number of a change to it


class JobChanges(Struct, frozen=True):
    """The entries of a node's catalogue that changed between two places.

    Each entry is msgpack of its own, so that one which a controller cannot understand does not cost
    it the node's status.
    """

    asked: JobCursor  # the changes are after this
    reached: JobCursor  # and up to this
    from_start: bool = False  # they begin at the first change, as `asked` is no place in it
    entries: list[bytes] = []
    held: list[bytes] = []  # entries that the node has not been able to store


class NodeStatus(Message, frozen=True):
    """A node's whole state, so that one is enough to reconcile."""

    wire_name = "Pulse"
    actors: list[ActorStatus]
    error: str  # why its arrays are in ERROR, or empty
    wall_s: float  # its system time, as an epoch
    offset_s: float  # how far its clock is ahead of the controller's
    round_trip_s: float  # of the exchange that measured the offset
    aborted: bool = False  # the error is a user's abort
    jobs: JobChanges | None = None  # the changes that a ClockReply asked for
    serves_pieces: bool = False  # it understands ReadPiece, which an older node must not be sent


class ClockReply(Message, frozen=True):
    """The controller's answer to a NodeStatus, from which the node works out its clock's offset."""

    wire_name = "Beat"
    node_wall_s: float  # the `wall_s` of that NodeStatus
    wall_s: float  # the controller's system time, as an epoch
    jobs_after: JobCursor | None = None  # asks for the changes to the node's catalogue since then


class ReadChanges(Message, frozen=True):
    """A gateway's request for the changes to its own node's catalogue.

    It never crosses the link.
    """

    asked: JobCursor  # the changes after this are wanted
    reply_to: str  # the actor that gets the ChangesRead


class ChangesRead(Message, frozen=True):
    """The answer to ReadChanges."""

    changes: JobChanges


class DhsPiece(Message, frozen=True):
    """A piece of an image for the DHS store."""

    wire_name = "Parcel"
    name: str  # of the image's file
    size: int  # of the whole file, in bytes
    offset: int  # of `data` in it
    data: bytes


class DhsReceipt(Message, frozen=True):
    """The controller's answer to a DhsPiece."""

    wire_name = "Receipt"
    name: str  # of the image's file
    received: int  # bytes that the controller has; all of them only once they are stored


class Preview(Message, frozen=True):
    """A small copy of an instrument's live image."""

    instrument: str  # such as "camera1"
    info: dict[str, Any]  # what the live stream says of it, with its `shape` and `dtype`
    data: bytes  # the pixels


class ReadPiece(Message, frozen=True):
    """Asks a node for a piece of a file, or of an instrument's live image."""

    request: int  # a number that the Piece repeats
    name: str  # the file's path, or the instrument
    offset: Annotated[int, Meta(ge=0, le=2**62)]  # in bytes
    length: Annotated[int, Meta(ge=0)]  # the most bytes to send
    kind: PieceKind = "file"
    # A live image's first piece is of the image after this one, and its others are of this one.
    version: str = ""


class Piece(Message, frozen=True):
    """The answer to ReadPiece."""

    request: int  # the ReadPiece's
    size: int = 0  # of the whole, in bytes
    version: str = ""  # changes if the whole does
    data: bytes = b""
    error: str = ""  # why there is no piece, or empty


class FetchPiece(Message, frozen=True):
    """Asks the hub to get a piece from a node. It never crosses the link."""

    node: str
    read: ReadPiece
    reply_to: str  # the actor that gets the Piece


def contents(envelope: Envelope, new_items: list[bytes]) -> Iterator[Message]:
    """Yield an envelope's loose message, and then the items that `Channel.open` found to be new."""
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
        """Give up what has not been acknowledged, so that it is never sent again."""
        self._forget(self._base + len(self._unacknowledged))

    def rewind(self) -> None:
        """Send again what has not been acknowledged."""
        self._sent = self._base

    def envelope(self, now_s: float, loose: Message | None = None) -> Envelope:
        """Return the next envelope to send, with as many of the unsent items as fit."""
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
        """Take in an envelope, and return its items that are new.

        With `not_before_s`, return none unless the sender had heard from this very session since
        then: a command that was held up must not run late.
        """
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
