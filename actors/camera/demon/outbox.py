"""A camera's frames, on their way from the demon to its destinations."""

from collections import Counter
from collections.abc import Callable

from pixelyard.drivers.ipc.pool import Pools
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Frame

_PRODUCT_BATCH_FRAMES = 5
_PRODUCT_BATCH_SHARE = 6  # frames that wait for their batch hold at most this fraction of the pool


class FrameOutbox:
    """Holds each frame for each destination until it is sent. Only the demon's thread uses it.

    Frames for products may wait for a few more, since waking three threads for one costs nearly as
    much as its sums. The demon sends them at its next tick in any case.
    """

    def __init__(self, pools: Pools, send: Callable[[str, Message], object]) -> None:
        self.backlog: Counter[str] = Counter()  # frames put, that the destination has yet to take
        self._pools = pools
        self._send = send
        self._unsent: dict[str, list[tuple[Frame, list[str]]]] = {}

    def put(self, destination: str, frame: Frame, collection_ids: list[str]) -> None:
        self._pools.retain(frame)
        self.backlog[destination] += 1
        self._unsent.setdefault(destination, []).append((frame, collection_ids))

    def taken(self, message: m.Recorded) -> None:
        self.backlog[message.kind] -= message.frames

    def send_ready(self) -> None:
        """Send all but a batch for products that is still short."""
        for destination, frames in list(self._unsent.items()):
            if len(frames) >= self._batch_frames(destination, frames[0][0]):
                self._send(destination, m.Record(self._unsent.pop(destination)))

    def send_all(self) -> None:
        for destination, frames in self._unsent.items():
            self._send(destination, m.Record(frames))
        self._unsent = {}

    def _batch_frames(self, destination: str, frame: Frame) -> int:
        if destination != "products":
            return 1
        return min(_PRODUCT_BATCH_FRAMES, self._pools.pool(frame).slots // _PRODUCT_BATCH_SHARE)
