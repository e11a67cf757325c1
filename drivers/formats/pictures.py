"""Ordinary image files. Every tool reads them here, so all count their pixels alike.

A picture is turned and mirrored as its EXIF orientation says. Colour is RGB.
"""

import os
import re
import struct
import warnings
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image, TiffImagePlugin

from pixelyard.drivers.formats.text_files import open_regular
from pixelyard.protocol.errors import FormatError

SUFFIXES = (".bmp", ".jfif", ".jpe", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff")
MAX_PIXELS = 150_000_000
MAX_PAGES = 100_000
OUR_COMMENT = "pixelyard"  # begins the comment of a picture that one of our tools has made
_MAX_COMMENT = 4000
_MAX_BYTES = 1 << 30  # of one picture
_EXIF_DIRECTORY, _ORIENTATION = 0x8769, 0x112
_SUBFILE_TYPE, _DESCRIPTION, _GEO_KEYS = 254, 270, 34735
_PNG_HEADER_BYTES = 33
_AS_STORED = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR  # and turned, which is OpenCV's default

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
    text = comment.encode("ascii", "backslashreplace")[:_MAX_COMMENT]
    if suffix == ".png":
        at = _PNG_HEADER_BYTES
        chunk = b"tEXtcomment\0" + text
        added = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    else:
        at = 4 + int.from_bytes(data[4:6])
        added = b"\xff\xfe" + struct.pack(">H", len(text) + 2) + text
    return data[:at] + added + data[at:]


def noted(image: NDArray[Any], suffix: str, notes: Iterable[str], quality: int = 80) -> bytes:
    """Encode a tool's drawing. A PNG or JPEG says that it is ours, and has the notes."""
    data = encoded(image, suffix, quality)
    if suffix not in (".png", ".jpg", ".jpeg"):
        return data
    return with_comment(data, suffix, "\n".join([OUR_COMMENT, *notes]))


class PictureHeader(NamedTuple):
    """What an image file says of itself."""

    size: tuple[int, int]  # width and height, as it is shown
    comment: str
    exif: dict[int, Any]  # the tags of the Exif directory, by number
    pages: tuple[int, ...] = (0,)  # the numbers of a TIFF's pages, without its thumbnails
    is_map: bool = False  # whether it is a GeoTIFF


def read_header(path: Path) -> PictureHeader:
    """Read what an image says of itself, without decoding its pixels."""
    with open_regular(path) as file, warnings.catch_warnings(action="ignore"):
        try:
            header = _header_of(Image.open(file), path)
        except (
            OSError,
            ValueError,
            TypeError,
            SyntaxError,
            struct.error,
            Image.DecompressionBombError,
        ):
            raise FormatError(f"{path}: not an image that can be read") from None
    width, height = header.size
    if width * height > MAX_PIXELS:
        raise FormatError(f"{path}: {width}x{height} is past the limit of {MAX_PIXELS} pixels")
    return header


def _header_of(image: Image.Image, path: Path) -> PictureHeader:
    comment = image.info.get("comment", "")
    if isinstance(comment, bytes):
        comment = comment.decode(errors="replace")
    if image.format == "PNG" and "exif" not in image.info:  # Pillow would decode it all to look
        return PictureHeader(image.size, comment, {})
    tags = image.getexif()
    header = PictureHeader(image.size, comment, dict(tags.get_ifd(_EXIF_DIRECTORY)))
    if isinstance(image, TiffImagePlugin.TiffImageFile):  # Pillow has turned its size already
        return header._replace(is_map=_GEO_KEYS in tags, pages=_pages_of(image, path))
    if tags.get(_ORIENTATION) in (5, 6, 7, 8):
        return header._replace(size=(image.height, image.width))
    return header


def _pages_of(image: TiffImagePlugin.TiffImageFile, path: Path) -> tuple[int, ...]:
    stated = re.search(r"^ImageJ=.*^images=(\d+)", str(image.tag_v2.get(_DESCRIPTION)), re.M | re.S)
    pages = []
    for page in range(MAX_PAGES + 1):
        try:
            image.seek(page)
        except EOFError:
            break
        if not image.tag_v2.get(_SUBFILE_TYPE, 0) & 1:
            pages.append(page)
    else:
        raise FormatError(f"{path}: has more than the limit of {MAX_PAGES} pages")
    if stated and int(stated[1]) > len(pages):
        raise FormatError(f"{path}: ImageJ gave only one of its images a page; save smaller files")
    return tuple(pages) or (0,)


def read_picture(path: Path, as_bgr: bool = False) -> NDArray[Any]:
    """Read a file of one 8- or 16-bit image, grey or RGB. `as_bgr` saves reordering the colours."""
    pages = read_header(path).pages
    if len(pages) > 1:
        raise FormatError(f"{path}: has {len(pages)} pages, where one picture is needed")
    if pages[0]:
        return read_pages(path, pages[0], 1, as_bgr)[0]
    with open_regular(path) as file:
        if os.fstat(file.fileno()).st_size > _MAX_BYTES:
            raise FormatError(f"{path}: past the limit of {_MAX_BYTES} bytes")
        data = np.frombuffer(file.read(), np.uint8)
    return _checked(cv2.imdecode(data, _AS_STORED), path, as_bgr)


def read_pages(path: Path, first: int, count: int, as_bgr: bool = False) -> list[NDArray[Any]]:
    """Read pages of a TIFF. There are fewer than `count` if one is damaged."""
    with open_regular(path) as file:
        _, pages = cv2.imreadmulti(f"/proc/self/fd/{file.fileno()}", first, count, flags=_AS_STORED)
    if not pages:
        raise FormatError(f"{path}: damaged")
    return [_checked(page, path, as_bgr) for page in pages]


def _checked(image: NDArray[Any] | None, path: Path, as_bgr: bool) -> NDArray[Any]:
    if image is None or image.dtype not in (np.uint8, np.uint16):
        raise FormatError(f"{path}: damaged, or not of 8 or 16 bits")
    if image.ndim == 3 and not as_bgr:
        return cv2.cvtColor(image, cv2.COLOR_BGR2RGB)
    return image
