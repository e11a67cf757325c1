"""A collection's frames and gaps that are waiting for the disk."""

import threading
from collections import deque
from typing import NamedTuple

from pixelyard.protocol.camera.messages import Gap
from pixelyard.protocol.jobs.causes import Cause
from pixelyard.protocol.wire.messages import Frame


class Batch(NamedTuple):
    """Frames that follow on from each other, from `position` in their collection."""

    position: int
    frames: list[Frame]

    def as_gap(self, cause: Cause) -> Gap:
        first_s, last_s = self.frames[0].stamp.time_s, self.frames[-1].stamp.time_s
        return Gap.of(self.position, len(self.frames), first_s, last_s, cause)


class FrameQueue:
    """A queue of one collection's frames and gaps.

    One thread puts, and may turn waiting frames into gaps. Another takes, in the same order.
    `position` is that of the next frame to be put. Gaps that meet are joined, so a disk that has
    hung does not make the queue grow.
    """

    def __init__(self) -> None:
        self.frames = 0
        self.position = 0
        self._lock = threading.Lock()
        self._items: deque[Batch | Gap] = deque()  # each batch here is of one frame
        self._in_hand: Batch | None = None

    def put_frame(self, frame: Frame) -> None:
        with self._lock:
            self._items.append(Batch(self.position, [frame]))
            self.frames += 1
            self.position += 1

    def put_gap(self, gap: Gap) -> None:
        with self._lock:
            self._append_gap(gap)
            self.position = max(self.position, gap.end)

    def drop_newest(self, count: int, cause: Cause) -> list[Batch]:
        """Put gaps in the place of so many frames, and return those frames."""
        with self._lock:
            tail: deque[Gap] = deque()
            dropped: list[Batch] = []
            while len(dropped) < count and self.frames:
                item = self._items.pop()
                if isinstance(item, Batch):
                    dropped.append(item)
                    self.frames -= 1
                    item = item.as_gap(cause)
                tail.appendleft(item)
            for gap in tail:
                self._append_gap(gap)
            return dropped

    def take(self, most_frames: int) -> Batch | Gap | None:
        """Remove and return the next gap or batch, if any.

        A batch is in hand until the next call.
        """
        with self._lock:
            self._in_hand = None
            if not self._items:
                return None
            first = self._items.popleft()
            if isinstance(first, Gap):
                return first
            while self._items and len(first.frames) < most_frames:
                following = self._items[0]
                if isinstance(following, Gap):
                    break
                first.frames.extend(following.frames)
                self._items.popleft()
            self.frames -= len(first.frames)
            self._in_hand = first
            return first

    def as_gaps(self, cause: Cause) -> list[Gap]:
        """Return what would be missing if nothing more were written, the batch in hand included."""
        with self._lock:
            gaps = []
            for item in filter(None, [self._in_hand, *self._items]):
                gaps.append(item.as_gap(cause) if isinstance(item, Batch) else item)
            return gaps

    def _append_gap(self, gap: Gap) -> None:
        last = self._items[-1] if self._items else None
        joined = last.joined(gap) if isinstance(last, Gap) else None
        if joined:
            self._items[-1] = joined
        else:
            self._items.append(gap)
