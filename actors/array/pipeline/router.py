"""The actor that corrects and combines an array's scans."""

import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

import numpy as np

from pixelyard.actors.array.pipeline import ramp_exposure
from pixelyard.actors.array.pipeline.device import ArrayDevice
from pixelyard.actors.array.pipeline.reducer import ReducedImage
from pixelyard.actors.array.pipeline.routing import Router, RouterLinks
from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.drivers.array.read_feed import ReadFeedWriter
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.drivers.storage.access import scratch_dir
from pixelyard.imaging.array import buffers, corrections
from pixelyard.protocol.config.system import ArrayConfig, Config
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Gauges

FINISH_S = 60.0
_RETRY_S = 0.002


class ImageRouterActor(Actor):
    """Runs a `Router` on one linked thread, and its ramp fits on another.

    Neither the spool's disk nor a fit holds up its inbox. Before it ends, it sends on the
    exposures whose last scan had come, if that takes less than FINISH_S.
    """

    def __init__(
        self,
        context: Context,
        config: Config,
        array: ArrayConfig,
        device: ArrayDevice,
        pools: Pools,
    ) -> None:
        super().__init__(context)
        self._config = config
        self._array = array
        self._device = device
        self._pools = pools
        self._router: Router | None = None

    def setup(self) -> None:
        self._routing, self._fitting = self.make_lane(), self.make_lane()
        config, name, description = self._config, self._array.name, self._device.description
        feed = None
        if config.is_followed(name):
            feed = ReadFeedWriter(config.name, name, config.group, description)
        self._warm_kernels(np.dtype(description.dtype))
        links = RouterLinks(
            to_acquire=partial(self.tell, name),
            to_destination=lambda kind, message: self.tell(f"{name}/{kind}", message),
            announce=self.announce,
            start_fit=self._start_fit,
            feed=feed,
        )
        spool_directory = scratch_dir(config, name)
        self._router = Router(
            name, description, self._device.calibration, self._pools, spool_directory, links
        )

    def receive(self, message: Message) -> None:
        self._routing.submit(partial(self._take, message))

    def gauges(self) -> Gauges:
        return self._router.gauges() if self._router else {}

    def teardown(self, final: bool) -> None:
        self._routing.submit(self._finish)
        self._routing.close()
        self._fitting.close()

    def _warm_kernels(self, read_dtype: np.dtype[np.generic]) -> None:
        working = corrections.working_dtype(read_dtype)
        buffers.warm()
        corrections.warm(self._device.calibration, read_dtype)
        ramp_exposure.warm(working)

    def _take(self, message: Message) -> None:
        assert self._router
        self._router.take(message)
        self._advance()

    def _advance(self) -> None:
        assert self._router
        self._router.advance(time.monotonic())
        while self._router.needs_slot and not len(self._routing):
            time.sleep(_RETRY_S)
            self._router.advance(time.monotonic())

    def _finish(self) -> None:
        deadline_s = time.monotonic() + FINISH_S
        while self._router and self._router.has_results_to_send and time.monotonic() < deadline_s:
            time.sleep(_RETRY_S)
            self._router.advance(time.monotonic())

    def _start_fit(self, fit: Callable[[], ReducedImage]) -> Future[ReducedImage]:
        result: Future[ReducedImage] = Future()

        def run() -> None:
            try:
                result.set_result(fit())
            except Exception as error:  # the router reports it, or crashes with it
                result.set_exception(error)
            self._routing.submit(self._advance)

        self._fitting.submit(run)
        return result
