"""The capture loop: the only thread that touches the camera."""

import ctypes
import queue
import threading
import time
from collections.abc import Callable
from functools import cache, partial

from pixelyard.actors.camera.capture.demand import FrameDemand
from pixelyard.actors.camera.capture.opened import OpenedCamera
from pixelyard.actors.camera.capture.outgoing import OutgoingFrames
from pixelyard.actors.camera.demon.state import in_order_of_setting
from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.drivers.cameras.interface import Camera, PendingFrame, frame_source
from pixelyard.drivers.host.registry import CAMERAS
from pixelyard.drivers.host.tuning import loading_libraries
from pixelyard.drivers.ipc.pool import FramePool, Pools
from pixelyard.imaging.camera import products
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.config.budget import camera_pool_slots
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.errors import CommandError, DeviceError, explain
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Gauges, Inject, Problem

_OPENING_S = 25.0  # more, since a stream may have to be watched before its rate is known
_POLL_S = 0.2
_CHECK_S = 0.5
_QUIET_FRAMES = 3
_POOL_WAIT_S = 0.001
_POOL_DRAIN_S = 2.0
_BATCH_FRAMES = 64
_BATCH_S = 0.005
_DRIVER_FAULTS = ("raise", "segfault", "hang", "freeze", "quiet")


class CaptureActor(Actor):
    """Owns the camera and fills the frame pool. One linked thread makes every call to the driver.

    The actor's own thread passes messages to that one, and checks that it has not hung. Each frame
    goes to the demon in order, as `OutgoingFrames` says. A driver that raises or goes quiet is
    reopened. One that hangs costs the process.
    """

    def __init__(
        self, context: Context, config: CameraConfig, pools: Pools, demand: FrameDemand, system: str
    ) -> None:
        super().__init__(context)
        self._system = system
        self._timeouts = context.directory.timeouts
        self._config = config
        self._pools = pools
        self._demand = demand
        self._requests: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._opened = threading.Event()
        self._failure: BaseException | None = None
        self._checks_since_progress = 0
        self._captured = 0
        self._quiet = False
        self._camera: OpenedCamera | None = None

    def setup(self) -> None:
        self.spawn(self._run)
        self._opened.wait()
        if self._failure:
            raise self._failure
        self.every(_CHECK_S, self._check_for_hang)

    def receive(self, message: Message) -> None:
        self._requests.put(message)

    def inject(self, fault: Inject) -> None:
        if fault.fault == "light":
            self._requests.put(m.Adjust("light", fault.value))
        elif fault.fault in _DRIVER_FAULTS:
            self._requests.put(fault)
        else:
            super().inject(fault)

    def gauges(self) -> Gauges:
        gauges: Gauges = {"captured": self._captured, **self._pools.gauges()}
        camera = self._camera
        if camera and (fps := camera.pace.measured_fps):
            gauges["fps"] = round(fps, 2)
        return gauges

    def problems(self) -> list[Problem]:
        camera = self._camera
        if camera is None:
            return []
        warnings = camera.warnings.items()
        return [Problem(self._config.name, kind, text) for (kind, _), text in warnings]

    def teardown(self, final: bool) -> None:
        if self.error:
            cause = Cause(CauseKind.CAMERA_FAILED, explain(self.error))
        elif final:
            cause = Cause(CauseKind.SHUTDOWN)
        else:
            cause = Cause(CauseKind.RESTART)
        self.tell(self._config.name, m.CaptureEnded(cause))

    def _check_for_hang(self) -> None:
        self._checks_since_progress += 1
        hung_s = self._timeouts.hung_driver_s
        if self._checks_since_progress * _CHECK_S > hung_s:
            raise self._failure or DeviceError(f"the driver has hung for {hung_s:g} s")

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
            self._checks_since_progress = -round(_OPENING_S / _CHECK_S)
            description = camera.open()
            _load_kernels(description.dtype)
            self._pool = self._pool_for(description)
            self._pool.touch_every_page()
            warn = partial(self.event, "feature", level="warning")
            opened = OpenedCamera(camera, description, self._config.paced, self._redescribed, warn)
            for name, value in in_order_of_setting(self._config.features):
                opened.adjust(m.Adjust(name, value))
            self._camera = opened
            self.tell(self._config.name, m.Opened(opened.description))
            self._opened.set()
            # The settings that it had before a restart are in place for the first frame.
            self._wait_for_start(opened)
            camera.start()
            return self._capture(opened)
        except DeviceError as error:
            self._failure = error  # the true cause, should closing a lost camera hang
            raise
        finally:
            self._camera = None
            camera.stop()

    def _redescribed(self, description: Description) -> None:
        if self._camera:
            self.tell(self._config.name, m.Redescribed(description))

    def _pool_for(self, description: Description) -> FramePool:
        """Return a pool that fits these frames.

        An old pool of another shape is given a moment to empty, so that its memory can be reused.
        """
        shape = camera_pool_slots(self._config, description), description.frame_bytes
        deadline_s = time.monotonic() + _POOL_DRAIN_S
        while self._pools.would_need_both("frames", *shape) and time.monotonic() < deadline_s:
            self._checks_since_progress = 0
            if self.ending.wait(_POOL_WAIT_S):
                break
        return self._pools.create("frames", *shape)

    def _wait_for_start(self, camera: OpenedCamera) -> None:
        while not self.ending.is_set():
            try:
                request = self._requests.get(timeout=_POLL_S)
            except queue.Empty:
                continue
            if isinstance(request, m.Start):
                return
            self._carry_out(camera, request)

    def _capture(self, opened: OpenedCamera) -> bool:
        """Take frames until the actor ends (False), or the camera is to be reopened (True)."""
        to_demon = partial(self.tell, self._config.name)
        outgoing = OutgoingFrames(self._pool, opened.description, self._demand, to_demon)
        source = frame_source(opened.camera)
        last_frame_s = last_sent_s = time.monotonic()
        camera, exposure_s = opened.camera, 0.0
        try:
            while not self.ending.is_set():
                self._checks_since_progress = 0
                interval_s = opened.description.interval_s
                reopen = self._carry_out_requests(opened)
                if reopen:
                    return True
                opened.refresh_if_due()
                if opened.description.interval_s != interval_s:
                    exposure_s = max(exposure_s, interval_s)  # one more frame may be as slow
                if self._should_wait_for_pool():
                    outgoing.flush()
                    self.ending.wait(_POOL_WAIT_S)
                    last_frame_s = time.monotonic()
                    continue
                frame = self._next_frame(source, has_unsent=bool(outgoing))
                now_s = time.monotonic()
                if frame is None:
                    outgoing.flush()
                    last_sent_s = now_s
                    self._check_not_quiet(opened.description, exposure_s, now_s - last_frame_s)
                    continue
                last_frame_s = now_s
                exposure_s = frame.stamp.exposure_s
                opened.note_frame(frame.stamp)
                self._captured += 1
                outgoing.add(frame)
                if len(outgoing) >= _BATCH_FRAMES or now_s - last_sent_s > _BATCH_S:
                    outgoing.flush()
                    last_sent_s = now_s
                camera.release_frame()
            return False
        finally:
            outgoing.flush()

    def _check_not_quiet(self, description: Description, exposure_s: float, quiet_s: float) -> None:
        frame_s = max(description.interval_s, exposure_s)
        limit_s = self._timeouts.quiet_camera_s + _QUIET_FRAMES * frame_s
        if quiet_s > limit_s and not description.triggered:
            raise DeviceError(f"no frame for {limit_s:.1f} s")

    def _should_wait_for_pool(self) -> bool:
        """Whether the source is unpaced and the pool half full.

        Such a source loses nothing by waiting.
        """
        return not self._config.paced and self._pool.in_use >= self._pool.slots // 2

    def _next_frame(
        self, source: Callable[[float], PendingFrame | None], has_unsent: bool
    ) -> PendingFrame | None:
        if self._quiet:
            self.ending.wait(_POLL_S)
            return None
        if has_unsent:  # the frames in hand must not wait for the next one
            return source(0)
        return source(_POLL_S)

    def _carry_out_requests(self, camera: OpenedCamera) -> bool:
        """Carry out the waiting requests. Stop and return True at one that asks for a reopening."""
        while not self._requests.empty():
            request = self._requests.get()
            if request == m.Reopen():
                return True
            self._carry_out(camera, request)
        return False

    def _carry_out(self, camera: OpenedCamera, request: Message) -> None:
        match request:
            case m.Adjust():
                camera.adjust(request)
            case m.AskFeature(_, name, value):
                try:
                    answer = m.FeatureAnswer(request, camera.native_feature(name, value))
                except CommandError as error:
                    answer = m.FeatureAnswer(request, str(error), is_refusal=True)
                self.tell(self._config.name, answer)
            case m.Reopen(clock_only=True):
                camera.camera.resync()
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
            case m.Start():
                pass  # a restarted demon sends it again
            case m.Reopen():
                pass  # it has just been opened, and not yet started
            case _:
                super().receive(request)


@cache
def _load_kernels(dtype: str) -> None:
    with loading_libraries():
        products.warm(dtype)
