"""A camera's frames, on their way from its driver to the demon."""

from collections.abc import Callable
from math import prod

from pixelyard.actors.camera.capture.demand import FrameDemand
from pixelyard.drivers.cameras.interface import FrameWriter, PendingFrame
from pixelyard.drivers.ipc.pool import FramePool
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Frame, Frames, Stamp


class OutgoingFrames:
    """Has wanted frames written into the pool, and touches no others. The capture thread owns it.

    Every frame is sent once and in order, in `Frames`, `Unwanted` or `Lost`.
    """

    def __init__(
        self,
        pool: FramePool,
        description: Description,
        demand: FrameDemand,
        send: Callable[[Message], object],
    ) -> None:
        self._pool = pool
        self._shape = description.shape
        self._dtype = description.dtype
        self._demand = demand
        self._send = send
        self._stored: list[Frame] = []
        self._unwanted: list[Stamp] = []  # all are earlier than those stored

    def __len__(self) -> int:
        """Count the frames that wait for `flush`."""
        return len(self._stored) + len(self._unwanted)

    def add(self, frame: PendingFrame) -> None:
        if frame.write_to is None:
            self._lose(frame.stamp, CauseKind.INCOMPLETE_FRAME)
        elif self._demand.wants(frame.stamp):
            self._store(frame.stamp, frame.write_to)
        else:
            if self._stored:
                self.flush()
            self._unwanted.append(frame.stamp)

    def flush(self) -> None:
        if self._unwanted:
            self._send(m.Unwanted(self._unwanted))
            self._unwanted = []
        if self._stored:
            self._send(Frames(self._stored))
            self._stored = []

    def _store(self, stamp: Stamp, write_to: FrameWriter) -> None:
        slot = self._pool.acquire()
        if slot is None:
            self._lose(stamp, CauseKind.NO_BUFFERS)
            return
        pixels = self._pool.view(slot, self._dtype, prod(self._shape))
        try:
            write_to(pixels.reshape(self._shape))
        except BaseException:
            self._pool.release(slot)
            raise
        self._stored.append(Frame(slot, 0, pixels.size, pixels.dtype.str, stamp))

    def _lose(self, stamp: Stamp, cause: CauseKind) -> None:
        self.flush()
        self._send(m.Lost([stamp], Cause(cause)))
