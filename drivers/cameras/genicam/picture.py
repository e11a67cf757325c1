"""Setting a camera's pixel format, flips and window, and learning what it will really send."""

import math
from typing import NamedTuple

from pixelyard.drivers.cameras.genicam.aravis import Device
from pixelyard.drivers.cameras.genicam.decoder import Decoder
from pixelyard.drivers.cameras.genicam.formats import (
    BAYER_PREFIXES,
    WIRE_FORMATS,
    Packing,
    WireFormat,
    choose_format,
    shifted_order,
)
from pixelyard.drivers.cameras.genicam.makers import Habits
from pixelyard.drivers.cameras.genicam.window import AxisLimits, Span, Trim
from pixelyard.protocol.camera.description import MAX_FRAME_BYTES, NOT_BAYER, Description
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.errors import ConfigError

_DEPTHS = (10, 12, 14)


class _Axis(NamedTuple):
    """The names of one direction's features, and its place in a window."""

    size: str
    offset: str
    reverse: str
    at: int


class _Placed(NamedTuple):
    """One direction of the delivered picture."""

    span: Span
    full: int
    trim: Trim
    bayer_shift: int


_X = _Axis("Width", "OffsetX", "ReverseX", 0)
_Y = _Axis("Height", "OffsetY", "ReverseY", 1)


class Picture:
    """Sets a stopped camera up. `description` and `decoder` are for the picture as delivered.

    The window is measured on the flipped picture. What the camera cannot do exactly, or cannot do
    with a Bayer order that we can be sure of, the decoder does.
    """

    def __init__(self, device: Device, config: CameraConfig, model: str, habits: Habits) -> None:
        self._device = device
        self._config = config
        self._habits = habits
        self._native = {name.lower(): value for name, value in config.genicam.items()}
        self._warnings: list[str] = []
        self._flipped_here: list[_Axis] = []
        self._bayer_moved: list[_Axis] = []
        for axis in (_X, _Y):
            device.set_if_offered(axis.reverse, False)
            device.set_if_offered(axis.offset, 0)
        device.set_if_offered("ChunkModeActive", False)
        device.set_if_offered("pgrPixelBigEndian", False)
        self._choose_format()
        for axis, is_wanted in ((_X, config.flip_x), (_Y, config.flip_y)):
            if self._native.get(axis.reverse.lower(), is_wanted):
                self._flip(axis)
        x, y = self._place(_X), self._place(_Y)
        wire, bits = self._depth(self._wire())
        order = self._order(shifted_order(wire.order, x.bayer_shift, y.bayer_shift))
        self.description = Description(
            model, x.span.size, y.span.size, wire.format, order, x.span.start, y.span.start,
            x.full, y.full, bits=bits, warnings=tuple(self._warnings),
        )  # fmt: skip
        if self.description.frame_bytes > MAX_FRAME_BYTES:
            raise ConfigError(f"a frame of {x.span.size}x{y.span.size} is too large: set a window")
        self.decoder = Decoder(wire, x.trim, y.trim)

    def _choose_format(self) -> None:
        device, config = self._device, self._config
        offered = device.choices("PixelFormat")
        named = str(self._native.get("pixelformat", "")).lower()
        if named:
            matching = [name for name in offered if name.lower() == named]
            if not matching:
                raise ConfigError(f"the camera has no {named}; it has {', '.join(offered)}")
            device.set("PixelFormat", matching[0])
            return
        order = BAYER_PREFIXES.get(device.get_or("PixelColorFilter", ""), config.bayer.upper())
        if config.bayer == "none":
            order = NOT_BAYER
        device.set("PixelFormat", choose_format(offered, config.format, order).name)

    def _wire(self) -> WireFormat:
        name = self._device.get("PixelFormat")
        wire = WIRE_FORMATS.get(name)
        if wire is None or wire.format != self._config.format:
            raise ConfigError(
                f"the camera stays in {name}, which cannot give format {self._config.format}"
            )
        # Some cameras follow a flip in this feature alone.
        colour_filter = self._device.get_or("PixelColorFilter", "")
        if wire.order != NOT_BAYER and colour_filter in BAYER_PREFIXES:
            return wire._replace(order=BAYER_PREFIXES[colour_filter])
        return wire

    def _flip(self, axis: _Axis) -> None:
        device = self._device
        before = self._wire().order
        if device.set_if_offered(axis.reverse, True):
            if device.get("PixelFormat") not in device.choices("PixelFormat"):
                self._choose_format()
            if before == NOT_BAYER or self._wire().order != before:
                return
            if self._habits.flip_moves_bayer:
                self._bayer_moved.append(axis)
                return
            # It may keep its Bayer order, or change it without saying so.
            device.set(axis.reverse, False)
        if axis is _X and self._config.format == "yuv422":
            raise ConfigError("this camera cannot flip yuv422 from left to right: use rgb8")
        self._flipped_here.append(axis)

    def _limits(self, axis: _Axis) -> AxisLimits:
        device = self._device
        least, most = device.bounds(axis.size)
        for name in (f"{axis.size}Max", f"Sensor{axis.size}"):
            most = min(most, device.get_or(name, 0) or most)
        if most > MAX_FRAME_BYTES:  # it states no limit
            most = device.get(axis.size)
        size_step = device.increment(axis.size)
        if least <= 0:
            least = size_step
        offset_step = most
        if device.is_writable(axis.offset):
            offset_step = device.increment(axis.offset)
        # Cameras differ on whether an odd offset renames the Bayer format, so none is given one.
        if self._wire().order != NOT_BAYER or self._config.format == "yuv422":
            offset_step = math.lcm(offset_step, 2)
        return AxisLimits(least, most, size_step, offset_step)

    def _wanted(self, axis: _Axis, full: int) -> Span:
        window = self._config.window or (0, 0, 0, 0)
        start = int(self._native.get(axis.offset.lower(), window[axis.at]))
        size = int(self._native.get(axis.size.lower(), window[axis.at + 2] or full - start))
        if size < 1 or start + size > full:
            raise ConfigError(
                f"the window leaves the sensor: {axis.offset} {start} and {axis.size} {size} "
                f"must fit in {full}. With no window, the whole sensor is used."
            )
        return Span(start, size)

    def _ask_for(self, axis: _Axis, span: Span) -> Span:
        """Ask for a span, and return the one that the camera will send."""
        device = self._device
        device.set_if_offered(axis.offset, 0)
        device.set_if_offered(axis.size, span.size)
        device.set_if_offered(axis.offset, span.start)
        return Span(device.get_or(axis.offset, 0), device.get(axis.size))

    def _place(self, axis: _Axis) -> _Placed:
        limits = self._limits(axis)
        wanted = self._wanted(axis, limits.full)
        is_reversed = axis in self._flipped_here
        if is_reversed:
            wanted = wanted.mirrored(limits.full)
        asked = limits.covering(wanted)
        sent = self._ask_for(axis, asked)
        if wanted.within(sent) != wanted:  # it has limits that it does not declare
            asked = Span(0, limits.full)
            sent = self._ask_for(axis, asked)
        kept = wanted.within(sent)
        if kept != wanted:
            disagreement = (
                f"the camera took {axis.offset} {sent.start} and {axis.size} {sent.size} "
                f"for {asked.start} and {asked.size}"
            )
            if not kept.size:
                raise ConfigError(f"{disagreement}, which misses the window: use those, or none")
            self._warnings.append(f"{disagreement}, so the window is smaller than was asked")
        trim = Trim(sent.size, Span(kept.start - sent.start, kept.size), is_reversed)
        bayer_shift = trim.first
        if axis in self._bayer_moved:
            bayer_shift += limits.most - 1
        if is_reversed:
            kept = kept.mirrored(limits.full)
        return _Placed(kept, limits.full, trim, bayer_shift)

    def _depth(self, wire: WireFormat) -> tuple[WireFormat, int]:
        """Return how a format's samples really lie, and the depth measured if short of 16."""
        device = self._device
        if wire.bits == 8:
            return wire, 0
        if wire.bits < 16:
            return wire, wire.bits
        low_bits = (
            int(device.get_or("PixelDynamicRangeMax", 0)).bit_length()
            or device.get_or("SensorBits", 0)
            or self._habits.low_bits_in_16
        )
        # A camera that names its converter's depth scales the samples up itself.
        converter = str(device.get_or("AdcBitDepth", "")).removeprefix("Bit")
        if converter in map(str, _DEPTHS):
            return wire, int(converter)
        if low_bits in _DEPTHS:
            return wire._replace(bits=low_bits, packing=Packing.LOW_BITS), low_bits
        return wire, 0

    def _order(self, found: str) -> str:
        """Return the Bayer order to record.

        The key `bayer` has the last word, except over a colour camera's own grey.
        """
        stated = self._config.bayer.upper()
        if stated == "NONE" or not self._config.format.startswith("mono"):
            return NOT_BAYER
        if stated in ("", found):
            return found
        if found != NOT_BAYER:
            self._warnings.append(
                f"bayer is {stated}, and is used, but the camera's picture should be {found}: "
                "remove the key if the colours are wrong"
            )
        elif any(name.startswith("Bayer") for name in self._device.choices("PixelFormat")):
            self._warnings.append(
                f"bayer is {stated}, but this format is the camera's own grey, and is recorded so"
            )
            return NOT_BAYER
        return stated
