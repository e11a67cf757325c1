"""What the clocker's and the SL240's actors share: blocking work that an abort cuts short."""

import threading
from contextlib import suppress

from pixelyard.actors.array.pipeline.device import ArrayDevice
from pixelyard.actors.otp.actor import Actor, Context, Task
from pixelyard.drivers.controllers.timed import Interrupted
from pixelyard.protocol.config.system import ArrayConfig


class DeviceActor(Actor):
    """An actor whose device is touched only by its lane's thread, so that its inbox never waits.

    A job of an epoch that has been aborted is interrupted or skipped.
    """

    def __init__(self, context: Context, config: ArrayConfig, device: ArrayDevice) -> None:
        super().__init__(context)
        self.config = config
        self.device = device
        self.cancel = threading.Event()
        self.epoch = 0
        self._epoch_lock = threading.Lock()

    def setup(self) -> None:
        self.lane = self.make_lane()

    def teardown(self, final: bool) -> None:
        self.begin_epoch(-1, lambda: None)
        self.lane.close()

    def submit(self, epoch: int, job: Task) -> None:
        """Run `job` on the lane, unless its epoch has passed by then."""

        def guarded() -> None:
            if epoch == self.epoch:
                with suppress(Interrupted):
                    job()

        self.lane.submit(guarded)

    def when_idle(self, period_s: float, job: Task) -> None:
        """Run `job` on the lane every `period_s`, unless other work is waiting."""

        def offer() -> None:
            if not len(self.lane):
                self.submit(self.epoch, job)

        self.every(period_s, offer)

    def begin_epoch(self, epoch: int, tidy: Task) -> None:
        """Interrupt the work in hand, skip what is queued, and then run `tidy`."""

        def resume() -> None:
            with self._epoch_lock:
                if epoch != self.epoch:
                    return
                self.cancel.clear()
            tidy()

        with self._epoch_lock:
            self.epoch = epoch
            self.cancel.set()
        self.submit(epoch, resume)
