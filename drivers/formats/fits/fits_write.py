"""Writing FITS images, with checksums, whatever text their headers hold."""

import errno
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import fitsio
from numpy.typing import NDArray

from pixelyard.drivers.formats.reads.header import BLOCK_BYTES
from pixelyard.drivers.storage.durable import write_at
from pixelyard.protocol.array.fits_keys import Card, is_long
from pixelyard.protocol.text import ascii_text

_NEARLY_FULL_BYTES = 1 << 20
# What fits in the 80 characters of a card.
_KEY_COLUMNS = 8
_MAX_STRING = 68
_MAX_COMMENT = 47
_MAX_STRING_AND_COMMENT = 65


@dataclass
class Hdu:
    """One image and its header. With no `data`, it is the header alone."""

    data: NDArray[Any] | None
    cards: list[Card] = field(default_factory=list)
    name: str = ""
    version: int = 1


def write_cards(hdu: Any, cards: Iterable[Card]) -> None:
    """Write items into a fitsio HDU, in ASCII, with each comment cut to fit its card."""
    declared_long = False
    for card in cards:
        key, value, comment = card.key, card.value, ascii_text(card.comment)
        extra = 0  # the columns that a long keyword takes from the value and comment
        if is_long(key):
            key = f"HIERARCH {key}"
            extra = len(key) + 1 - _KEY_COLUMNS
        room = _MAX_COMMENT - extra
        if isinstance(value, str):
            value = ascii_text(value)
            if key == "COMMENT":
                hdu.write_comment(value)
                continue
            if key == "HISTORY":
                hdu.write_history(value)
                continue
            width = extra + len(value) + value.count("'")
            if width <= _MAX_STRING:
                room = min(room, _MAX_STRING_AND_COMMENT - width)
            elif not declared_long:
                hdu.write_key("LONGSTRN", "OGIP 1.0", "long strings go on in CONTINUE cards")
                declared_long = True
        hdu.write_key(key, value, comment[: max(room, 0)])


@contextmanager
def editing(path: Path) -> Iterator[Any]:
    """Open or create a FITS file. Any failure to write it is an OSError with an errno."""
    # Through the directory's descriptor: cfitsio reads brackets in a path as instructions.
    directory = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
    try:
        with fitsio.FITS(f"/proc/self/fd/{directory}/{path.name}", "rw") as fits:
            yield fits
            end = fits[-1].get_offsets()["data_end"]
        _check_complete(path, end)
    except OSError as error:
        if error.errno:
            raise
        existing = path if path.exists() else path.parent
        if shutil.disk_usage(existing).free < _NEARLY_FULL_BYTES:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), _place(path)) from None
        reason = str(error).splitlines()[0]
        raise OSError(errno.EIO, f"cannot write FITS: {reason}", _place(path)) from None
    finally:
        os.close(directory)


def append_hdu(fits: Any, hdu: Hdu) -> None:
    """Add an HDU, with its checksums, to an open fitsio file."""
    if hdu.data is None and len(fits):
        fits.create_image_hdu(dims=[0], dtype="u1", extname=hdu.name, extver=hdu.version)
    else:
        version = hdu.version if hdu.name else None
        reserve = [{"name": "COMMENT", "value": ""}] * (len(hdu.cards) + 8)
        fits.create_image_hdu(hdu.data, extname=hdu.name or None, extver=version, header=reserve)
    write_cards(fits[-1], hdu.cards)
    if hdu.data is not None:
        fits[-1].write(hdu.data)
    fits[-1].write_checksum()


def _check_complete(path: Path, least_bytes: int) -> None:
    """Raise if the file is shorter than it should be.

    cfitsio buffers its last blocks, and its wrapper does not report a failure to flush them.
    """
    size = path.stat().st_size
    if size < least_bytes or size % BLOCK_BYTES:
        raise OSError(errno.ENOSPC, "the file was cut short; is the disk full?", _place(path))


def _place(path: Path) -> str:
    """Return the directory to name in an error. `path` may be a descriptor's, under /proc."""
    return str(path.resolve().parent)


def write_fits(path: Path, hdus: list[Hdu]) -> None:
    """Write a whole FITS file.

    It is made in memory, since cfitsio would hold the GIL while a disk kept it waiting.
    """
    with fitsio.FITS("mem://", "rw") as fits:
        for hdu in hdus:
            append_hdu(fits, hdu)
        data = fits.read_raw()
    with open(path, "wb", buffering=0) as file:
        write_at(file.fileno(), data, 0)
