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

from pixelyard.drivers.formats.reads import header as fits
from pixelyard.drivers.formats.text_files import open_regular
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.jobs.outputs import CameraHeader

# What a file that is damaged, or is not what it seems, may raise.
UNREADABLE = (
    OSError, EOFError, ValueError, KeyError, OverflowError, struct.error, zlib.error, FormatError
)  # fmt: skip

_GZIP = b"\x1f\x8b"
_FITS_LAYOUT_KEYS = {"DHSVERS", "BITPIX", "NAXIS", "NAXIS1", "NAXIS2", "NAXIS3"}


@dataclass(frozen=True)
class FitsHeaders:
    """The headers of a FITS file.

    `channels` has the headers of a DHS dataset's images, by the number of their array.
    """

    primary: fits.Header
    channels: dict[int, fits.Header]


def read_header(path: Path) -> CameraHeader | FitsHeaders | None:
    """Read the header of a FITS file or of a collection, or return None for any other file.

    The format is told by the file's first bytes, since a collection may have any name.
    """
    with _opened(path) as (file, size):
        if file.read(len(fits.FILE_START)) == fits.FILE_START:
            file.seek(0)
            return _fits_headers(file)
        from pixelyard.drivers.sinks.registry import COLLECTION_SINKS  # it loads NumPy

        for sink in COLLECTION_SINKS:
            file.seek(0)
            if header := sink.read_header(path, file, size):
                return header
    return None


def read_fits_headers(path: Path, keys: frozenset[str]) -> FitsHeaders:
    """Read only `keys` and the items that give the file's layout, which is quicker than all."""
    with open_regular(path) as file:
        return _fits_headers(file, keys | _FITS_LAYOUT_KEYS)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[BinaryIO, int | None]]:
    """Open a file, gzipped or not, and give its size, which is None if it is gzipped."""
    with open_regular(path) as file:
        is_zipped = file.read(len(_GZIP)) == _GZIP
        file.seek(0)
        if is_zipped:
            with gzip.open(file) as unzipped:
                yield cast(BinaryIO, unzipped), None
        else:
            yield file, os.fstat(file.fileno()).st_size


def _fits_headers(file: BinaryIO, keys: frozenset[str] = frozenset()) -> FitsHeaders:
    primary = fits.read_header(file.read, "the primary HDU", keys)
    channels = {}
    if "DHSVERS" in primary:
        for number in (1, 2):
            label = f"extension {number}"
            header = fits.read_header(file.read, label, keys)
            size = fits.data_bytes(header, label)
            if size:
                channels[number] = header
            file.seek(size + -size % fits.BLOCK_BYTES, os.SEEK_CUR)
    return FitsHeaders(primary, channels)
