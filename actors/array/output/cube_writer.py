"""A cube that is being filled."""

from functools import partial

from pixelyard.actors.array.output.shipping import Shipment
from pixelyard.drivers.sinks.fits import FitsCubeSink, Plane
from pixelyard.imaging.array.flags import Flags

_BATCH_BYTES = 1 << 20


class CubeWriter:
    """Gathers small planes into batches, on the destination's thread.

    `flush` must be called often, since it also starts the checkpoints.
    """

    def __init__(self, shipment: Shipment) -> None:
        self.shipment = shipment
        self._delivery = shipment.delivery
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
            self.shipment.runner.call(partial(self._write, batch, flags))
        self.shipment.runner.start_checkpoint_if_due()

    def _write(self, batch: list[Plane], flags: list[Flags]) -> None:
        if not self._delivery.is_open:
            self._delivery.open()
        sink = self._delivery.sink
        assert isinstance(sink, FitsCubeSink)
        sink.flag(flags)
        self._delivery.write(batch)
