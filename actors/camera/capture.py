"""The capture loop: the only thread that touches the camera."""

import ctypes
import queue
import threading
import time
from functools import partial

from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.drivers.cameras.interface import Camera
from pixelyard.drivers.host.registry import CAMERAS
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.imaging.camera import products
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.causes import Cause, CauseKind
from pixelyard.protocol.codec import Message
from pixelyard.protocol.config import CameraConfig
from pixelyard.protocol.errors import CommandError, DeviceError, explain
from pixelyard.protocol.messages import Frame, Frames, Gauges, Inject

HUNG_S = 4.0
QUIET_S = 3.0
_POLL_S = 0.2
_WATCH_S = 0.5
_MAX_POOL_BYTES = 256 << 20
_BATCH_FRAMES = 64
_BATCH_S = 0.005
_DRIVER_FAULTS = ("raise", "segfault", "hang", "freeze", "quiet")


class CaptureActor(Actor):
    """A driver that raises or goes quiet is reopened. One that hangs costs the process."""

    def __init__(self, context: Context, config: CameraConfig, pools: Pools, system: str) -> None:
        super().__init__(context)
        self._system = system
        self._config = config
        self._pools = pools
        self._orders: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._opened = threading.Event()
        self._failure: BaseException | None = None
        self._unseen_watches = 0
        self._captured = 0
        self._quiet = False

    def setup(self) -> None:
        self.spawn(self._run)
        self._opened.wait()
        if self._failure:
            raise self._failure
        self.every(_WATCH_S, self._watch)

    def receive(self, message: Message) -> None:
        self._orders.put(message)

    def inject(self, fault: Inject) -> None:
        if fault.fault == "light":
            self._orders.put(m.Adjust("light", fault.value))
        elif fault.fault in _DRIVER_FAULTS:
            self._orders.put(fault)
        else:
            super().inject(fault)

    def gauges(self) -> Gauges:
        return {"captured": self._captured, **self._pools.gauges()}

    def teardown(self, final: bool) -> None:
        cause = Cause(CauseKind.RESTART)
        if self.error:
            cause = Cause(CauseKind.CAMERA_FAILED, explain(self.error))
        elif final:
            cause = Cause(CauseKind.SHUTDOWN)
        self.tell(self._config.name, m.CaptureEnded(cause))

    def _watch(self) -> None:
        self._unseen_watches += 1
        if self._unseen_watches * _WATCH_S > HUNG_S:
            raise self._failure or DeviceError(f"the driver has hung for {HUNG_S:g} s")

    def _run(self) -> None:
        try:
            make_camera = CAMERAS.load(self._config.driver)
            if self._config.driver == "array":
                make_camera = partial(make_camera, system=self._system)
            camera = make_camera(self._config)
            while self._session(camera):
                self.tell(self._config.name, m.CaptureEnded(Cause(CauseKind.RESTART_COMMAND)))
                camera = make_camera(self._config)
        except BaseException as error:
            if self._opened.is_set():
                raise
            self._failure = error
            self._opened.set()

    def _session(self, camera: Camera) -> bool:
        """Open the camera and capture. Return whether it is to be opened again."""
        try:
            description = camera.open()
            products.warm(description.dtype)
            affordable = max(_MAX_POOL_BYTES // description.frame_bytes, 8)
            slots = self._config.pool_slots or min(
                max(32, round(2 / (description.interval_s or 1))), affordable, 4096
            )
            self._pool = self._pools.create("frames", slots, description.frame_bytes)
            # The settings that it had before a restart are in place for the first frame.
            for name, value in self._config.features.items():
                self._obey(camera, m.Adjust(name, value))
            self.tell(self._config.name, m.Opened(description))
            self._opened.set()
            while not self.ending.is_set() and not isinstance(order := self._order(), m.Start):
                self._obey(camera, order)
            camera.start()
            return self._capture(camera, description)
        except DeviceError as error:
            self._failure = error  # the true cause, should closing a lost camera hang
            raise
        finally:
            camera.stop()

    def _order(self) -> Message | None:
        try:
            return self._orders.get(timeout=_POLL_S)
        except queue.Empty:
            return None

    def _capture(self, camera: Camera, description: Description) -> bool:
        batch: list[Frame] = []
        seen_s = sent_s = time.monotonic()
        patience_s = QUIET_S + 3 * description.interval_s
        try:
            while not self.ending.is_set():
                self._unseen_watches = 0
                while not self._orders.empty():
                    order = self._orders.get()
                    if order == m.Reopen():
                        return True
                    self._obey(camera, order)
                if not self._config.paced and self._pool.in_use >= self._pool.slots // 2:
                    self._hand_over(batch)
                    self.ending.wait(0.001)  # an unpaced source can wait, and so loses nothing
                    seen_s = time.monotonic()
                    continue
                capture = None if self._quiet else camera.get_frame(0 if batch else _POLL_S)
                now_s = time.monotonic()
                if capture:
                    seen_s = now_s
                    patience_s = QUIET_S + 3 * max(description.interval_s, capture.stamp.exposure_s)
                    self._captured += 1
                    frames = (
                        []
                        if capture.pixels is None
                        else self._pool.store([capture.pixels], capture.stamp)
                    )
                    batch += frames
                    if not frames:
                        self._hand_over(batch)
                        cause = Cause(
                            CauseKind.INCOMPLETE_FRAME
                            if capture.pixels is None
                            else CauseKind.NO_BUFFERS
                        )
                        self.tell(self._config.name, m.Lost([capture.stamp], cause))
                elif self._quiet:
                    self.ending.wait(_POLL_S)
                if not capture or len(batch) >= _BATCH_FRAMES or now_s - sent_s > _BATCH_S:
                    self._hand_over(batch)
                    sent_s = now_s
                if capture:
                    camera.release_frame()
                elif now_s - seen_s > patience_s and not description.triggered:
                    raise DeviceError(f"no frame for {patience_s:.1f} s")
            return False
        finally:
            self._hand_over(batch)

    def _hand_over(self, batch: list[Frame]) -> None:
        if batch:
            self.tell(self._config.name, Frames(batch))
            batch.clear()

    def _obey(self, camera: Camera, order: Message | None) -> None:
        match order:
            case m.Adjust(name, value):
                try:
                    camera.set_feature(name, value)
                except CommandError as error:
                    self.event("feature", str(error), "warning")
            case m.Reopen(clock_only=True):
                camera.resync()
            case Inject("raise"):
                raise DeviceError("injected driver error")
            case Inject("segfault"):
                ctypes.string_at(0)
            case Inject("hang"):
                ctypes.CDLL(None).pause()
            case Inject("freeze"):  # a native call that keeps the GIL
                ctypes.PyDLL(None).pause()
            case Inject("quiet"):
                self._quiet = True
