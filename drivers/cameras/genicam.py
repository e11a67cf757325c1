"""GigE Vision and USB3 Vision cameras, through Aravis. It has met only Aravis's fake cameras."""

import ctypes
import time
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.cameras import aravis
from pixelyard.drivers.cameras.frame_ids import FrameIdTracker
from pixelyard.drivers.cameras.interface import Capture, Setting, no_feature
from pixelyard.drivers.cameras.stamping import ExposureSettings, Stamper, frame_timing
from pixelyard.drivers.host.clock import DeviceClock, boot_epoch_s
from pixelyard.protocol.camera.description import NOT_BAYER, Description, Feature
from pixelyard.protocol.config import CameraConfig
from pixelyard.protocol.errors import CommandError, ConfigError, DeviceError

_BAYER = {"BayerRG": "RGGB", "BayerBG": "BGGR", "BayerGR": "GRBG", "BayerGB": "GBRG"}
_PIXEL_FORMATS = {
    "mono8": ("Mono8",),
    "mono16": ("Mono16",),
    "rgb8": ("RGB8", "RGB8Packed"),
    "rgb16": ("RGB16", "RGB16Packed"),
    "yuv422": ("YUV422_8_UYVY", "YUV422Packed"),
    "yuv444": ("YUV8_UYV", "YUV444Packed"),
}
# Each feature's name in Aravis, and how many of its units make one of ours.
_QUANTITIES = {"shutter": ("exposure_time", 1e6), "gain": ("gain", 1.0)}
_PACKETS = {"packetsize": ("size", 576, 16384), "packetdelay": ("delay", 0, 1e9)}
_BALANCE = {"whitebalancer": "Red", "whitebalanceb": "Blue"}
_LATCHES = {
    "GevTimestampControlLatch": "GevTimestampValue",
    "TimestampLatch": "TimestampLatchValue",
}
# Values of Aravis's enumerations.
_AUTO_OFF = 0
_AUTO_CONTINUOUS = 2
_CONTINUOUS_ACQUISITION = 0
_COMPLETE = 0

_BUFFER_BYTES = 64 << 20
_FEWEST_BUFFERS = 4
_MOST_BUFFERS = 64
_MAX_FRAME_AGE_S = 60  # an older arrival time means that the system clock was set
_PROBE_S = 1.0


class GenicamCamera:
    """Owns one Aravis device and its stream. The capture thread makes every call.

    Frames are numbered by the camera's own counter, and stamped by its own clock where that can be
    latched.
    """

    def __init__(self, config: CameraConfig) -> None:
        self._config = config
        self._lib = aravis.library()
        self._opened: aravis.Device | None = None
        self._stream: int | None = None
        self._buffer: int | None = None
        self._clock: DeviceClock | None = None
        self._frame_ids = FrameIdTracker()
        self._probed_at_s = 0.0

    @staticmethod
    def check_library() -> None:
        aravis.library()

    @staticmethod
    def attached(interface: str = "") -> list[tuple[str, str]]:
        """The serial number and a description of each camera that answers."""
        aravis.use_interface(interface)
        return [
            (found["serial_nbr"], f"{found['model']} at {found['address']}")
            for found in aravis.discover()
        ]

    def open(self) -> Description:
        aravis.use_interface(self._config.interface)
        device = self._device = self._opened = aravis.Device(self._identity())
        device("stop_acquisition")  # a process that was killed may have left it running
        model = device("get_model_name")
        config = self._config.for_model(model)
        order = self._choose_format(config)
        full = device.several("get_sensor_size", ctypes.c_int, 2)
        device("set_region", *(config.window or (0, 0, *full)))
        left, top, width, height = device.several("get_region", ctypes.c_int, 4)
        device("clear_triggers")
        device("set_acquisition_mode", _CONTINUOUS_ACQUISITION)
        fps = config.fps
        if config.trigger:
            device("set_trigger", config.trigger_source)
        else:
            device("set_frame_rate", config.fps)
            fps = device("get_frame_rate")
        interval_s, longest_shutter_s = frame_timing(fps, config.trigger)
        self._features = self._find_features(longest_shutter_s)
        self._stamper = Stamper(interval_s)
        self._stamper.changed(self._exposure())
        self.resync()
        self._description = Description(
            model, width, height, config.format, order, left, top, full[0], full[1], 1 / fps,
            triggered=config.trigger, device_clock=self._clock is not None, features=self._features,
        )  # fmt: skip
        return self._description

    def start(self) -> None:
        self._stream = self._device("create_stream", None, None)
        payload = self._device("get_payload")
        buffers = min(max(_BUFFER_BYTES // payload, _FEWEST_BUFFERS), _MOST_BUFFERS)
        for _ in range(buffers):
            self._lib.arv_stream_push_buffer(
                self._stream, self._lib.arv_buffer_new_allocate(payload)
            )
        self._device("start_acquisition")

    def get_frame(self, timeout_s: float) -> Capture | None:
        lib = self._lib
        if time.monotonic() - self._probed_at_s > _PROBE_S:
            # This follows the camera's own auto modes, and finds a triggered camera that has gone.
            self._stamper.changed(self._exposure())
            self._probed_at_s = time.monotonic()
        buffer = self._buffer = lib.arv_stream_timeout_pop_buffer(
            self._stream, int(timeout_s * 1e6)
        )
        if not buffer:
            return None
        pixels = self._pixels(buffer)
        step = self._frame_ids.step(lib.arv_buffer_get_frame_id(buffer))
        if self._clock and pixels is not None:
            opened_s = self._clock.monotonic_s(lib.arv_buffer_get_timestamp(buffer) / 1e9)
            return Capture(self._stamper.stamp(opened_s, is_close=False, step=step), pixels)
        # A frame that has lost its first packet has no times of its own.
        arrived_s = lib.arv_buffer_get_system_timestamp(buffer) / 1e9 - boot_epoch_s()
        if pixels is None or not 0 <= time.monotonic() - arrived_s < _MAX_FRAME_AGE_S:
            arrived_s = time.monotonic()
        return Capture(self._stamper.stamp(arrived_s, is_close=True, step=step), pixels)

    def release_frame(self) -> None:
        self._lib.arv_stream_push_buffer(self._stream, self._buffer)
        self._buffer = None

    def get_feature(self, name: str) -> float:
        if name in _QUANTITIES and name in self._features:
            quantity, scale = _QUANTITIES[name]
            return float(self._device(f"get_{quantity}") / scale)
        if name in _PACKETS and name in self._features:
            return float(self._device(f"gv_get_packet_{_PACKETS[name][0]}"))
        self._select_balance(name)
        return float(self._device("get_float", "BalanceRatio"))

    def set_feature(self, name: str, value: Setting) -> None:
        if name not in self._features:
            raise no_feature(name)
        if name == "packetsize" and self._stream:
            raise CommandError("packetsize takes effect at the next restart of the camera")
        try:
            self._set(name, value)
        except DeviceError as error:  # if the camera has gone, the next line finds out
            self._exposure()
            raise CommandError(f"{name}: {error}") from None
        self._stamper.changed(self._exposure())

    def resync(self) -> None:
        device = self._device
        latch = next((name for name in _LATCHES if device("is_feature_available", name)), None)
        if latch is None:
            return
        rate = "GevTimestampTickFrequency"
        ticks_per_s = device("is_feature_available", rate) and device("get_integer", rate)

        def read() -> float:
            device("execute_command", latch)
            return float(device("get_integer", _LATCHES[latch]) / (ticks_per_s or 1e9))

        self._clock = DeviceClock(read)

    def stop(self) -> None:
        if self._buffer:
            self.release_frame()
        if self._opened:
            with suppress(DeviceError):
                self._opened("stop_acquisition")
            if self._stream:
                self._lib.g_object_unref(self._stream)
            self._opened.close()
        self._opened = self._stream = None

    def _identity(self) -> str:
        config = self._config
        if config.address:
            return config.address
        found = aravis.discover()
        chosen = [camera["id"] for camera in found if config.serial in ("", camera["serial_nbr"])]
        if len(chosen) > 1 and not config.serial:
            raise ConfigError("several cameras answer, so the key serial is needed")
        if not chosen:
            others = ", ".join(camera["serial_nbr"] for camera in found) or "none"
            raise DeviceError(f"no camera has the serial number {config.serial!r}; found: {others}")
        return chosen[0]

    def _choose_format(self, config: CameraConfig) -> str:
        """Bayer data is preferred to the camera's own grey. Return its order."""
        offered = self._device.pixel_formats()
        orders = dict.fromkeys(_PIXEL_FORMATS[config.format], NOT_BAYER)
        if config.format.startswith("mono") and config.bayer != "none":
            bits = config.format.removeprefix("mono")
            bayer = {
                prefix + bits: order
                for prefix, order in _BAYER.items()
                if config.bayer in ("", order.lower())
            }
            grey = dict.fromkeys(orders, config.bayer.upper() or NOT_BAYER)
            orders = bayer | grey
        name = next((name for name in orders if name in offered), None)
        if name is None:
            raise ConfigError(
                f"the camera has no format {config.format}; it has {', '.join(offered)}"
            )
        self._device("set_pixel_format_from_string", name)
        return orders[name]

    def _find_features(self, longest_s: float) -> dict[str, Feature]:
        device, ranges = self._device, {}
        for name, (quantity, scale) in _QUANTITIES.items():
            if device(f"is_{quantity}_available"):
                with suppress(DeviceError):
                    device(f"set_{quantity}_auto", _AUTO_OFF)
                low, high = device.several(f"get_{quantity}_bounds", ctypes.c_double, 2)
                if name == "shutter":
                    high = min(high / scale, longest_s)
                ranges[name] = (low / scale, high)
        if self._lib.arv_camera_is_gv_device(device.pointer):
            ranges |= {name: (low, high) for name, (_, low, high) in _PACKETS.items()}
        if device("is_feature_available", "BalanceRatio"):
            low, high = device.several("get_float_bounds", ctypes.c_double, 2, "BalanceRatio")
            ranges |= dict.fromkeys(_BALANCE, (low, high))
        self._features = {name: Feature(*bounds, 0) for name, bounds in ranges.items()}
        return {name: Feature(*bounds, self.get_feature(name)) for name, bounds in ranges.items()}

    def _set(self, name: str, value: Setting) -> None:
        device, known = self._device, self._features[name]
        if name in _QUANTITIES:
            quantity, scale = _QUANTITIES[name]
            if value == "auto":
                device(f"set_{quantity}_auto", _AUTO_CONTINUOUS)
            else:
                with suppress(DeviceError):  # it may have no auto mode
                    device(f"set_{quantity}_auto", _AUTO_OFF)
        elif name in _BALANCE and device("is_feature_available", "BalanceWhiteAuto"):
            device("set_string", "BalanceWhiteAuto", "Continuous" if value == "auto" else "Off")
        if isinstance(value, str):
            return
        value = min(max(value, known.low), known.high)
        if name in _QUANTITIES:
            device(f"set_{quantity}", value * scale)
        elif name in _PACKETS:
            device(f"gv_set_packet_{_PACKETS[name][0]}", round(value))
        else:
            self._select_balance(name)
            device("set_float", "BalanceRatio", value)

    def _select_balance(self, name: str) -> None:
        if name not in self._features:
            raise no_feature(name)
        self._device("set_string", "BalanceRatioSelector", _BALANCE[name])

    def _exposure(self) -> ExposureSettings:
        shutter_s = gain_db = 0.0
        if "shutter" in self._features:
            shutter_s = self.get_feature("shutter")
        if "gain" in self._features:
            gain_db = self.get_feature("gain")
        return ExposureSettings(shutter_s, gain_db)

    def _pixels(self, buffer: int) -> NDArray[Any] | None:
        description = self._description
        size = ctypes.c_size_t()
        address = self._lib.arv_buffer_get_data(buffer, ctypes.byref(size))
        is_complete = self._lib.arv_buffer_get_status(buffer) == _COMPLETE
        if not is_complete or size.value < description.frame_bytes:
            return None
        data = memoryview((ctypes.c_char * description.frame_bytes).from_address(address))
        return np.ndarray(description.shape, description.dtype, data)
