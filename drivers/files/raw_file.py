"""AIII raw files: a text header, then each frame behind a small header of its own."""

import gzip
import mmap
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.files.text_files import open_regular
from pixelyard.protocol.camera.description import (
    BAYER_ORDERS,
    FORMATS,
    MAX_FRAME_BYTES,
    NOT_BAYER,
    Description,
)
from pixelyard.protocol.camera.messages import Collection
from pixelyard.protocol.config import PixelFormat
from pixelyard.protocol.errors import FormatError, one_line
from pixelyard.protocol.messages import Stamp

MAGIC = b"AIII rawfile 2.0"
FRAME_HEADER = struct.Struct("<IIddII")  # seconds, microseconds, shutter, gain, encoding, length
WIDE_FRAME_HEADER = struct.Struct("<QQddQQ")
MAX_HEADER_LINES = 200
MAX_SIDE = 65535
_MAX_LINE_BYTES = 4096
_WINDOW_BYTES, _WINDOW_FRAMES = 84 << 20, 1024
_MADV_POPULATE_READ = 22
_BY_DEPTH: dict[int, PixelFormat] = {1: "mono8", 2: "mono16", 3: "rgb8", 6: "rgb16"}


def file_header(c: Collection, d: Description, first: Stamp) -> bytes:
    """Exactly these 25 lines, in this order: other readers count them."""
    full_width, full_height = d.full_size
    lines = [
        MAGIC.decode(),
        f"bufferLength: {d.frame_bytes}",
        f"frameCount: {c.frames}",
        f"programVersion; {one_line(c.version)}",
        f"sitename; {one_line(c.site)}",
        f"begin: {c.start_s:f}",
        f"cameraName; {one_line(d.model)}",
        f"cameraFormat: {FORMATS[d.format][0]}",
        "cameraMode: 0",
        f"filename; {one_line(c.name)}",
        f"cameraX: {d.width}",
        f"cameraY: {d.height}",
        f"cameraTop: {d.top}",
        f"cameraLeft: {d.left}",
        f"maxY: {full_height}",
        f"maxX: {full_width}",
        f"cameraWidth: {d.width}",
        f"cameraHeight: {d.height}",
        f"cameraNumber: {c.camera}",
        f"cameraShutter: {first.shutter_code}",
        f"cameraGain: {first.gain_code}",
        f"gain: {first.gain_db:f}",
        f"intTime: {first.exposure_s:f}",
        f"rawOrder; {d.order}",
        "end",
    ]
    return "".join(f"{line}\n" for line in lines).encode(errors="replace")


def frame_header(stamp: Stamp, length: int) -> bytes:
    seconds, microseconds = divmod(round(stamp.time_s * 1e6), 1_000_000)
    return FRAME_HEADER.pack(seconds, microseconds, stamp.exposure_s, stamp.gain_db, 0, length)


def open_maybe_gzipped(path: Path) -> BufferedIOBase:
    file = cast(BufferedIOBase, open_regular(path))
    zipped = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    if zipped:
        file.close()
    return gzip.open(path) if zipped else file


@dataclass(frozen=True)
class RawHeader:
    fields: dict[str, str]
    description: Description
    size: int
    frame_header: struct.Struct

    @property
    def stride(self) -> int:
        return self.frame_header.size + self.description.frame_bytes

    def number(self, name: str) -> int:
        try:
            return int(float(self.fields.get(name, "0")))
        except (ValueError, OverflowError):
            return 0


class RawReader:
    """Reads a raw file, gzipped or not, in any of the forms that archives hold."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.cut_short = False
        self._file = open_maybe_gzipped(path)
        try:
            self.header = self._read_header()
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            self._file.close()
            raise FormatError(f"{path}: damaged gzip data: {error}") from None
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()

    @property
    def whole_frames(self) -> int | None:
        """None for a gzipped file, whose length is not known until it has been read."""
        if isinstance(self._file, gzip.GzipFile):
            return None
        return (os.fstat(self._file.fileno()).st_size - self.header.size) // self.header.stride

    def mapped_frames(self) -> Iterator[tuple[Stamp, NDArray[Any], NDArray[np.int64]]]:
        """Yield runs of frames without copying them: the last one's stamp, flat data, and where
        each starts in it. It may stop at any point, and leave the rest to `frames`."""
        h, d = self.header, self.header.description
        run = min(max(_WINDOW_BYTES // h.stride // 4 * 4, 1), _WINDOW_FRAMES)
        total = 0 if h.size % d.sample_bytes else self.whole_frames or 0
        for first in range(0, total, run):
            base, lead = divmod(h.size + first * h.stride, mmap.PAGESIZE)
            heads = lead + np.arange(min(run, total - first)) * h.stride
            try:
                size, offset = int(heads[-1]) + h.stride, base * mmap.PAGESIZE
                window = mmap.mmap(self._file.fileno(), size, prot=mmap.PROT_READ, offset=offset)
                window.madvise(_MADV_POPULATE_READ)  # so that a bad disk is an error, not SIGBUS
            except (OSError, ValueError):
                return
            stamps = [self._stamp(n, window[at : at + 48]) for n, at in enumerate(heads, first)]
            starts = (heads + h.frame_header.size) // d.sample_bytes
            yield stamps[-1], np.frombuffer(window, d.dtype), starts

    def frames(self, first: int = 0) -> Iterator[tuple[Stamp, NDArray[Any]]]:
        """Yield whole frames, each in the same array as the one before."""
        h, d = self.header, self.header.description
        pixels = np.empty(d.shape, d.dtype)
        try:
            self._file.seek(h.size + first * h.stride)
            while head := self._file.read(h.frame_header.size):
                if self._file.readinto(pixels.reshape(-1).view(np.uint8).data) < d.frame_bytes:
                    raise EOFError
                yield self._stamp(first, head), pixels
                first += 1
        except EOFError:
            self.cut_short = True
        except (zlib.error, gzip.BadGzipFile) as error:
            raise FormatError(f"{self.path}: damaged gzip data: {error}") from None

    def _stamp(self, index: int, head: bytes) -> Stamp:
        h = self.header
        seconds, micros, shutter_s, gain_db, encoding, length = h.frame_header.unpack_from(head)
        if (encoding, length) != (0, h.description.frame_bytes) or seconds + micros / 1e6 >= 2**32:
            raise FormatError(f"{self.path}: the header of frame {index + 1} is damaged")
        codes = h.number("cameraShutter"), h.number("cameraGain")
        return Stamp(index, seconds + micros / 1e6, shutter_s, gain_db, *codes)

    def _read_header(self) -> RawHeader:
        if self._file.readline(_MAX_LINE_BYTES).strip() != MAGIC:
            raise FormatError(f"{self.path}: not a raw file: it does not begin {MAGIC.decode()!r}")
        fields: dict[str, str] = {}
        lines: dict[str, int] = {}
        for number in range(2, MAX_HEADER_LINES + 2):
            line = self._file.readline(_MAX_LINE_BYTES).decode(errors="replace").strip()
            if line == "end":
                break
            name = line.replace(";", ":").partition(":")[0]
            fields[name.strip()], lines[name.strip()] = line[len(name) + 1 :].strip(), number
        else:
            raise FormatError(f"{self.path}: the header has no 'end' in {MAX_HEADER_LINES} lines")
        description = self._describe(fields, lines)
        size = self._file.tell()
        head = self._file.read(WIDE_FRAME_HEADER.size)
        narrow = len(head) < 48 or FRAME_HEADER.unpack(head[:32])[4:] == (
            0,
            description.frame_bytes,
        )
        return RawHeader(fields, description, size, FRAME_HEADER if narrow else WIDE_FRAME_HEADER)

    def _describe(self, fields: dict[str, str], lines: dict[str, int]) -> Description:
        def number(*names: str, low: int = 0, high: int = MAX_SIDE) -> int:
            for name in names:
                try:
                    value = int(float(fields.get(name, "0")))
                except (ValueError, OverflowError):
                    value = -1
                if not 0 <= value <= high:
                    where = f"{self.path}:{lines[name]}"
                    raise FormatError(f"{where}: {name} must be a number from {low} to {high}")
                if value:
                    return value
            if low:
                raise FormatError(f"{self.path}: the header gives no {names[-1]}")
            return 0

        width, height = (
            number("cameraX", "cameraWidth", low=1),
            number("cameraY", "cameraHeight", low=1),
        )
        length = number("bufferLength", low=1, high=MAX_FRAME_BYTES)
        depth, rest = divmod(length, width * height)
        coded = {code: name for name, (code, _, _) in FORMATS.items()}
        pixel_format = coded.get(number("cameraFormat")) if "cameraFormat" in fields else None
        if not pixel_format or Description("", 1, 1, pixel_format).frame_bytes != depth:
            pixel_format = _BY_DEPTH.get(depth)
        if rest or pixel_format is None or min(width, height) < 4:
            raise FormatError(f"{self.path}: frames of {width}x{height} cannot be {length} bytes")
        order = fields.get("rawOrder", "").upper()
        description = Description(
            fields.get("cameraName", ""),
            width,
            height,
            pixel_format,
            order if order in BAYER_ORDERS and pixel_format.startswith("mono") else NOT_BAYER,
            number("cameraLeft"),
            number("cameraTop"),
            number("maxX"),
            number("maxY"),
        )
        full_width, full_height = description.full_size
        if full_width * full_height * depth > MAX_FRAME_BYTES:
            raise FormatError(
                f"{self.path}: a sensor of {full_width}x{full_height} is past the limit"
            )
        if pixel_format == "yuv422" and width % 2:
            raise FormatError(f"{self.path}: YUV422 frames need an even width")
        return description
