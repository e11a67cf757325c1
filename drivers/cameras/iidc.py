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
from pixelyard.drivers.cameras.stamping import ExposureSettings, Stamper
from pixelyard.drivers.host.clock import DeviceClock, boot_epoch_s
from pixelyard.protocol.camera.description import BAYER_ORDERS, NOT_BAYER, Description, Feature
from pixelyard.protocol.config import CameraConfig
from pixelyard.protocol.errors import CommandError, ConfigError, DeviceError

_CODES = {name: code for code, name in enumerate(dc.FEATURES, CONSTANTS["FEATURE_BRIGHTNESS"])}
_ABSOLUTE = ("shutter", "gain")
_BALANCE = ("whitebalanceb", "whitebalancer")  # in the library's order
_CYCLES_PER_S, _CYCLE_WRAP_S = 8000, 128
_DMA_BUFFERS = 8
_PROBE_S = 1.0
# Point Grey's own registers. The first puts the bus time of the shutter's close into each frame.
_POINT_GREY, _FRAME_INFO, _BAYER_TILES = 0xB09D, 0x12F8, 0x1040


def cycle_time_s(word: int) -> float:
    """Seconds, cycles and ticks of 24.576 MHz, in 7, 13 and 12 bits."""
    return (word >> 25) + ((word >> 12 & 0x1FFF) + (word & 0xFFF) / 3072) / _CYCLES_PER_S


class IidcCamera:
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
        with closing(dc.Bus()) as bus:
            return [(f"0x{uid:016x}", bus.select(uid)) for uid in bus.uids()]

    def open(self) -> Description:
        bus = self._bus
        model = bus.select(self._uid())
        c = self._config.for_model(model, required=True)
        bus("video_set_transmission", 0)
        bus("video_set_iso_speed", CONSTANTS["ISO_SPEED_400"])
        offered = bus.get("video_get_supported_modes", kind=dc.Modes)[0]
        modes = [dc.MODES[code] for code in offered.modes[: offered.num]]
        wanted = f"FORMAT7_{c.format7}" if c.window else f"{c.width}x{c.height}_{c.format.upper()}"
        if wanted not in modes:
            raise ConfigError(f"{model} has no mode {wanted}; it has {', '.join(modes)}")
        mode = CONSTANTS[f"VIDEO_MODE_{wanted}"]
        bus("video_set_mode", mode)
        left, top, width, height = c.window or (0, 0, c.width, c.height)
        size = Description(model, width, height, c.format).frame_bytes
        full, fps = self._window(c, mode, size) if c.window else self._fixed(c, mode)
        self._features = self._survey(1e4 if c.trigger else 1 / fps)
        self._trigger(c)
        self._stamper = Stamper(None if c.trigger else 1 / fps)
        self._stamper.changed(self._exposure())
        self.resync()
        self._description = Description(
            model, width, height, c.format, self._order(c, mode), left, top, full[0], full[1],
            1 / fps, c.trigger, self._clock is not None, self._features,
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
        frame, d = self._frame.contents, self._description
        close_s = frame.timestamp / 1e6 - boot_epoch_s() - frame.packets_per_frame / _CYCLES_PER_S
        corrupt = bus.lib.dc1394_capture_is_frame_corrupt(bus.camera, self._frame)
        if corrupt or frame.image_bytes < d.frame_bytes:
            return Capture(self._stamper.stamp(close_s), None)
        data = memoryview((ctypes.c_char * d.frame_bytes).from_address(frame.image))
        if self._clock:
            close_s = self._clock.monotonic_s(
                cycle_time_s(int.from_bytes(data[:4].tobytes(), "big"))
            )
        pixels: NDArray[Any] = np.ndarray(d.shape, d.dtype, data)
        if d.sample_bytes == 2 and not frame.little_endian:
            pixels = pixels.byteswap()
        return Capture(self._stamper.stamp(close_s), pixels)

    def release_frame(self) -> None:
        self._bus("capture_enqueue", self._frame)

    def get_feature(self, name: str) -> float:
        if name not in self._features:
            raise no_feature(name)
        if name in _BALANCE or name == "whitebalance":
            blue, red = self._bus.get("feature_whitebalance_get_value", count=2)
            return float(dict(zip(_BALANCE, (blue, red), strict=True)).get(name, blue << 12 | red))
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
        if (info := self._register(_FRAME_INFO)) >> 31:
            self._bus("set_control_registers", c_uint64(_FRAME_INFO), byref(c_uint32(info | 1)), 1)
            self._clock = DeviceClock(self._cycle_time_s, _CYCLE_WRAP_S)

    def stop(self) -> None:
        for call in (("video_set_transmission", 0), ("capture_stop",)) if self._capturing else ():
            with suppress(DeviceError):
                self._bus(*call)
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

    def _fixed(self, c: CameraConfig, mode: int) -> tuple[list[int], float]:
        offered = self._bus.get("video_get_supported_framerates", mode, kind=dc.Rates)[0]
        rates = {dc.RATES[code]: code for code in offered.framerates[: offered.num]}
        if c.fps not in rates:
            raise ConfigError(f"this mode has no rate of {c.fps:g}; it has {sorted(rates)}")
        self._bus("video_set_framerate", rates[c.fps])
        return [c.width, c.height], c.fps

    def _window(self, c: CameraConfig, mode: int, frame_bytes: int) -> tuple[list[int], float]:
        """In format 7 the bus takes one packet a cycle, so the packet's size sets the rate."""
        bus, coding = self._bus, CONSTANTS[f"COLOR_CODING_{c.format.upper()}"]
        assert c.window
        unit, most = bus.get("format7_get_packet_parameters", mode, count=2)
        packet = min(math.ceil(frame_bytes * c.fps / _CYCLES_PER_S / unit) * unit, most)
        bus("format7_set_roi", mode, coding, packet, *c.window)
        fps = _CYCLES_PER_S / math.ceil(frame_bytes / packet)
        if fps > c.fps and self._has("feature_is_present", "framerate"):
            self._set("framerate", c.fps, absolute=True)
            fps = bus.get("feature_get_absolute_value", _CODES["framerate"], kind=c_float)[0]
        return bus.get("format7_get_max_image_size", mode, count=2), fps

    def _has(self, question: str, name: str) -> bool:
        return bool(self._bus.get(question, _CODES[name])[0])

    def _survey(self, longest_s: float) -> dict[str, Feature]:
        bus, ranges = self._bus, {}
        present = [name for name in _CODES if self._has("feature_is_present", name)]
        self._absolute = [
            n for n in _ABSOLUTE if n in present and self._has("feature_has_absolute_control", n)
        ]
        for name in present:
            if name in self._absolute:
                call = "feature_get_absolute_boundaries"
                low, high = bus.get(call, _CODES[name], count=2, kind=c_float)
                ranges[name] = low, min(high, longest_s) if name == "shutter" else high
            elif name not in ("trigger", "framerate", "whiteshading", "temperature"):
                ranges[name] = tuple(bus.get("feature_get_boundaries", _CODES[name], count=2))
        if "whitebalance" in ranges:
            ranges |= dict.fromkeys(_BALANCE, ranges["whitebalance"]) | {"whitebalance": (0, 2**24)}
        self._features = {name: Feature(*bounds, 0) for name, bounds in ranges.items()}
        return {name: Feature(*bounds, self.get_feature(name)) for name, bounds in ranges.items()}

    def _set(self, name: str, value: Setting, absolute: bool) -> None:
        bus, code = self._bus, _CODES["whitebalance" if name in _BALANCE else name]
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
            pair = list(divmod(int(value), 4096))
            if name in _BALANCE:
                pair = [round(value if n == name else self.get_feature(n)) for n in _BALANCE]
            bus("feature_whitebalance_set_value", *pair)
        else:
            low, high = bus.get("feature_get_boundaries", code, count=2)
            bus("feature_set_value", code, min(max(round(value), low), high))

    def _trigger(self, c: CameraConfig) -> None:
        if c.trigger:
            line = int(c.trigger_source[-1]) if c.trigger_source[-1:].isdigit() else 0
            self._bus("external_trigger_set_mode", CONSTANTS[f"TRIGGER_MODE_{c.trigger_mode}"])
            self._bus("external_trigger_set_source", CONSTANTS["TRIGGER_SOURCE_0"] + line)
        if c.trigger or self._has("feature_is_present", "trigger"):
            self._bus("external_trigger_set_power", int(c.trigger))

    def _order(self, c: CameraConfig, mode: int) -> str:
        order = c.bayer.upper() or self._register(_BAYER_TILES).to_bytes(4, "big").decode("latin-1")
        if c.window and not c.bayer and order not in (*BAYER_ORDERS, NOT_BAYER):
            with suppress(DeviceError):
                code = self._bus.get("format7_get_color_filter", mode)[0]
                order = next(
                    (o for o in BAYER_ORDERS if CONSTANTS[f"COLOR_FILTER_{o}"] == code), ""
                )
        return order if order in BAYER_ORDERS and c.format.startswith("mono") else NOT_BAYER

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
        values = [self.get_feature(name) if name in self._absolute else 0 for name in _ABSOLUTE]
        shutter, gain = (
            self._bus.get("feature_get_value", _CODES[name])[0] if name in self._features else 0
            for name in _ABSOLUTE
        )
        return ExposureSettings(values[0], values[1], shutter, gain)
