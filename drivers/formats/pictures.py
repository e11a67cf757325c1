"""Ordinary image files. Colour is RGB here, whatever OpenCV prefers."""

import struct
import warnings
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image

from pixelyard.drivers.formats.text_files import open_regular
from pixelyard.protocol.errors import FormatError

SUFFIXES = (".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff")
MAX_PIXELS = 150_000_000
_EXIF_DIRECTORY = 0x8769
_PNG_HEADER_BYTES = 33

cv2.setNumThreads(1)  # the actors' own threads already fill the cores


def encoded(image: NDArray[Any], suffix: str, quality: int = 80) -> bytes:
    """Return the bytes of an image file in the format of `suffix`. `quality` is for JPEG."""
    if image.ndim == 3:
        image = cv2.cvtColor(image, cv2.COLOR_RGB2BGR)
    options = []
    if suffix in (".jpg", ".jpeg"):
        options = [cv2.IMWRITE_JPEG_QUALITY, quality]
    done, data = cv2.imencode(suffix, image, options)
    if not done:
        raise FormatError(f"cannot encode an image of {image.shape} as {suffix}")
    return data.tobytes()


def with_comment(data: bytes, suffix: str, comment: str) -> bytes:
    """Add a comment to a PNG or JPEG from `encoded`, after its first chunk or segment."""
    text = comment.encode("ascii")
    if suffix == ".png":
        at = _PNG_HEADER_BYTES
        chunk = b"tEXtcomment\0" + text
        added = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    else:
        at = 4 + int.from_bytes(data[4:6])
        added = b"\xff\xfe" + struct.pack(">H", len(text) + 2) + text
    return data[:at] + added + data[at:]


class PictureHeader(NamedTuple):
    """What an image file says of itself."""

    size: tuple[int, int]  # width and height
    comment: str
    exif: dict[int, Any]  # the tags of the Exif directory, by number


def read_header(path: Path) -> PictureHeader:
    """Read an image's size, comment and Exif tags, without decoding its pixels."""
    with open_regular(path) as file, warnings.catch_warnings(action="ignore"):
        try:
            image = Image.open(file)
            exif = {}
            if image.format != "PNG" or "exif" in image.info:  # else Pillow would decode it all
                exif = dict(image.getexif().get_ifd(_EXIF_DIRECTORY))
        except (OSError, ValueError, SyntaxError, struct.error, Image.DecompressionBombError):
            raise FormatError(f"{path}: not an image that can be read") from None
    comment = image.info.get("comment", "")
    if isinstance(comment, bytes):
        comment = comment.decode(errors="replace")
    return PictureHeader(image.size, comment, exif)


def read_picture(path: Path) -> NDArray[Any]:
    """Read an 8- or 16-bit image, grey or RGB."""
    with open_regular(path) as file, warnings.catch_warnings(action="ignore"):
        try:
            width, height = Image.open(file).size  # from the header alone
        except (OSError, ValueError, Image.DecompressionBombError):
            raise FormatError(f"{path}: not an image that can be read") from None
        if width * height > MAX_PIXELS:
            raise FormatError(f"{path}: {width}x{height} is past the limit of {MAX_PIXELS} pixels")
        file.seek(0)
        data = np.frombuffer(file.read(), np.uint8)
    image = cv2.imdecode(data, cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR)
    if image is None or image.dtype not in (np.uint8, np.uint16):
        raise FormatError(f"{path}: damaged, or not of 8 or 16 bits")
    if image.ndim == 3:
        return cv2.cvtColor(image, cv2.COLOR_BGR2RGB)
    return image
