"""An open FITS file: packed or not, tile-compressed or not, with stray bytes or without."""

import bz2
import gzip
import math
import os
import shutil
import tempfile
import zlib
from pathlib import Path
from typing import Any, BinaryIO, Self

import fitsio
import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.formats.reads.header import FILE_START
from pixelyard.drivers.formats.reads.layout import Unit, find_layout, unit_label
from pixelyard.drivers.formats.reads.pixels import Pixels
from pixelyard.drivers.formats.text_files import open_regular
from pixelyard.protocol.errors import FormatError

GZIP_START, BZIP2_START = b"\x1f\x8b", b"BZh"
_FITSIO_ERRORS = (OSError, ValueError, IndexError, RuntimeError, MemoryError)


class FitsFile:
    """An open FITS file.

    It owns the descriptor, and an unpacked temporary copy if the file is of gzip or bzip2.

    `units` may end early: call `check_whole` before trusting them. `version` differs between two
    openings if the file was changed in between.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._fits: Any = None
        self._file = open_regular(path)
        try:
            status = os.fstat(self._file.fileno())
            self.version = (status.st_size, status.st_mtime_ns)
            if self._starts_with(GZIP_START):
                self._unpack("gzip", gzip.GzipFile(fileobj=self._file))
            elif self._starts_with(BZIP2_START):
                self._unpack("bzip2", bz2.BZ2File(self._file))
            if not self._starts_with(FILE_START):
                raise FormatError(f"{path}: not a FITS file")
            self._layout = find_layout(self._file.fileno())
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def units(self) -> list[Unit]:
        return self._layout.units

    def check_whole(self) -> None:
        """Raise FormatError if any HDU is cut short or has a damaged header."""
        if self._layout.damage:
            raise FormatError(f"{self.path}: {self._layout.damage}")

    def read_plane(self, pixels: Pixels, index: int, axes: int = 2) -> NDArray[Any]:
        """Read plane `index` of an image, a plane being its last `axes` axes."""
        shape = pixels.dims[-axes:]
        if not 0 <= index < math.prod(pixels.dims[:-axes]):
            raise IndexError(index)
        try:
            if pixels.is_tiled:
                stored = self._read_tiles(pixels, index, axes)
            else:
                length = math.prod(shape) * pixels.stored.itemsize
                data = os.pread(self._file.fileno(), length, pixels.data_at + index * length)
                stored = np.frombuffer(data, pixels.stored)
            stored = stored.reshape(shape)
        except _FITSIO_ERRORS:
            place = f"plane {index + 1} of {unit_label(pixels.unit_index)}"
            raise FormatError(f"{self.path}: cut short or damaged in {place}") from None
        return pixels.values(stored)

    def read_column(self, table: Unit, name: str) -> NDArray[np.float64]:
        """Read a table's column of numbers, one to a row."""
        try:
            column = self._opened_by_fitsio()[table.index].read_column(name)
            return np.array(column, np.float64).reshape(len(column))
        except (*_FITSIO_ERRORS, TypeError):
            problem = f"column {name} of {table.name} does not hold one number in each row"
            raise FormatError(f"{self.path}: {problem}") from None

    def close(self) -> None:
        if self._fits is not None:
            self._fits.close()
            self._fits = None
        self._file.close()

    def _starts_with(self, mark: bytes) -> bool:
        return os.pread(self._file.fileno(), len(mark), 0) == mark

    def _unpack(self, packing: str, unpacked: gzip.GzipFile | bz2.BZ2File) -> None:
        """Unpack into a temporary file, since cfitsio would hold the whole file in memory."""
        with self._file, unpacked:
            try:
                self._file = _temporary_file()
                self._file.write(unpacked.read(len(FILE_START)))
                self._file.flush()
                if self._starts_with(FILE_START):
                    shutil.copyfileobj(unpacked, self._file)
                    self._file.flush()
            except (EOFError, zlib.error, OSError) as error:
                problem = f"its {packing} stream is cut short or damaged"
                if isinstance(error, OSError) and error.errno:  # bad data has no number
                    problem = f"cannot be unpacked in {tempfile.gettempdir()}: {error.strerror}"
                raise FormatError(f"{self.path}: {problem}") from None

    def _read_tiles(self, pixels: Pixels, index: int, axes: int) -> NDArray[Any]:
        hdu = self._opened_by_fitsio()[pixels.unit_index]
        hdu.ignore_scaling = True
        position = np.unravel_index(index, (1, *pixels.dims[:-axes]))[1:]
        leading = [slice(int(at), int(at) + 1) for at in position]
        stored: NDArray[Any] = hdu[(*leading, *[slice(0, n) for n in pixels.dims[-axes:]])]
        return stored

    def _opened_by_fitsio(self) -> Any:
        if self._fits is None:
            if os.fstat(self._file.fileno()).st_size != self._layout.end:
                self._copy_without_stray_bytes()
            # By descriptor, because cfitsio reads brackets and more in a name as instructions.
            self._fits = fitsio.FITS(f"/proc/self/fd/{self._file.fileno()}")
        return self._fits

    def _copy_without_stray_bytes(self) -> None:
        """Switch to a copy that ends exactly where its last block does, as cfitsio requires."""
        with self._file as original:
            self._file = _temporary_file()
            original.seek(0)
            shutil.copyfileobj(original, self._file)
            self._file.truncate(self._layout.end)


def _temporary_file() -> BinaryIO:
    return tempfile.TemporaryFile()
