"""AIII raw files: a text header, then each frame behind a small header of its own."""

import ctypes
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

from pixelyard.drivers.formats.text_files import NamedFileError, open_regular
from pixelyard.protocol.camera.description import (
    BAYER_ORDERS,
    FORMATS,
    MAX_FRAME_BYTES,
    NOT_BAYER,
    Description,
)
from pixelyard.protocol.camera.messages import Collection
from pixelyard.protocol.config.value_types import PixelFormat
from pixelyard.protocol.errors import one_line
from pixelyard.protocol.wire.messages import Stamp

MAGIC = b"AIII rawfile 2.0"
FRAME_HEADER = struct.Struct("<IIddII")  # seconds, microseconds, shutter, gain, encoding, length
WIDE_FRAME_HEADER = struct.Struct("<QQddQQ")
MAX_HEADER_LINES = 200
MAX_SIDE = 65535
_MAX_LINE_BYTES = 4096
_MIN_SIDE = 4
_WINDOW_BYTES = 64 << 20
_WINDOW_FRAMES = 1024
_MADV_POPULATE_READ = 22
_LIBC = ctypes.CDLL(None)
_BY_DEPTH: dict[int, PixelFormat] = {1: "mono8", 2: "mono16", 3: "rgb8", 6: "rgb16"}


def file_header(collection: Collection, description: Description, first: Stamp) -> bytes:
    """Return a raw file's text header.

    It has exactly these 25 lines, in this order: other readers count them.
    """
    full_width, full_height = description.full_size
    lines = [
        MAGIC.decode(),
        f"bufferLength: {description.frame_bytes}",
        f"frameCount: {collection.frames}",
        f"programVersion; {one_line(collection.version)}",
        f"sitename; {one_line(collection.site)}",
        f"begin: {collection.start_s:f}",
        f"cameraName; {one_line(description.model)}",
        f"cameraFormat: {FORMATS[description.format].hotm_code}",
        "cameraMode: 0",
        f"filename; {one_line(collection.name)}",
        f"cameraX: {description.width}",
        f"cameraY: {description.height}",
        f"cameraTop: {description.top}",
        f"cameraLeft: {description.left}",
        f"maxY: {full_height}",
        f"maxX: {full_width}",
        f"cameraWidth: {description.width}",
        f"cameraHeight: {description.height}",
        f"cameraNumber: {collection.camera}",
        f"cameraShutter: {first.shutter_code}",
        f"cameraGain: {first.gain_code}",
        f"gain: {first.gain_db:f}",
        f"intTime: {first.exposure_s:f}",
        f"rawOrder; {description.order}",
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
    if not zipped:
        return file
    file.close()
    return gzip.open(path)


@dataclass(frozen=True)
class RawHeader:
    """A raw file's text header, and the layout of the frames that follow it."""

    fields: dict[str, str]  # each line's value, by its name
    description: Description  # of the frames
    size: int  # of the text, in bytes
    frame_header: struct.Struct  # FRAME_HEADER or WIDE_FRAME_HEADER

    @property
    def stride(self) -> int:
        return self.frame_header.size + self.description.frame_bytes

    def number(self, name: str) -> int:
        """Return a field's whole part, or 0 if it is missing or not a number."""
        try:
            return int(float(self.fields.get(name, "0")))
        except (ValueError, OverflowError):
            return 0


class RawReader:
    """A reader of a raw file, gzipped or not, in any of the forms that archives hold."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.cut_short = False
        self._file = open_maybe_gzipped(path)
        try:
            self.header = self._read_header()
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            self._file.close()
            raise NamedFileError(f"{path}: damaged gzip data: {error}") from None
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
        """The number of whole frames.

        It is None for a gzipped file, whose length is not known until it has been read.
        """
        if isinstance(self._file, gzip.GzipFile):
            return None
        return (os.fstat(self._file.fileno()).st_size - self.header.size) // self.header.stride

    def mapped_frames(self) -> Iterator[tuple[list[Stamp], NDArray[Any], NDArray[np.int64]]]:
        """Yield runs of frames without copying them: their stamps, flat data, and where
        each starts in it. It may stop at any point, and leave the rest to `frames`."""
        header = self.header
        description = header.description
        if header.size % description.sample_bytes:  # the samples would not be aligned
            return
        fitting = _WINDOW_BYTES // header.stride // 4 * 4  # the sums take four frames at a time
        run = min(max(fitting, 1), _WINDOW_FRAMES)
        total = self.whole_frames or 0
        for first in range(0, total, run):
            base, lead = divmod(header.size + first * header.stride, mmap.PAGESIZE)
            heads = lead + np.arange(min(run, total - first)) * header.stride
            try:
                size, offset = int(heads[-1]) + header.stride, base * mmap.PAGESIZE
                window = mmap.mmap(self._file.fileno(), size, prot=mmap.PROT_READ, offset=offset)
            except (OSError, ValueError):
                return
            data = np.frombuffer(window, description.dtype)
            if not _read_in(data):
                return
            size = header.frame_header.size
            stamps = [self._stamp(n, window[at : at + size]) for n, at in enumerate(heads, first)]
            starts = (heads + header.frame_header.size) // description.sample_bytes
            yield stamps, data, starts

    def frames(self, first: int = 0) -> Iterator[tuple[Stamp, NDArray[Any]]]:
        """Yield whole frames, each in the same array as the one before."""
        header = self.header
        description = header.description
        pixels = np.empty(description.shape, description.dtype)
        try:
            self._file.seek(header.size + first * header.stride)
            while True:
                head = self._file.read(header.frame_header.size)
                if not head:
                    return
                if (
                    self._file.readinto(pixels.reshape(-1).view(np.uint8).data)
                    < description.frame_bytes
                ):
                    raise EOFError
                yield self._stamp(first, head), pixels
                first += 1
        except EOFError:
            self.cut_short = True
        except (zlib.error, gzip.BadGzipFile) as error:
            raise NamedFileError(f"{self.path}: damaged gzip data: {error}") from None

    def stamp_of(self, index: int) -> Stamp:
        """Read the stamp of one of the `whole_frames`."""
        head = bytearray(self.header.frame_header.size)
        self._read_at(index * self.header.stride, memoryview(head))
        return self._stamp(index, bytes(head))

    def read_frame_into(self, index: int, pixels: NDArray[Any]) -> None:
        """Read one of the `whole_frames` into a contiguous array of its size."""
        offset = index * self.header.stride + self.header.frame_header.size
        self._read_at(offset, pixels.data.cast("B"))

    def _read_at(self, offset: int, place: memoryview) -> None:
        if os.preadv(self._file.fileno(), [place], self.header.size + offset) < len(place):
            raise NamedFileError(f"{self.path}: it has become shorter while it was being read")

    def _stamp(self, index: int, head: bytes) -> Stamp:
        header = self.header
        seconds, micros, shutter_s, gain_db, encoding, length = header.frame_header.unpack_from(
            head
        )
        if (encoding, length) != (
            0,
            header.description.frame_bytes,
        ) or seconds + micros / 1e6 >= 2**32:
            raise NamedFileError(f"{self.path}: the header of frame {index + 1} is damaged")
        codes = header.number("cameraShutter"), header.number("cameraGain")
        return Stamp(index, seconds + micros / 1e6, shutter_s, gain_db, *codes)

    def _read_header(self) -> RawHeader:
        if self._file.readline(_MAX_LINE_BYTES).strip() != MAGIC:
            raise NamedFileError(
                f"{self.path}: not a raw file: it does not begin {MAGIC.decode()!r}"
            )
        fields: dict[str, str] = {}
        lines: dict[str, int] = {}
        for number in range(2, MAX_HEADER_LINES + 2):
            line = self._file.readline(_MAX_LINE_BYTES).decode(errors="replace").strip()
            if line == "end":
                break
            name = line.replace(";", ":").partition(":")[0]
            fields[name.strip()] = line[len(name) + 1 :].strip()
            lines[name.strip()] = number
        else:
            raise NamedFileError(
                f"{self.path}: the header has no 'end' in {MAX_HEADER_LINES} lines"
            )
        description = _HeaderFields(self.path, fields, lines).description()
        size = self._file.tell()
        head = self._file.read(WIDE_FRAME_HEADER.size)
        return RawHeader(fields, description, size, _frame_header_form(head, description))


def _read_in(mapped: NDArray[Any]) -> bool:
    """Read a whole mapping now, so that a bad disk gives False here, and not SIGBUS later.

    `mmap.madvise` would hold the GIL for as long as the disk takes.
    """
    address, size = ctypes.c_void_p(mapped.ctypes.data), ctypes.c_size_t(mapped.nbytes)
    return not _LIBC.madvise(address, size, _MADV_POPULATE_READ)


def _frame_header_form(head: bytes, description: Description) -> struct.Struct:
    """Tell from the first frame's header whether their integers have 32 or 64 bits."""
    if len(head) < WIDE_FRAME_HEADER.size:
        return FRAME_HEADER
    *_, encoding, length = FRAME_HEADER.unpack_from(head)
    if encoding == 0 and length == description.frame_bytes:
        return FRAME_HEADER
    return WIDE_FRAME_HEADER


@dataclass(frozen=True)
class _HeaderFields:
    """A text header's values and their line numbers, both by name, not yet checked."""

    path: Path
    fields: dict[str, str]
    lines: dict[str, int]

    def description(self) -> Description:
        width = self._number("cameraX", "cameraWidth", low=1)
        height = self._number("cameraY", "cameraHeight", low=1)
        length = self._number("bufferLength", low=1, high=MAX_FRAME_BYTES)
        depth, rest = divmod(length, width * height)
        pixel_format = self._pixel_format(depth)
        if rest or pixel_format is None or min(width, height) < _MIN_SIDE:
            raise self._error(f"frames of {width}x{height} cannot be {length} bytes")
        order = self.fields.get("rawOrder", "").upper()
        if order not in BAYER_ORDERS or not pixel_format.startswith("mono"):
            order = NOT_BAYER
        description = Description(
            self.fields.get("cameraName", ""),
            width,
            height,
            pixel_format,
            order,
            left=self._number("cameraLeft"),
            top=self._number("cameraTop"),
            full_width=self._number("maxX"),
            full_height=self._number("maxY"),
        )
        full_width, full_height = description.full_size
        if full_width * full_height * depth > MAX_FRAME_BYTES:
            raise self._error(f"a sensor of {full_width}x{full_height} is past the limit")
        if pixel_format == "yuv422" and width % 2:
            raise self._error("YUV422 frames need an even width")
        return description

    def _pixel_format(self, depth: int) -> PixelFormat | None:
        """Return the declared one if it has `depth` bytes a pixel, and otherwise the usual one."""
        if "cameraFormat" in self.fields:
            code = self._number("cameraFormat")
            for name, layout in FORMATS.items():
                if layout.hotm_code == code and Description("", 1, 1, name).frame_bytes == depth:
                    return name
        return _BY_DEPTH.get(depth)

    def _number(self, *names: str, low: int = 0, high: int = MAX_SIDE) -> int:
        """Return the first of `names` that is not zero. With `low` 1, there must be one."""
        for name in names:
            try:
                value = int(float(self.fields.get(name, "0")))
            except (ValueError, OverflowError):
                value = -1
            if not 0 <= value <= high:
                where = f"{self.path}:{self.lines[name]}"
                raise NamedFileError(f"{where}: {name} must be a number from {low} to {high}")
            if value:
                return value
        if low:
            raise self._error(f"the header gives no {names[-1]}")
        return 0

    def _error(self, problem: str) -> NamedFileError:
        return NamedFileError(f"{self.path}: {problem}")
