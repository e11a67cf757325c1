"""Taking turns to fetch pieces from a node, so that they leave room for everything else."""

from collections import deque
from collections.abc import Callable

from msgspec.structs import replace

from pixelyard.protocol.wire.nodes import FetchPiece, Piece, ReadPiece

MIN_PIECE_BYTES = 8 << 10
MAX_PIECE_BYTES = 512 << 10
MAX_WAITING = 64
PATIENCE_S = 10.0
_LINK_TIME_S = 0.25  # how long a piece should keep the link busy
_IDLE_S = 5.0  # after which the link's speed is no longer known


class PieceRequests:
    """Owns the requests for one node's pieces, and answers each once. Times are monotonic.

    One piece is on the link at a time, and its size follows the link's speed. A status or a reply
    therefore waits about a quarter of a second behind a download, however slow the link.
    """

    def __init__(
        self, node: str, send: Callable[[ReadPiece], object], tell: Callable[[str, Piece], object]
    ) -> None:
        self.round_trip_s = 0.0
        self._node = node
        self._send = send
        self._tell = tell
        self._waiting: deque[FetchPiece] = deque()  # the first has been sent
        self._sent_at_s = 0.0
        self._piece_bytes = MIN_PIECE_BYTES

    def add(self, fetch: FetchPiece, now_s: float) -> None:
        if len(self._waiting) >= MAX_WAITING:
            self._refuse(fetch, f"{MAX_WAITING} requests already wait for it")
            return
        self._waiting.append(fetch)
        if len(self._waiting) == 1:
            if now_s - self._sent_at_s > _IDLE_S:
                self._piece_bytes = MIN_PIECE_BYTES
            self._send_first(now_s)

    def take(self, piece: Piece, now_s: float) -> None:
        """Pass on a piece, and ask for the next. One that was given up on is ignored."""
        if not self._waiting or self._waiting[0].read.request != piece.request:
            return
        busy_s = now_s - self._sent_at_s - self.round_trip_s
        if busy_s > _LINK_TIME_S:
            self._piece_bytes = max(int(len(piece.data) * _LINK_TIME_S / busy_s), MIN_PIECE_BYTES)
        elif busy_s < _LINK_TIME_S / 2 and len(piece.data) == self._piece_bytes:
            self._piece_bytes = min(2 * self._piece_bytes, MAX_PIECE_BYTES)
        self._tell(self._waiting.popleft().reply_to, piece)
        self._send_first(now_s)

    def check_patience(self, now_s: float) -> None:
        """Refuse the request on the link if it is overdue, and send the next."""
        if self._waiting and now_s - self._sent_at_s > PATIENCE_S:
            self._refuse(self._waiting.popleft(), f"it sent nothing for {PATIENCE_S:g} s")
            self._piece_bytes = MIN_PIECE_BYTES
            self._send_first(now_s)

    def refuse_all(self, why: str) -> None:
        while self._waiting:
            self._refuse(self._waiting.popleft(), why)

    def _send_first(self, now_s: float) -> None:
        if self._waiting:
            read = self._waiting[0].read
            self._sent_at_s = now_s
            self._send(replace(read, length=min(read.length, self._piece_bytes)))

    def _refuse(self, fetch: FetchPiece, why: str) -> None:
        self._tell(fetch.reply_to, Piece(fetch.read.request, error=f"node {self._node}: {why}"))
