"""Reads that wait on disk, so that memory does not grow with their number."""

import errno
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.storage.durable import write_at


class ReadSpool:
    """Scans of one size and type, in a file with no name, which even a kill cannot leave behind.

    One thread may append to it. After that, any number may read it.
    """

    def __init__(self, directory: Path, pixels: int, dtype: np.dtype[Any]) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        self.pixels = pixels
        self._directory = directory
        self._dtype = dtype
        self._file = tempfile.TemporaryFile(buffering=0, dir=directory)  # noqa: SIM115
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def append(self, scan: NDArray[Any]) -> None:
        assert (scan.size, scan.dtype) == (self.pixels, self._dtype)
        try:
            write_at(self._file.fileno(), scan.view(np.uint8).data, self._offset(self._count, 0))
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._directory)) from None
        self._count += 1

    def scan(self, index: int) -> NDArray[Any]:
        scan = np.empty(self.pixels, self._dtype)
        self._read_into(scan, self._offset(index, 0))
        return scan

    def block(self, first_pixel: int, end_pixel: int) -> NDArray[Any]:
        """Return some pixels of every scan, as `block[scan, pixel]`."""
        block = np.empty((self._count, end_pixel - first_pixel), self._dtype)
        for index, row in enumerate(block):
            self._read_into(row, self._offset(index, first_pixel))
        return block

    def close(self) -> None:
        self._file.close()

    def _offset(self, index: int, pixel: int) -> int:
        return (index * self.pixels + pixel) * self._dtype.itemsize

    def _read_into(self, values: NDArray[Any], offset: int) -> None:
        if os.preadv(self._file.fileno(), [values.data], offset) != values.nbytes:
            raise OSError(errno.EIO, "spooled reads were cut short", str(self._directory))
