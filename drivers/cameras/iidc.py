"""FireWire cameras, through libdc1394. It has met only a stand-in for that library."""

import ctypes
import math
import select
import time
from contextlib import closing, suppress
from ctypes import byref, c_float, c_uint32, c_uint64
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.cameras import dc1394 as dc
from pixelyard.drivers.cameras.dc1394 import CONSTANTS
from pixelyard.drivers.cameras.interface import Capture, Setting, no_feature
from pixelyard.drivers.cameras.stamping import ExposureSettings, Stamper, frame_timing
from pixelyard.drivers.host.clock import DeviceClock, boot_epoch_s
from pixelyard.protocol.camera.description import BAYER_ORDERS, NOT_BAYER, Description, Feature
from pixelyard.protocol.config import CameraConfig
from pixelyard.protocol.errors import CommandError, ConfigError, DeviceError

_CODES = {name: code for code, name in enumerate(dc.FEATURES, CONSTANTS["FEATURE_BRIGHTNESS"])}
_ORDER_OF_FILTER = {CONSTANTS[f"COLOR_FILTER_{order}"]: order for order in BAYER_ORDERS}
_ABSOLUTE = ("shutter", "gain")
_BALANCE = ("whitebalanceb", "whitebalancer")  # in the library's order
_NOT_SETTABLE = ("trigger", "framerate", "whiteshading", "temperature")
_BALANCE_STEPS = 4096  # `whitebalance` is blue times this, plus red
_TICKS_PER_CYCLE = 3072
_CYCLES_PER_S = 8000
_CYCLE_WRAP_S = 128
_DMA_BUFFERS = 8
_PROBE_S = 1.0
_POINT_GREY = 0xB09D  # its vendor id. These registers are its own:
_FRAME_INFO = 0x12F8  # puts the bus time of the shutter's close into each frame
_BAYER_TILES = 0x1040
_REGISTER_PRESENT = 1 << 31
_EMBED_TIME = 1


def cycle_time_s(word: int) -> float:
    """Seconds, cycles and ticks of 24.576 MHz, in 7, 13 and 12 bits."""
    seconds = word >> 25
    cycles = (word >> 12) & 0x1FFF
    ticks = word & 0xFFF
    return seconds + (cycles + ticks / _TICKS_PER_CYCLE) / _CYCLES_PER_S


class IidcCamera:
    """Owns one camera on the bus. The capture thread makes every call.

    IIDC has no frame counter, so lost frames are found from the times. Those are the bus's own on a
    Point Grey camera, and otherwise from each frame's arrival.
    """

    def __init__(self, config: CameraConfig) -> None:
        self._config = config
        self._bus = dc.Bus()
        self._frame = ctypes.POINTER(dc.VideoFrame)()
        self._clock: DeviceClock | None = None
        self._capturing = False
        self._probed_at_s = 0.0

    @staticmethod
    def check_library() -> None:
        dc.library()

    @staticmethod
    def attached(interface: str = "") -> list[tuple[str, str]]:
        """The UID and the model of each camera on any bus."""
        with closing(dc.Bus()) as bus:
            return [(f"0x{uid:016x}", bus.select(uid)) for uid in bus.uids()]

    def open(self) -> Description:
        bus = self._bus
        model = bus.select(self._uid())
        config = self._config.for_model(model, required=True)
        bus("video_set_transmission", 0)
        bus("video_set_iso_speed", CONSTANTS["ISO_SPEED_400"])
        offered = bus.get("video_get_supported_modes", kind=dc.Modes)[0]
        modes = [dc.MODES[code] for code in offered.modes[: offered.num]]
        if config.window:
            wanted = f"FORMAT7_{config.format7}"
        else:
            wanted = f"{config.width}x{config.height}_{config.format.upper()}"
        if wanted not in modes:
            raise ConfigError(f"{model} has no mode {wanted}; it has {', '.join(modes)}")
        mode = CONSTANTS[f"VIDEO_MODE_{wanted}"]
        bus("video_set_mode", mode)
        left, top, width, height = config.window or (0, 0, config.width, config.height)
        size = Description(model, width, height, config.format).frame_bytes
        if config.window:
            full, fps = self._set_window(config, mode, size)
        else:
            full, fps = self._set_fixed_mode(config, mode)
        interval_s, longest_shutter_s = frame_timing(fps, config.trigger)
        self._features = self._find_features(longest_shutter_s)
        self._set_trigger(config)
        self._stamper = Stamper(interval_s)
        self._stamper.changed(self._exposure())
        self.resync()
        self._description = Description(
            model, width, height, config.format, self._bayer_order(config, mode), left, top,
            full[0], full[1], 1 / fps, config.trigger, self._clock is not None, self._features,
        )  # fmt: skip
        return self._description

    def start(self) -> None:
        self._bus("capture_setup", _DMA_BUFFERS, CONSTANTS["CAPTURE_FLAGS_DEFAULT"])
        self._capturing = True
        self._bus("video_set_transmission", 1)

    def get_frame(self, timeout_s: float) -> Capture | None:
        bus = self._bus
        if time.monotonic() - self._probed_at_s > _PROBE_S:
            self._stamper.changed(self._exposure())
            self._probed_at_s = time.monotonic()
        select.select([bus.lib.dc1394_capture_get_fileno(bus.camera)], [], [], timeout_s)
        bus("capture_dequeue", CONSTANTS["CAPTURE_POLICY_POLL"], byref(self._frame))
        if not self._frame:
            return None
        frame, description = self._frame.contents, self._description
        arrived_s = frame.timestamp / 1e6 - boot_epoch_s()
        close_s = arrived_s - frame.packets_per_frame / _CYCLES_PER_S  # one packet a cycle
        corrupt = bus.lib.dc1394_capture_is_frame_corrupt(bus.camera, self._frame)
        if corrupt or frame.image_bytes < description.frame_bytes:
            return Capture(self._stamper.stamp(close_s), None)
        data = memoryview((ctypes.c_char * description.frame_bytes).from_address(frame.image))
        if self._clock:
            bus_time = int.from_bytes(data[:4].tobytes(), "big")
            close_s = self._clock.monotonic_s(cycle_time_s(bus_time))
        pixels: NDArray[Any] = np.ndarray(description.shape, description.dtype, data)
        if description.sample_bytes == 2 and not frame.little_endian:
            pixels = pixels.byteswap()
        return Capture(self._stamper.stamp(close_s), pixels)

    def release_frame(self) -> None:
        self._bus("capture_enqueue", self._frame)

    def get_feature(self, name: str) -> float:
        if name not in self._features:
            raise no_feature(name)
        if name in _BALANCE or name == "whitebalance":
            blue, red = self._bus.get("feature_whitebalance_get_value", count=2)
            values = {"whitebalanceb": blue, "whitebalancer": red}
            return float(values.get(name, blue * _BALANCE_STEPS | red))
        if name in self._absolute:
            return float(self._bus.get("feature_get_absolute_value", _CODES[name], kind=c_float)[0])
        return float(self._bus.get("feature_get_value", _CODES[name])[0])

    def set_feature(self, name: str, value: Setting) -> None:
        """`shuttercode` and `gaincode` are the registers' own values."""
        feature = name.removesuffix("code")
        if feature not in self._features:
            raise no_feature(name)
        try:
            self._set(feature, value, absolute=name in self._absolute)
        except DeviceError as error:  # if the camera has gone, the next line finds out
            self._exposure()
            raise CommandError(f"{name}: {error}") from None
        self._stamper.changed(self._exposure())

    def resync(self) -> None:
        info = self._register(_FRAME_INFO)
        if info & _REGISTER_PRESENT:
            value = c_uint32(info | _EMBED_TIME)
            self._bus("set_control_registers", c_uint64(_FRAME_INFO), byref(value), 1)
            self._clock = DeviceClock(self._cycle_time_s, _CYCLE_WRAP_S)

    def stop(self) -> None:
        if self._capturing:
            with suppress(DeviceError):
                self._bus("video_set_transmission", 0)
            with suppress(DeviceError):
                self._bus("capture_stop")
        self._capturing = False
        self._bus.close()

    def _uid(self) -> int:
        serial, uids = self._config.serial, self._bus.uids()
        try:
            chosen = [uid for uid in uids if not serial or uid == int(serial, 0)]
        except ValueError:
            raise ConfigError(
                f"serial {serial!r} is not a UID such as 0x00b09d0100000001"
            ) from None
        if len(chosen) > 1:
            raise ConfigError("several cameras are attached, so the key serial is needed")
        if not chosen:
            others = ", ".join(f"0x{uid:016x}" for uid in uids) or "none"
            raise DeviceError(f"no camera on any bus has the UID {serial!r}; found: {others}")
        return chosen[0]

    def _set_fixed_mode(self, config: CameraConfig, mode: int) -> tuple[list[int], float]:
        offered = self._bus.get("video_get_supported_framerates", mode, kind=dc.Rates)[0]
        rates = {dc.RATES[code]: code for code in offered.framerates[: offered.num]}
        if config.fps not in rates:
            raise ConfigError(f"this mode has no rate of {config.fps:g}; it has {sorted(rates)}")
        self._bus("video_set_framerate", rates[config.fps])
        return [config.width, config.height], config.fps

    def _set_window(
        self, config: CameraConfig, mode: int, frame_bytes: int
    ) -> tuple[list[int], float]:
        """In format 7 the bus takes one packet a cycle, so the packet's size sets the rate."""
        bus, coding = self._bus, CONSTANTS[f"COLOR_CODING_{config.format.upper()}"]
        assert config.window
        unit, most = bus.get("format7_get_packet_parameters", mode, count=2)
        packet = min(math.ceil(frame_bytes * config.fps / _CYCLES_PER_S / unit) * unit, most)
        bus("format7_set_roi", mode, coding, packet, *config.window)
        fps = _CYCLES_PER_S / math.ceil(frame_bytes / packet)
        if fps > config.fps and self._has("feature_is_present", "framerate"):
            self._set("framerate", config.fps, absolute=True)
            fps = bus.get("feature_get_absolute_value", _CODES["framerate"], kind=c_float)[0]
        return bus.get("format7_get_max_image_size", mode, count=2), fps

    def _has(self, question: str, name: str) -> bool:
        return bool(self._bus.get(question, _CODES[name])[0])

    def _find_features(self, longest_s: float) -> dict[str, Feature]:
        present = [name for name in _CODES if self._has("feature_is_present", name)]
        self._absolute = [
            name
            for name in _ABSOLUTE
            if name in present and self._has("feature_has_absolute_control", name)
        ]
        ranges = {
            name: self._range(name, longest_s) for name in present if name not in _NOT_SETTABLE
        }
        if "whitebalance" in ranges:
            ranges |= dict.fromkeys(_BALANCE, ranges["whitebalance"])
            ranges["whitebalance"] = (0, _BALANCE_STEPS**2)
        self._features = {name: Feature(*bounds, 0) for name, bounds in ranges.items()}
        return {name: Feature(*bounds, self.get_feature(name)) for name, bounds in ranges.items()}

    def _range(self, name: str, longest_s: float) -> tuple[float, float]:
        code = _CODES[name]
        if name in self._absolute:
            low, high = self._bus.get(
                "feature_get_absolute_boundaries", code, count=2, kind=c_float
            )
            if name == "shutter":
                high = min(high, longest_s)
        else:
            low, high = self._bus.get("feature_get_boundaries", code, count=2)
        return low, high

    def _set(self, name: str, value: Setting, absolute: bool) -> None:
        bus = self._bus
        code = _CODES["whitebalance" if name in _BALANCE else name]
        bus("feature_set_power", code, int(value != "off"))
        mode = "AUTO" if value == "auto" else "MANUAL"
        bus("feature_set_mode", code, CONSTANTS[f"FEATURE_MODE_{mode}"])
        if isinstance(value, str):
            return
        if absolute or name in _ABSOLUTE:
            bus("feature_set_absolute_control", code, int(absolute))
        if absolute:
            low, high = bus.get("feature_get_absolute_boundaries", code, count=2, kind=c_float)
            bus("feature_set_absolute_value", code, c_float(min(max(value, low), high)))
        elif code == _CODES["whitebalance"]:
            self._set_balance(name, value)
        else:
            low, high = bus.get("feature_get_boundaries", code, count=2)
            bus("feature_set_value", code, min(max(round(value), low), high))

    def _set_balance(self, name: str, value: float) -> None:
        """The library sets blue and red together."""
        if name == "whitebalanceb":
            blue, red = round(value), round(self.get_feature("whitebalancer"))
        elif name == "whitebalancer":
            blue, red = round(self.get_feature("whitebalanceb")), round(value)
        else:
            blue, red = divmod(int(value), _BALANCE_STEPS)
        self._bus("feature_whitebalance_set_value", blue, red)

    def _set_trigger(self, config: CameraConfig) -> None:
        if config.trigger:
            line = 0
            if config.trigger_source[-1:].isdigit():
                line = int(config.trigger_source[-1])
            self._bus("external_trigger_set_mode", CONSTANTS[f"TRIGGER_MODE_{config.trigger_mode}"])
            self._bus("external_trigger_set_source", CONSTANTS["TRIGGER_SOURCE_0"] + line)
        if config.trigger or self._has("feature_is_present", "trigger"):
            self._bus("external_trigger_set_power", int(config.trigger))

    def _bayer_order(self, config: CameraConfig, mode: int) -> str:
        """As configured; or else from Point Grey's register; or else from format 7's filter."""
        order = config.bayer.upper()
        if not order:
            order = self._register(_BAYER_TILES).to_bytes(4, "big").decode("latin-1")
            if config.window and order not in (*BAYER_ORDERS, NOT_BAYER):
                with suppress(DeviceError):
                    code = self._bus.get("format7_get_color_filter", mode)[0]
                    order = _ORDER_OF_FILTER.get(code, "")
        if order in BAYER_ORDERS and config.format.startswith("mono"):
            return order
        return NOT_BAYER

    def _register(self, offset: int) -> int:
        """One of Point Grey's registers; zero on any other camera."""
        value = c_uint32()
        if self._bus.camera.contents.vendor_id == _POINT_GREY:
            with suppress(DeviceError):
                self._bus("get_control_registers", c_uint64(offset), byref(value), 1)
        return value.value

    def _cycle_time_s(self) -> float:
        word = c_uint32()
        self._bus("read_cycle_timer", byref(word), byref(c_uint64()))
        return cycle_time_s(word.value)

    def _exposure(self) -> ExposureSettings:
        return ExposureSettings(
            self._absolute_value("shutter"),
            self._absolute_value("gain"),
            self._register_value("shutter"),
            self._register_value("gain"),
        )

    def _absolute_value(self, name: str) -> float:
        if name not in self._absolute:
            return 0
        return self.get_feature(name)

    def _register_value(self, name: str) -> int:
        if name not in self._features:
            return 0
        return int(self._bus.get("feature_get_value", _CODES[name])[0])
