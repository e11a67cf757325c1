"""Receives each scan into the pool, and hands it to the router."""

import time
from functools import partial

import numpy as np

from pixelyard.actors.array.pipeline.device import ArrayDevice
from pixelyard.actors.array.pipeline.device_actor import DeviceActor
from pixelyard.actors.otp.actor import Context
from pixelyard.drivers.controllers.timed import WRAP, Fibre, Interrupted, ScanError
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.protocol.array.messages import Abort, ArrayFault, Expect
from pixelyard.protocol.config.system import ArrayConfig
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Frame, Frames, Gauges, PoolSlot

_BATCH_FRAMES = 256
_POLL_S = 0.02
_WATCH_S = 0.5
_SURPLUS_AFTER_WATCHES = 3
# A detector cannot wait, but the links to it buffer about this much.
_PACED_PATIENCE_S = 1.0


class SL240Actor(DeviceActor):
    """Owns the fibre, and fills the pool from it on the lane.

    Each scan that was announced reaches the router whole and in order, or there is a fault.
    """

    def __init__(
        self, context: Context, config: ArrayConfig, device: ArrayDevice, pools: Pools
    ) -> None:
        super().__init__(context, config, device)
        self._dtype = np.dtype(device.description.dtype)
        self._pool = pools["reads"]
        self._fibre: Fibre | None = None
        self._slot: PoolSlot | None = None  # being filled with small frames
        self._offset = 0
        self._batch: list[Frame] = []
        self._skip_stale = True
        self._failed = False
        self._unexpected = 0
        self._received = 0
        self._last_scan_s = 0.0

    def setup(self) -> None:
        super().setup()
        self._fibre = self.device.controller.fibre(self.cancel)
        self.when_idle(_WATCH_S, self._watch)

    def receive(self, message: Message) -> None:
        match message:
            case Expect(epoch):
                self.submit(epoch, partial(self._receive, message))
            case Abort(epoch):
                self.begin_epoch(epoch, self._start_afresh)
            case _:
                super().receive(message)

    def gauges(self) -> Gauges:
        return {"received": self._received, "last_frame_s": self._last_scan_s}

    def teardown(self, final: bool) -> None:
        super().teardown(final)
        if self._fibre:
            self._fibre.close()

    def _receive(self, expect: Expect) -> None:
        assert self._fibre
        self._unexpected = 0
        if self._failed:
            return
        try:
            for stamp in expect.stamps:
                slot = self._room_for(self._dtype.itemsize * expect.pixels, expect.epoch)
                pixels = self._pool.view(slot, self._dtype.str, expect.pixels, self._offset)
                if expect.fill is None:
                    self._fibre.read_scan(stamp.clock_us % WRAP, pixels, self._skip_stale)
                    self._skip_stale = False
                else:
                    pixels[:] = expect.fill
                self._pool.retain(slot)
                self._batch.append(Frame(slot, self._offset, expect.pixels, self._dtype.str, stamp))
                self._offset += pixels.nbytes
                self._received += 1
                self._last_scan_s = stamp.time_s or self._last_scan_s
                if len(self._batch) >= _BATCH_FRAMES or self._offset == self._pool.slot_bytes:
                    self._hand_over(expect.epoch)
        except ScanError as error:
            self._hand_over(expect.epoch)
            self._fail(str(error), expect.epoch)
        finally:
            self._hand_over(expect.epoch)

    def _room_for(self, size: int, epoch: int) -> PoolSlot:
        if self._slot and self._offset + size <= self._pool.slot_bytes:
            return self._slot
        self._hand_over(epoch)
        self._leave_slot()
        patience_s = _PACED_PATIENCE_S if self.config.paced else self.config.timeout_s
        deadline_s = time.monotonic() + patience_s
        while not (slot := self._pool.acquire(_POLL_S)):
            if self.cancel.is_set():
                raise Interrupted
            if time.monotonic() > deadline_s:
                raise ScanError(f"no more buffers: all {self._pool.slots} slots hold unused scans")
        self._slot = slot
        return slot

    def _hand_over(self, epoch: int) -> None:
        if self._batch:
            self.tell(f"{self.config.name}/router", Frames(self._batch, epoch))
            self._batch = []
        if self._offset == self._pool.slot_bytes:
            self._leave_slot()

    def _leave_slot(self) -> None:
        if self._slot:
            self._pool.release(self._slot)
        self._slot, self._offset = None, 0

    def _watch(self) -> None:
        """Report a fault if data keeps waiting with no scan due.

        Data may come a little before its announcement, but not long before.
        """
        assert self._fibre
        epoch = self.epoch
        self._leave_slot()
        if not self._skip_stale and not self._failed and self._fibre.has_data():
            self._unexpected += 1
            if self._unexpected > _SURPLUS_AFTER_WATCHES:
                self._fail("surplus data arrived with no scan due", epoch)

    def _fail(self, cause: str, epoch: int) -> None:
        self._failed = True
        self.tell(self.config.name, ArrayFault(self.config.name, cause, epoch=epoch))

    def _start_afresh(self) -> None:
        self._leave_slot()
        self._skip_stale, self._failed, self._unexpected = True, False, 0
