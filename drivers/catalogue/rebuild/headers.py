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

from pixelyard.drivers.formats.text_files import open_regular
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.jobs.outputs import CameraHeader

# What a file that is damaged, or is not what it seems, may raise.
UNREADABLE = (
    OSError, EOFError, ValueError, KeyError, OverflowError, struct.error, zlib.error, FormatError
)  # fmt: skip
MAX_FITS_BLOCKS = 200

_GZIP = b"\x1f\x8b"
_FITS = b"SIMPLE  ="
_FITS_BLOCK_BYTES = 2880
_FITS_CARD_BYTES = 80
_FITS_LAYOUT_KEYS = {"END", "DHSVERS", "BITPIX", "NAXIS", "NAXIS1", "NAXIS2", "NAXIS3"}

Cards = dict[str, str]


@dataclass(frozen=True)
class FitsHeaders:
    """`channels` has the headers of a DHS dataset's images, by the number of their array."""

    primary: Cards
    channels: dict[int, Cards]


def read_header(path: Path) -> CameraHeader | FitsHeaders | None:
    """By the file's first bytes, since a collection may have any name. None for any other file."""
    with _opened(path) as (file, size):
        if file.read(len(_FITS)) == _FITS:
            file.seek(0)
            return _fits_headers(file)
        from pixelyard.drivers.sinks.registry import COLLECTION_SINKS  # it loads NumPy

        for sink in COLLECTION_SINKS:
            file.seek(0)
            if header := sink.read_header(path, file, size):
                return header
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
