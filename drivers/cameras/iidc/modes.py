"""A FireWire camera's video modes: the standard's fixed ones, and format 7's windows."""

import math

from pixelyard.drivers.cameras.iidc import dc1394 as dc
from pixelyard.drivers.cameras.iidc.dc1394 import CONSTANTS, CYCLES_PER_S
from pixelyard.protocol.camera.description import BAYER_ORDERS, Description
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.errors import ConfigError

_ORDER_OF_FILTER = {CONSTANTS[f"COLOR_FILTER_{order}"]: order for order in BAYER_ORDERS}
_RAW_CODINGS = {"mono8": "RAW8", "mono16": "RAW16"}
_MOST_PACKETS = 4095  # in a frame


def _mode_name(config: CameraConfig) -> str:
    if config.window:
        return f"FORMAT7_{config.format7}"
    return f"{config.width}x{config.height}_{config.format.upper()}"


def check_mode(config: CameraConfig) -> None:
    """Raise ConfigError if the standard has no such mode."""
    if _mode_name(config) not in dc.MODES.values():
        raise ConfigError(
            f"IIDC has no mode {_mode_name(config)}; give a window for format 7, or a standard "
            "size such as 640x480_MONO8 or 1024x768_MONO8"
        )


def select_mode(bus: dc.Bus, config: CameraConfig, model: str) -> "FixedMode | ScalableMode":
    """Put the camera in the configured mode. Its rate is still to be chosen and applied."""
    offered = bus.get("video_get_supported_modes", kind=dc.Modes)[0]
    names = [dc.MODES[code] for code in offered.modes[: offered.num]]
    wanted = _mode_name(config)
    if wanted not in names:
        raise ConfigError(f"{model} has no mode {wanted}; it has {', '.join(names)}")
    code = CONSTANTS[f"VIDEO_MODE_{wanted}"]
    bus("video_set_mode", code)
    (taken,) = bus.ask("video_get_mode") or [code]
    if taken != code:
        raise ConfigError(f"{model} stays in mode {dc.MODES.get(taken)} when told {wanted}")
    if config.window:
        return ScalableMode(bus, config, code)
    return FixedMode(bus, config, code)


class FixedMode:
    """A size and coding of the standard's, at one of its rates. A `choice` is a rate's code."""

    is_grey = False

    def __init__(self, bus: dc.Bus, config: CameraConfig, code: int) -> None:
        self._bus = bus
        offered = bus.get("video_get_supported_framerates", code, kind=dc.Rates)[0]
        self._rates = {dc.RATES[rate]: rate for rate in offered.framerates[: offered.num]}
        self.window = (0, 0, config.width, config.height)
        self.full_size = (config.width, config.height)
        self.settings = {"mode": dc.MODES[code]}
        self.warnings: list[str] = []
        self.fastest_fps = max(self._rates, default=0.0)
        self.choice: int | None = None
        self.fps = 0.0

    def choose(self, fps: float, can_be_slowed: bool) -> int:
        """Return the code of the rate to use for `fps`.

        If something else will hold the camera to `fps`, it `can_be_slowed`, and a faster rate
        serves.
        """
        if can_be_slowed:
            fps = min((rate for rate in self._rates if rate >= fps), default=self.fastest_fps)
        if fps not in self._rates:
            raise ConfigError(f"this mode has no rate of {fps:g}; it has {sorted(self._rates)}")
        return int(self._rates[fps])

    def apply(self, choice: int) -> None:
        self._bus("video_set_framerate", choice)
        (taken,) = self._bus.ask("video_get_framerate") or [choice]
        self.choice = choice
        self.fps = dc.RATES.get(taken, dc.RATES[choice])

    def filter_order(self) -> str:
        """Return no Bayer order, since only format 7 gives one."""
        return ""


class ScalableMode:
    """A window in format 7. A `choice` is the bytes in a packet, one of which goes each cycle.

    `is_grey` if the camera has a mosaic, and was told to make grey of it.
    """

    def __init__(self, bus: dc.Bus, config: CameraConfig, code: int) -> None:
        assert config.window
        self._bus = bus
        self._code = code
        self.is_grey = False
        self.warnings: list[str] = []
        full_width, full_height = bus.get("format7_get_max_image_size", code, count=2)
        self.full_size = (full_width, full_height)
        self.window = config.window
        self._check_window()
        coding = self._coding_for(config)
        self._coding = CONSTANTS[f"COLOR_CODING_{coding}"]
        self.settings = {"mode": dc.MODES[code], "coding": coding}
        # The packet sizes on offer depend on the window and the coding.
        self._set_window(CONSTANTS["USE_MAX_AVAIL"])
        unit, self._most_bytes = bus.get("format7_get_packet_parameters", code, count=2)
        self._unit_bytes = unit or self._most_bytes
        self._frame_bytes = Description("", *self.window[2:], config.format).frame_bytes
        self.fastest_fps = self._fps_with(self._most_bytes)
        self.choice: int | None = None
        self.fps = 0.0

    def choose(self, fps: float, can_be_slowed: bool) -> int:
        """Return the least packet that carries `fps`, or the nearest if it alone sets the rate."""
        packets = min(max(math.floor(CYCLES_PER_S / fps), 1), _MOST_PACKETS)
        units = math.ceil(self._frame_bytes / packets / self._unit_bytes)
        enough = int(min(units * self._unit_bytes, self._most_bytes))
        smaller = int(enough - self._unit_bytes)
        if can_be_slowed or smaller * _MOST_PACKETS < self._frame_bytes:
            return enough
        return min(enough, smaller, key=lambda size: abs(self._fps_with(size) - fps))

    def apply(self, choice: int) -> None:
        self._set_window(choice)
        (taken,) = self._bus.ask("format7_get_packet_size", self._code) or [choice]
        (packets,) = self._bus.ask("format7_get_packets_per_frame", self._code) or [0]
        self.choice = choice
        self.fps = self._fps_with(taken or choice)
        if packets:  # some cameras pad a frame
            self.fps = CYCLES_PER_S / packets
        self.settings["packet bytes"] = str(taken)

    def filter_order(self) -> str:
        (code,) = self._bus.ask("format7_get_color_filter", self._code) or [0]
        return _ORDER_OF_FILTER.get(code, "")

    def _fps_with(self, packet_bytes: int) -> float:
        return CYCLES_PER_S / math.ceil(self._frame_bytes / packet_bytes)

    def _set_window(self, packet_bytes: int) -> None:
        bus, asked = self._bus, self.window
        bus("format7_set_roi", self._code, self._coding, packet_bytes, *asked)
        left, top = bus.ask("format7_get_image_position", self._code, count=2) or asked[:2]
        width, height = bus.ask("format7_get_image_size", self._code, count=2) or asked[2:]
        self.window = (left, top, width, height)
        self.settings["window"] = f"{width}x{height} at {left}, {top}"
        if self.window != tuple(asked):
            self.warnings.append(f"the camera made the window {list(self.window)} of {list(asked)}")

    def _check_window(self) -> None:
        left, top, width, height = self.window
        full_width, full_height = self.full_size
        if left + width > full_width or top + height > full_height:
            raise ConfigError(
                f"window {list(self.window)} leaves this mode's {full_width}x{full_height} pixels"
            )
        sizes = self._bus.ask("format7_get_unit_size", self._code, count=2) or [1, 1]
        places = self._bus.ask("format7_get_unit_position", self._code, count=2) or [0, 0]
        sizes = [size or 1 for size in sizes]
        places = [place or size for place, size in zip(places, sizes, strict=True)]
        steps = [*places, *sizes]
        fitting = [value // step * step for value, step in zip(self.window, steps, strict=True)]
        fitting[2:] = map(max, fitting[2:], sizes)
        if fitting != list(self.window):
            raise ConfigError(
                f"this camera's window goes in steps of {steps}; {fitting} would work"
            )

    def _coding_for(self, config: CameraConfig) -> str:
        """Return the camera's coding for the configured format.

        A colour camera's mosaic is RAW on newer cameras, and MONO on older ones.
        """
        plain = config.format.upper()
        answer = self._bus.ask("format7_get_color_codings", self._code, kind=dc.Codings)
        if answer is None:
            return plain
        offered = [dc.CODINGS[code] for code in answer[0].codings[: answer[0].num]]
        raw = _RAW_CODINGS.get(config.format)
        if raw in offered and (config.bayer != "none" or plain not in offered):
            return raw
        if plain not in offered:
            raise ConfigError(
                f"mode {dc.MODES[self._code]} has no coding for format {config.format}; "
                f"it has {', '.join(offered)}"
            )
        self.is_grey = any(coding in offered for coding in _RAW_CODINGS.values())
        return plain
