"""IIDC's symbolic names and numbers, as station files use them."""

import re

from pixelyard.protocol.config.system import PixelFormat
from pixelyard.protocol.errors import FormatError

_CODINGS: dict[str, PixelFormat] = {
    "MONO": "mono8",
    "MONO8": "mono8",
    "RAW8": "mono8",
    "MONO16": "mono16",
    "RAW16": "mono16",
    "RGB": "rgb8",
    "RGB8": "rgb8",
    "RGB16": "rgb16",
    "YUV422": "yuv422",
    "YUV444": "yuv444",
}
_FIRST_RATE = 32
_SLOWEST_FPS = 1.875
_RATES = 8
_TRIGGER_MODES = (0, 1, 2, 3, 4, 5, 14, 15)
_FIRST_TRIGGER_CODES = (352, 384)  # in libdc1394 1.x, and in 2.x
_FORMAT_7 = 391
_FORMATS = ("VGA_NONCOMPRESSED", "SVGA_NONCOMPRESSED_1", "SVGA_NONCOMPRESSED_2")


def _numbered_modes() -> dict[int, str]:
    """Return the video modes' names by number.

    libdc1394 1.x numbers the modes of formats 0, 1, 2 and 7 from 64, 96, 128 and 288.
    """
    vga = ["160x120_YUV444", "320x240_YUV422"]
    vga += [f"640x480_{coding}" for coding in ("YUV411", "YUV422", "RGB", "MONO", "MONO16")]
    modes = dict(enumerate(vga, 64))
    for first, sizes in ((96, ("800x600", "1024x768")), (128, ("1280x960", "1600x1200"))):
        names = [f"{size}_{coding}" for size in sizes for coding in ("YUV422", "RGB", "MONO")]
        modes |= enumerate(names + [f"{size}_MONO16" for size in sizes], first)
    return modes | {288 + n: f"FORMAT7_{n}" for n in range(8)}


def bare(word: str, *prefixes: str) -> str:
    """Return a symbol in upper case, without `DC1394_` and then each of `prefixes`."""
    word = word.strip().upper().removeprefix("DC1394_")
    for prefix in prefixes:
        word = word.removeprefix(prefix)
    return word


def _decimal_or_hex(word: str) -> float:
    if word.lower().startswith("0x"):
        return float(int(word, 16))
    return float(word)


def number(word: str) -> float:
    """Parse a decimal or hexadecimal number."""
    word = word.strip()
    try:
        value = _decimal_or_hex(word)
    except (ValueError, OverflowError):
        value = float("nan")
    if not abs(value) < 1e15:
        raise FormatError(f"{word[:40]!r} is not a number or a known symbol")
    return value


def trigger_mode(word: str) -> int | None:
    """Parse IIDC's trigger mode, its symbol or libdc1394's code. A negative number gives None."""
    value = number(bare(word, "TRIGGER_MODE_"))
    if value < 0:
        return None
    modes = {mode: mode for mode in _TRIGGER_MODES}
    for first in _FIRST_TRIGGER_CODES:
        modes |= enumerate(_TRIGGER_MODES, first)
    if value not in modes:
        raise FormatError(f"{word[:40]!r} is not a trigger mode: 0 to 5, 14, 15, or -1 for none")
    return modes[int(value)]


def frame_rate(word: str) -> float:
    """Parse `FRAMERATE_7_5`, or its number, into frames a second."""
    name = bare(word)
    found = re.fullmatch(r"FRAMERATE_([0-9]{1,4})(?:_([0-9]{1,4}))?", name)
    if found:
        return float(f"{found[1]}.{found[2] or 0}")
    if re.fullmatch(r"[0-9]{2}", name) and 0 <= int(name) - _FIRST_RATE < _RATES:
        return float(_SLOWEST_FPS * 2 ** (int(name) - _FIRST_RATE))
    raise FormatError(f"{word[:40]!r} is not a frame rate such as FRAMERATE_7_5")


def coding(word: str) -> PixelFormat | None:
    """Return the pixel format of a colour coding such as `MONO8`, or None if it has none."""
    return _CODINGS.get(bare(word, "COLOR_CODING_"))


def video_mode(word: str) -> tuple[int, int, PixelFormat] | int:
    """Parse a fixed mode into its width, height and format; or a format-7 mode into its number."""
    name = bare(word, "VIDEO_", "MODE_")
    if re.fullmatch(r"[0-9]{1,4}", name):
        name = _numbered_modes().get(int(name), name).upper()
    scalable = re.fullmatch(r"FORMAT7_([0-7])", name)
    if scalable:
        return int(scalable[1])
    fixed = re.fullmatch(r"([0-9]{1,5})X([0-9]{1,5})_(\w+)", name)
    if fixed is None or fixed[3] not in _CODINGS:
        raise FormatError(f"{word[:40]!r} is not a supported mode such as MODE_1280x960_MONO")
    return int(fixed[1]), int(fixed[2]), _CODINGS[fixed[3]]


def is_format_7(word: str) -> bool:
    """Whether a format is the scalable one. An unknown format is a FormatError."""
    name = bare(word, "FORMAT_")
    if name not in (*_FORMATS, "384", "385", "386", "SCALABLE_IMAGE_SIZE", "7", str(_FORMAT_7)):
        raise FormatError(f"{word[:40]!r} is not a format such as FORMAT_VGA_NONCOMPRESSED")
    return name in ("SCALABLE_IMAGE_SIZE", "7", str(_FORMAT_7))
