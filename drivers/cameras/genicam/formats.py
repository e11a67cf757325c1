"""GenICam's pixel formats, and which of a camera's serves each of ours."""

from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import NamedTuple

from pixelyard.protocol.camera.description import NOT_BAYER
from pixelyard.protocol.config.system import PixelFormat
from pixelyard.protocol.errors import ConfigError

BAYER_PREFIXES = {"BayerRG": "RGGB", "BayerBG": "BGGR", "BayerGR": "GRBG", "BayerGB": "GBRG"}


class Packing(Enum):
    """How samples lie in the bytes that are sent."""

    WHOLE = auto()  # each fills its byte or word
    LOW_BITS = auto()
    BIT_STREAM = auto()
    PAIRS = auto()


class WireFormat(NamedTuple):
    """A value of PixelFormat, and the format of ours that it is delivered as."""

    name: str
    format: PixelFormat
    bits: int
    packing: Packing = Packing.WHOLE
    order: str = NOT_BAYER

    @property
    def sent_bits(self) -> int:
        """The room that one sample takes."""
        return {Packing.LOW_BITS: 16, Packing.PAIRS: 12}.get(self.packing, self.bits)


def _in_order_of_preference() -> Iterator[WireFormat]:
    for prefix, order in (BAYER_PREFIXES | {"Mono": NOT_BAYER}).items():
        yield WireFormat(f"{prefix}8", "mono8", 8, Packing.WHOLE, order)
        yield WireFormat(f"{prefix}16", "mono16", 16, Packing.WHOLE, order)
        yield WireFormat(f"{prefix}14", "mono16", 14, Packing.LOW_BITS, order)
        for bits in (12, 10):
            yield WireFormat(f"{prefix}{bits}", "mono16", bits, Packing.LOW_BITS, order)
            yield WireFormat(f"{prefix}{bits}p", "mono16", bits, Packing.BIT_STREAM, order)
            yield WireFormat(f"{prefix}{bits}Packed", "mono16", bits, Packing.PAIRS, order)
    for suffix in ("", "Packed"):  # in the older names for colour, this means only interleaved
        yield WireFormat(f"RGB8{suffix}", "rgb8", 8)
        yield WireFormat(f"RGB16{suffix}", "rgb16", 16)
        for bits in (14, 12, 10):
            yield WireFormat(f"RGB{bits}{suffix}", "rgb16", bits, Packing.LOW_BITS)
    for name in ("YUV422_8_UYVY", "YUV422Packed", "YCbCr422_8_CbYCrY", "CbYCrY"):
        yield WireFormat(name, "yuv422", 8)
    for name in ("YUV8_UYV", "YUV444Packed", "YCbCr8_CbYCr", "CbYCr"):
        yield WireFormat(name, "yuv444", 8)


WIRE_FORMATS = {each.name: each for each in _in_order_of_preference()}


def choose_format(offered: Sequence[str], wanted: PixelFormat, order: str) -> WireFormat:
    """Choose the deepest format that serves.

    Bayer data comes before grey, and that of `order` before others. If `order` is NOT_BAYER, only
    the camera's own grey will do.
    """
    usable = [each for each in WIRE_FORMATS.values() if each.name in offered]
    if order == NOT_BAYER:
        usable = [each for each in usable if each.order == NOT_BAYER]
    fitting = [each for each in usable if each.format == wanted]
    if not fitting:
        working = ", ".join(sorted({each.format for each in usable})) or "none"
        raise ConfigError(
            f"the camera has no format {wanted}; it has {', '.join(offered)}. "
            f"Formats that would work: {working}"
        )
    return min(fitting, key=lambda each: (each.order == NOT_BAYER, each.order != order, -each.bits))


def shifted_order(order: str, columns: int, rows: int) -> str:
    """Return the Bayer order of a picture that starts so far into one of `order`."""
    return "".join(order[(y + rows) % 2 * 2 + (x + columns) % 2] for y in (0, 1) for x in (0, 1))
