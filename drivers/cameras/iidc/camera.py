"""FireWire cameras, through libdc1394. It has met only a stand-in for that library."""

import ctypes
import select
import time
from contextlib import closing, suppress
from ctypes import byref, c_uint32, c_uint64
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from pixelyard.drivers.cameras.cadence import frames_in
from pixelyard.drivers.cameras.iidc import dc1394 as dc
from pixelyard.drivers.cameras.iidc.dc1394 import CONSTANTS, CYCLES_PER_S
from pixelyard.drivers.cameras.iidc.features import FEATURE_NAMES, IidcFeatures
from pixelyard.drivers.cameras.iidc.modes import FixedMode, ScalableMode, check_mode, select_mode
from pixelyard.drivers.cameras.iidc.samples import WideSamples
from pixelyard.drivers.cameras.iidc.trigger import TriggerTimes, set_trigger, trigger_source
from pixelyard.drivers.cameras.interface import Capture, Setting
from pixelyard.drivers.cameras.stamping import Stamper, frame_timing
from pixelyard.drivers.host.clock import DeviceClock, boot_epoch_s
from pixelyard.protocol.camera.description import BAYER_ORDERS, NOT_BAYER, Description, Feature
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.errors import CommandError, ConfigError, DeviceError
from pixelyard.protocol.wire.messages import Stamp

__all__ = ["FEATURE_NAMES", "IidcCamera", "check_config"]

_TICKS_PER_CYCLE = 3072
_CYCLE_WRAP_S = 128
_DMA_BUFFERS = 8
_PROBE_S = 1.0
_RATE_TOLERANCE = 0.01
_LEAST_FPS = 0.001
_POINT_GREY = 0xB09D  # its vendor id. These registers are its own:
_FRAME_INFO = 0x12F8  # puts the bus time of the shutter's close into each frame
_BAYER_TILES = 0x1040
_REGISTER_PRESENT = 1 << 31
_EMBED_TIME = 1


def check_config(config: CameraConfig) -> None:
    """Raise ConfigError for what no FireWire camera could do. It needs no library.

    To have a model's mode checked, give `for_model`'s result with `models` emptied.
    """
    _check_all_but_mode(config)
    if not config.models:  # otherwise the mode depends on which camera is attached
        check_mode(config)


def _check_all_but_mode(config: CameraConfig) -> None:
    _wanted_uid(config)
    if config.flip_x or config.flip_y:
        raise ConfigError("IIDC cameras have no flip; remove flip_x and flip_y")
    if config.genicam:
        raise ConfigError("the table genicam is for the driver genicam; use features")
    if config.trigger:
        trigger_source(config)


def _wanted_uid(config: CameraConfig) -> int | None:
    if not config.serial:
        return None
    try:
        return int(config.serial, 0)
    except ValueError:
        raise ConfigError(
            f"serial {config.serial!r} is not a UID such as 0x00b09d0100000001"
        ) from None


def cycle_time_s(word: int) -> float:
    """Convert the bus's time: seconds, cycles and ticks of 24.576 MHz, in 7, 13 and 12 bits."""
    seconds = word >> 25
    cycles = (word >> 12) & 0x1FFF
    ticks = word & 0xFFF
    return seconds + (cycles + ticks / _TICKS_PER_CYCLE) / CYCLES_PER_S


class IidcCamera:
    """Owns one camera on the bus. The capture thread makes every call.

    IIDC has no frame counter, so lost frames are found from the times. Those are the bus's own on a
    Point Grey camera, and otherwise those of each frame's first packet.
    """

    def __init__(self, config: CameraConfig) -> None:
        self._config = config
        self._bus = dc.Bus()
        self._frame = ctypes.POINTER(dc.VideoFrame)()
        self._clock: DeviceClock | None = None
        self._trigger_times: TriggerTimes | None = None
        self._stamper = Stamper(None)
        self._capturing = False
        self._probed_at_s = 0.0
        self._last_close_s: float | None = None
        self._asked_fps = self._fps = config.fps
        self._earlier_fps = config.fps
        self._rate_set_at_s = 0.0

    @staticmethod
    def check_library() -> None:
        dc.library()

    @staticmethod
    def attached(interface: str = "") -> list[tuple[str, str]]:
        """Return the UID and the model of each camera on any bus."""
        with closing(dc.Bus()) as bus:
            return [(f"0x{uid:016x}", bus.select(uid)) for uid in bus.uids()]

    def open(self) -> Description:
        bus = self._bus
        _check_all_but_mode(self._config)
        model = bus.select(self._uid())
        config = self._config = self._config.for_model(model, required=True)
        check_mode(config)
        bus("video_set_transmission", 0)
        bus("video_set_iso_speed", CONSTANTS["ISO_SPEED_400"])
        self._mode = mode = select_mode(bus, config, model)
        self._features = IidcFeatures(bus)
        self._settings = set_trigger(bus, config, self._features.present)
        if config.software_trigger_s:
            self._trigger_times = TriggerTimes(config.software_trigger_s)
        self._set_rate(config.fps)
        self.resync()
        left, top, width, height = mode.window
        full_width, full_height = mode.full_size
        self._description = Description(
            model, width, height, config.format, self._bayer_order(mode), left, top,
            full_width, full_height, triggered=config.trigger and not config.software_trigger_s,
            device_clock=self._clock is not None,
        )  # fmt: skip
        depth = self._depth()
        self._samples = WideSamples(depth or 16, may_be_swapped=self._is_point_grey())
        self._description = replace(self._description, bits=depth)
        return self.describe()

    def describe(self) -> Description:
        features = dict(self._features.listed)
        settings = {name: f"{feature.value:g}" for name, feature in features.items()}
        warnings = [*self._mode.warnings, *self._features.warnings()]
        if not self._config.trigger:
            features["framerate"] = Feature(_LEAST_FPS, self._mode.fastest_fps, self._fps)
            settings["framerate"] = f"{self._fps:g}"
        if abs(self._fps / self._asked_fps - 1) > _RATE_TOLERANCE:
            warnings.append(
                f"{self._asked_fps:g} frames a second were asked for, and the camera gives "
                f"{self._fps:.4g}; in this mode the most is {self._mode.fastest_fps:.4g}"
            )
        return replace(
            self._description,
            interval_s=1 / self._fps,
            features=features,
            settings=self._settings | self._mode.settings | settings,
            warnings=tuple(warnings),
        )

    def start(self) -> None:
        self._bus("capture_setup", _DMA_BUFFERS, CONSTANTS["CAPTURE_FLAGS_DEFAULT"])
        self._capturing = True
        self._bus("video_set_transmission", 1)

    def get_frame(self, timeout_s: float) -> Capture | None:
        bus = self._bus
        if time.monotonic() - self._probed_at_s > _PROBE_S:
            self._stamper.changed(self._features.exposure())
            self._probed_at_s = time.monotonic()
        self._wait_for_frame(timeout_s)
        bus("capture_dequeue", CONSTANTS["CAPTURE_POLICY_POLL"], byref(self._frame))
        if not self._frame:
            return None
        frame, description = self._frame.contents, self._description
        close_s = frame.timestamp / 1e6 - boot_epoch_s()  # the library stamps the first packet
        if not frame.timestamp:  # it could not read the bus's clock
            close_s = time.monotonic() - frame.packets_per_frame / CYCLES_PER_S
        corrupt = bus.lib.dc1394_capture_is_frame_corrupt(bus.camera, self._frame)
        if corrupt or frame.image_bytes < description.frame_bytes:
            return Capture(self._stamp(close_s), None)
        data = memoryview((ctypes.c_char * description.frame_bytes).from_address(frame.image))
        if self._clock:
            bus_time = int.from_bytes(data[:4].tobytes(), "big")
            close_s = self._clock.monotonic_s(cycle_time_s(bus_time))
        pixels: NDArray[Any] = np.ndarray(description.shape, description.dtype, data)
        if description.sample_bytes == 2:
            pixels = self._samples.in_high_bits(pixels, bool(frame.little_endian))
        return Capture(self._stamp(close_s), pixels)

    def release_frame(self) -> None:
        self._bus("capture_enqueue", self._frame)

    def get_feature(self, name: str) -> float:
        if name == "framerate":
            return self._fps
        return self._features.get(name)

    def set_feature(self, name: str, value: Setting) -> None:
        try:
            if name == "framerate":
                self._change_rate(value)
            else:
                self._features.set(name, value)
        except DeviceError as error:  # if the camera has gone, the next line finds out
            self._features.exposure()
            raise CommandError(f"{name}: {error}") from None
        self._stamper.changed(self._features.exposure())

    def resync(self) -> None:
        info = self._register(_FRAME_INFO)
        if info & _REGISTER_PRESENT:
            value = c_uint32(info | _EMBED_TIME)
            self._bus("set_control_registers", c_uint64(_FRAME_INFO), byref(value), 1)
            self._clock = DeviceClock(self._cycle_time_s, _CYCLE_WRAP_S)

    def stop(self) -> None:
        self._stop_capture()
        self._bus.close()

    def _stop_capture(self) -> None:
        if self._capturing:
            with suppress(DeviceError):
                self._bus("video_set_transmission", 0)
            with suppress(DeviceError):
                self._bus("capture_stop")
        self._capturing = False

    def _uid(self) -> int:
        serial, uids = self._config.serial, self._bus.uids()
        wanted = _wanted_uid(self._config)
        chosen = [uid for uid in uids if wanted in (None, uid)]
        if len(chosen) > 1:
            raise ConfigError("several cameras are attached, so the key serial is needed")
        if not chosen:
            others = ", ".join(f"0x{uid:016x}" for uid in uids) or "none"
            raise DeviceError(f"no camera on any bus has the UID {serial!r}; found: {others}")
        return chosen[0]

    def _change_rate(self, fps: Setting) -> None:
        if self._config.trigger:
            raise CommandError("framerate: the trigger sets this camera's rate")
        if isinstance(fps, str) or not _LEAST_FPS <= fps < float("inf"):
            raise CommandError(f"framerate must be a number, at least {_LEAST_FPS:g}")
        try:
            self._set_rate(fps)
        except ConfigError as error:
            raise CommandError(f"framerate: {error}") from None

    def _set_rate(self, fps: float) -> None:
        """Come as near to a frame rate as the camera can.

        The packets' size sets the most that can be sent; the camera's feature may set less.
        """
        config, features = self._config, self._features
        if config.software_trigger_s:
            fps = 1 / config.software_trigger_s
        can_be_slowed = features.has_rate or config.trigger
        carried_fps = fps
        if config.trigger:  # the exposure comes out of the interval too
            carried_fps = 2 * fps
        choice = self._mode.choose(carried_fps, can_be_slowed)
        if choice != self._mode.choice:
            was_capturing = self._capturing
            self._stop_capture()  # its buffers are laid out in packets
            try:
                self._mode.apply(choice)
            finally:
                if was_capturing:
                    self.start()
        real_fps = self._mode.fps
        if config.trigger:
            real_fps = min(fps, real_fps)
            if features.has_rate:
                features.limit_rate(None)
        elif features.has_rate:
            real_fps = min(features.limit_rate(fps) or real_fps, real_fps)
        if config.software_trigger_s and real_fps < fps:
            raise ConfigError(
                f"this mode cannot be triggered {fps:g} times a second; "
                f"the most is {real_fps:.4g}, so use a longer interval or a smaller window"
            )
        self._earlier_fps, self._rate_set_at_s = self._fps, time.monotonic()
        self._asked_fps, self._fps = fps, real_fps
        is_external = config.trigger and not config.software_trigger_s
        features.read_all(frame_timing(real_fps, is_external)[1])
        self._stamper.changed(features.exposure())

    def _wait_for_frame(self, timeout_s: float) -> None:
        """Wait for a frame, and fire any software trigger that falls due meanwhile."""
        bus, times = self._bus, self._trigger_times
        ready = [bus.lib.dc1394_capture_get_fileno(bus.camera)]
        deadline_s = time.monotonic() + timeout_s
        while True:
            wait_s = max(deadline_s - time.monotonic(), 0)
            if times:
                if times.take_due(time.time()):
                    bus("software_trigger_set_power", 1)
                wait_s = min(wait_s, times.wait_s(time.time()))
            if select.select(ready, [], [], wait_s)[0] or time.monotonic() >= deadline_s:
                return

    def _stamp(self, close_s: float) -> Stamp:
        step = 1
        last_s, self._last_close_s = self._last_close_s, close_s
        if last_s is not None and not self._description.triggered:
            fps = self._fps
            if last_s < self._rate_set_at_s:  # either rate may have applied
                fps = min(fps, self._earlier_fps)
            step = frames_in(close_s - last_s, 1 / fps)
        return self._stamper.stamp(close_s, step=step)

    def _depth(self) -> int:
        """Return the bits that are measured, if they do not fill a 16-bit sample; otherwise 0."""
        if self._description.sample_bytes == 2:
            (depth,) = self._bus.ask("video_get_data_depth") or [0]
            if 8 < depth < 16:
                self._settings["data depth"] = str(depth)
                return int(depth)
        return 0

    def _bayer_order(self, mode: FixedMode | ScalableMode) -> str:
        """Return the configured order; or else Point Grey's register's; or else format 7's."""
        config = self._config
        order = config.bayer.upper()
        if not order and not mode.is_grey:
            order = self._register(_BAYER_TILES).to_bytes(4, "big").decode("latin-1")
            if order not in (*BAYER_ORDERS, NOT_BAYER):
                order = mode.filter_order()
        if order in BAYER_ORDERS and config.format.startswith("mono"):
            return order
        return NOT_BAYER

    def _is_point_grey(self) -> bool:
        return bool(self._bus.camera.contents.vendor_id == _POINT_GREY)

    def _register(self, offset: int) -> int:
        """Read one of Point Grey's registers. It is zero on any other camera."""
        value = c_uint32()
        if self._is_point_grey():
            with suppress(DeviceError):
                self._bus("get_control_registers", c_uint64(offset), byref(value), 1)
        return value.value

    def _cycle_time_s(self) -> float:
        word = c_uint32()
        self._bus("read_cycle_timer", byref(word), byref(c_uint64()))
        return cycle_time_s(word.value)
