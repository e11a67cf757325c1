"""Writing FITS images and cubes, with checksums, whatever text their headers hold."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import fitsio
import numpy as np
from numpy.typing import NDArray

from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.fits_keys import Card
from pixelyard.protocol.text import ascii_text

TIME_ROW = np.dtype([("SCAN", "i8"), ("UTC", "f8"), ("CLOCK", "i8"), ("EXPTIME", "f8")])
_SPARE_CARDS = 36
_CHUNK_BYTES = 1 << 20


@dataclass
class Hdu:
    data: NDArray[Any] | None
    cards: list[Card] = field(default_factory=list)
    name: str = ""
    version: int = 1


def _write_cards(hdu: Any, cards: Iterable[Card]) -> None:
    declared_long = False
    for card in cards:
        value, comment = card.value, ascii_text(card.comment)
        room = 47
        if isinstance(value, str):
            value = ascii_text(value)
            if card.key in ("COMMENT", "HISTORY"):
                (hdu.write_comment if card.key == "COMMENT" else hdu.write_history)(value)
                continue
            width = len(value) + value.count("'")
            if width > 68 and not declared_long:
                hdu.write_key("LONGSTRN", "OGIP 1.0", "long strings go on in CONTINUE cards")
                declared_long = True
            room = min(room, 65 - width) if width <= 68 else room
        hdu.write_key(card.key, value, comment[: max(room, 0)])


@contextmanager
def _creating(path: Path) -> Iterator[Any]:
    # Through the directory's descriptor: cfitsio reads brackets in a path as instructions.
    directory = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
    try:
        path.unlink(missing_ok=True)
        with fitsio.FITS(f"/proc/self/fd/{directory}/{path.name}", "rw") as fits:
            yield fits
    except OSError as error:
        if error.errno:
            raise
        if shutil.disk_usage(path.parent).free < _CHUNK_BYTES:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path.parent)) from None
        reason = str(error).splitlines()[0]
        raise OSError(errno.EIO, f"cannot write FITS: {reason}", str(path.parent)) from None
    finally:
        os.close(directory)


def _append(fits: Any, hdu: Hdu) -> None:
    if hdu.data is None and len(fits):
        fits.create_image_hdu(dims=[0], dtype="u1", extname=hdu.name, extver=hdu.version)
    else:
        version = hdu.version if hdu.name else None
        reserve = [{"name": "COMMENT", "value": ""}] * (len(hdu.cards) + 8)
        fits.create_image_hdu(hdu.data, extname=hdu.name or None, extver=version, header=reserve)
    _write_cards(fits[-1], hdu.cards)
    if hdu.data is not None:
        fits[-1].write(hdu.data)
    fits[-1].write_checksum()


def _check_complete(path: Path, least_bytes: int) -> None:
    """cfitsio buffers its last blocks, and its wrapper does not report a failure to flush them."""
    size = path.stat().st_size
    if size < least_bytes or size % 2880:
        raise OSError(errno.ENOSPC, "the file was cut short; is the disk full?", str(path.parent))


def write_fits(path: Path, hdus: list[Hdu]) -> None:
    """Write a new file. `path` must have a plain file name, such as `part_name` gives."""
    with _creating(path) as fits:
        for hdu in hdus:
            _append(fits, hdu)
        end = fits[-1].get_offsets()["data_end"]
    _check_complete(path, end)


class CubeWriter:
    """A cube that grows plane by plane in constant memory, with a table of the planes' times."""

    def __init__(self, path: Path, cards: list[Card]) -> None:
        self.path = path
        self.planes = 0
        self._cards = cards
        self._pending: list[NDArray[Any]] = []
        self._form: tuple[object, object] | None = None
        self._stack = ExitStack()
        self._fits = self._stack.enter_context(_creating(path))
        self._times = self._stack.enter_context(tempfile.TemporaryFile(dir=path.parent))  # noqa: SIM115

    def add(self, plane: NDArray[Any], times: tuple[int, float, int, float]) -> None:
        self._form = self._form or (plane.shape, plane.dtype)
        if (plane.shape, plane.dtype) != self._form:
            raise CommandError("the planes of a cube must be alike in size and type")
        self._pending.append(plane)
        self._times.write(np.array([times], TIME_ROW).tobytes())
        if len(self._pending) * plane.nbytes >= _CHUNK_BYTES:
            self._flush()

    def finish(self, cards: list[Card], extra: list[Hdu]) -> None:
        with self._stack:
            self._flush()
            _write_cards(self._fits[0], cards)
            self._fits[0].write_checksum()
            self._fits.create_table_hdu(dtype=TIME_ROW, extname="TIMES", units=["", "s", "us", "s"])
            self._times.seek(0)
            while rows := self._times.read(_CHUNK_BYTES):
                self._fits[-1].append(np.frombuffer(rows, TIME_ROW).copy())
            self._fits[-1].write_checksum()
            for hdu in extra:
                _append(self._fits, hdu)
            end = self._fits[-1].get_offsets()["data_end"]
        _check_complete(self.path, end)

    def abandon(self) -> None:
        with suppress(OSError):
            self._stack.close()

    def _flush(self) -> None:
        if not self._pending:
            return
        block = self._pending[0][None] if len(self._pending) == 1 else np.stack(self._pending)
        if not self.planes:
            # Room for the header now saves moving the whole cube to make room later.
            reserve = [{"name": "COMMENT", "value": ""}] * (2 * len(self._cards) + _SPARE_CARDS)
            self._fits.create_image_hdu(block, header=reserve)
        self._fits[0].write(block, start=[self.planes] + [0] * (block.ndim - 1))
        self.planes += len(block)
        self._pending = []
