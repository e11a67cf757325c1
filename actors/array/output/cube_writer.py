"""A cube that is being filled."""

import time
from concurrent.futures import Future
from functools import partial

from pixelyard.actors.array.output.shipping import Shipment, Shipper
from pixelyard.drivers.sinks.fits import FitsCubeSink, Plane
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.imaging.array.flags import Flags

_BATCH_BYTES = 1 << 20


class CubeWriter:
    """Gathers small planes into batches, on the destination's thread.

    So long as `flush` is called often, a power cut costs at most `checkpoint_s` of them.
    """

    def __init__(self, shipper: Shipper, shipment: Shipment, checkpoint_s: float) -> None:
        self.shipment = shipment
        self._shipper = shipper
        self._delivery = shipment.delivery
        self._directory = shipment.delivery.sink.part.parent
        self._period_s = checkpoint_s / 2  # the rest is for the disk to take
        self._checkpoint_at_s = time.monotonic() + self._period_s
        self._checkpoint_lane = Lane(self._directory)
        self._checkpoint: Future[object] | None = None
        self._batch: list[Plane] = []
        self._batch_flags: list[Flags] = []
        self._batch_bytes = 0

    def add(self, plane: Plane, flags: Flags | None = None) -> None:
        is_repeated = self._batch_flags and flags is self._batch_flags[-1]
        if flags is not None and not is_repeated:
            self._batch_flags.append(flags)
        self._batch.append(plane)
        self._batch_bytes += plane[0].nbytes
        if self._batch_bytes >= _BATCH_BYTES:
            self.flush()

    def flush(self) -> None:
        batch, self._batch, self._batch_bytes = self._batch, [], 0
        flags, self._batch_flags = self._batch_flags, []
        if batch:
            self._shipper.on_disk(self._directory, partial(self._write, batch, flags))
        if self._delivery.is_open and time.monotonic() >= self._checkpoint_at_s:
            self._start_checkpoint()

    def _write(self, batch: list[Plane], flags: list[Flags]) -> None:
        if not self._delivery.is_open:
            self._delivery.open()
        sink = self._delivery.sink
        assert isinstance(sink, FitsCubeSink)
        sink.flag(flags)
        self._delivery.write(batch)

    def _start_checkpoint(self) -> None:
        """Start a checkpoint, unless one is running.

        A failure is ignored: a write or the final sync will fail too, and that is reported.
        """
        if self._checkpoint is None or self._checkpoint.done():
            self._checkpoint_at_s = time.monotonic() + self._period_s
            self._checkpoint = self._checkpoint_lane.submit(self._delivery.sink.checkpoint())
