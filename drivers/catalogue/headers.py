"""The few facts that a rebuild needs from a data file's header. No pixels are read."""

import gzip
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, cast

from pixelyard.drivers.files.text_files import open_regular
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.jobs import JobKind

# What a file that is damaged, or is not what it seems, may raise.
UNREADABLE = (
    OSError, EOFError, ValueError, KeyError, OverflowError, struct.error, zlib.error, FormatError
)  # fmt: skip
MAX_ZIPPED_NETCDF_BYTES = 256 << 20
MAX_FITS_BLOCKS = 200

_GZIP = b"\x1f\x8b"
_RAW = b"AIII rawfile"
_RAS = b"\x59\xa6\x6a\x95"
_NETCDF = (b"\x89HDF", b"CDF")
_FITS = b"SIMPLE  ="
_RAW_HEADER_BYTES = 16384
_RAW_FRAME_HEADER_BYTES = 32
_RAS_ROWS_AT = 800
_RAS_HEADER_ROWS = 8
_FITS_BLOCK_BYTES = 2880
_FITS_CARD_BYTES = 80
_FITS_LAYOUT_KEYS = {"END", "DHSVERS", "BITPIX", "NAXIS", "NAXIS1", "NAXIS2", "NAXIS3"}

Cards = dict[str, str]


@dataclass(frozen=True)
class CameraHeader:
    """`frames` is what the header says, and `whole_frames` how many of them the file holds."""

    kind: JobKind
    camera: int
    start_s: float
    frames: int
    whole_frames: int


@dataclass(frozen=True)
class FitsHeaders:
    """`channels` has the headers of a DHS dataset's images, by the number of their array."""

    primary: Cards
    channels: dict[int, Cards]


def read_header(path: Path) -> CameraHeader | FitsHeaders | None:
    """By the file's first bytes, since a collection may have any name. None for any other file."""
    with _opened(path) as (file, size):
        start = file.read(len(_RAW))
        file.seek(0)
        if start.startswith(_RAW):
            return _raw_header(file, size)
        if start.startswith(_RAS):
            return _ras_header(file, size)
        if start.startswith(_NETCDF) and ".nc" in path.name.lower():
            return _netcdf_header(path, file, size)
        if start.startswith(_FITS):
            return _fits_headers(file)
    return None


def read_fits_headers(path: Path, keys: frozenset[str]) -> FitsHeaders:
    """Only `keys`, and the items that give the file's layout, which is quicker than all."""
    with open_regular(path) as file:
        return _fits_headers(file, {key.ljust(8) for key in keys | _FITS_LAYOUT_KEYS})


@contextmanager
def _opened(path: Path) -> Iterator[tuple[BinaryIO, int | None]]:
    """The file and its size, which is not known if it is gzipped."""
    with open_regular(path) as file:
        is_zipped = file.read(len(_GZIP)) == _GZIP
        file.seek(0)
        if is_zipped:
            with gzip.open(file) as unzipped:
                yield cast(BinaryIO, unzipped), None
        else:
            yield file, os.fstat(file.fileno()).st_size


def _raw_header(file: BinaryIO, size: int | None) -> CameraHeader:
    text, end, _ = file.read(_RAW_HEADER_BYTES).partition(b"\nend\n")
    fields = {}
    for line in text.decode(errors="replace").splitlines():
        name, _, value = line.partition(":")
        fields[name] = value
    frames = whole_frames = int(fields["frameCount"])
    if size is not None:
        stride = _RAW_FRAME_HEADER_BYTES + abs(int(fields["bufferLength"]))
        whole_frames = min(frames, (size - len(text + end)) // stride)
    camera = int(fields["cameraNumber"])
    return CameraHeader("raw", camera, float(fields["begin"]), frames, whole_frames)


def _ras_header(file: BinaryIO, size: int | None) -> CameraHeader:
    _, width, height = struct.unpack_from(">3I", file.read(_RAS_ROWS_AT))
    start_s, camera, _, _, version = struct.unpack("<I4B", file.read(8))
    if not width or not 0 < version < 16:
        raise FormatError("a Sun rasterfile, but not a stack")
    lines = whole_lines = height - _RAS_HEADER_ROWS
    if size is not None:
        whole_lines = min(lines, (size - _RAS_ROWS_AT) // width - _RAS_HEADER_ROWS)
    return CameraHeader("stack", camera, float(start_s), lines, max(whole_lines, 0))


def _netcdf_header(path: Path, file: BinaryIO, size: int | None) -> CameraHeader:
    memory = None
    if size is None:
        memory = file.read(MAX_ZIPPED_NETCDF_BYTES)
    try:
        import netCDF4  # an extra, which loads numpy

        with netCDF4.Dataset(path, memory=memory) as stack:
            camera, start_s, lines = map(stack.getncattr, ("camera", "when", "lines"))
        return CameraHeader("stack", int(camera), float(start_s), int(lines), int(lines))
    except (ImportError, AttributeError, RuntimeError, TypeError) as error:
        raise FormatError(f"{path}: {error}") from None


def _fits_headers(file: BinaryIO, padded_keys: set[str] | None = None) -> FitsHeaders:
    primary = _fits_cards(file, padded_keys)
    channels = {}
    if "DHSVERS" in primary:
        for number in (1, 2):
            cards = _fits_cards(file, padded_keys)
            size = _fits_data_bytes(cards)
            if size:
                channels[number] = cards
            file.seek(size + -size % _FITS_BLOCK_BYTES, os.SEEK_CUR)
    return FitsHeaders(primary, channels)


def _fits_cards(file: BinaryIO, padded_keys: set[str] | None) -> Cards:
    cards: Cards = {}
    for _ in range(MAX_FITS_BLOCKS):
        block = file.read(_FITS_BLOCK_BYTES).decode("latin-1")
        for at in range(0, len(block), _FITS_CARD_BYTES):
            if padded_keys and block[at : at + 8] not in padded_keys:
                continue
            card = block[at : at + _FITS_CARD_BYTES]
            key, value = card[:8].strip(), card[10:].strip()
            if key == "END":
                return cards
            if value.startswith("'"):
                cards[key] = value[1:].partition("'")[0].strip()
            else:
                cards[key] = value.partition("/")[0].strip()
    raise FormatError("a FITS header with no end")


def _fits_data_bytes(cards: Cards) -> int:
    axes = int(cards["NAXIS"])
    size = abs(int(cards["BITPIX"])) // 8 if axes else 0
    for axis in range(1, axes + 1):
        size *= int(cards[f"NAXIS{axis}"])
    return size
