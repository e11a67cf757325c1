"""A FITS cube that grows in constant memory, and can be finished after a crash or a full disk.

cfitsio would write every plane twice to grow a file, so planes are appended plainly, with their
times in a file beside them. cfitsio then adds the header items and the tables.
"""

import math
import os
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.files.durable import write_at
from pixelyard.drivers.files.fits_checksum import BLANKS, seal, word_sum
from pixelyard.drivers.files.fits_write import BLOCK_BYTES, Hdu, append_hdu, editing, write_cards
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.fits_keys import Card

TIME_ROW = np.dtype(
    [("SCAN", "<i8"), ("UTC", "<f8"), ("CLOCK", "<i8"), ("EXPTIME", "<f8"), ("NCLIPPED", "<i8")]
)
_CHUNK_BYTES = 1 << 20

Row = tuple[int, float, int, float, int]


class CubeFile:
    """`header_cards` is the room kept for the header: more items would move the whole cube.

    Both files stay open until `remove`, so the planes outlive their names and their directory.
    """

    def __init__(self, path: Path, shape: tuple[int, ...], dtype: str, header_cards: int) -> None:
        self.path = path
        self._names = (path, path.with_suffix(".times.part"))
        with ExitStack() as opened:
            self._data, self._times = (
                opened.enter_context(open(name, "r+b", 0, opener=_create)).fileno()
                for name in self._names
            )
            self._opened = opened.pop_all()
        self._shape, self._dtype = shape, np.dtype(dtype)
        self._plane_bytes = math.prod(shape) * self._dtype.itemsize
        self._data_at = -(-header_cards * 80 // BLOCK_BYTES) * BLOCK_BYTES
        self._rows: list[Row] = []
        chunk = max(_CHUNK_BYTES // self._plane_bytes, 1)
        self._pending = np.empty((chunk, *shape), self._dtype.newbyteorder(">"))
        self._sum, self._summed_to = 0, self._data_at
        whole = max(os.fstat(self._data).st_size - self._data_at, 0) // self._plane_bytes
        self._planes = min(whole, os.fstat(self._times).st_size // TIME_ROW.itemsize)

    def __len__(self) -> int:
        return self._planes + len(self._rows)

    @property
    def content(self) -> Path:
        """Where to read the cube, whatever has become of `path`."""
        return Path(f"/proc/self/fd/{self._data}")

    def is_in(self, directory: Path) -> bool:
        with suppress(OSError):
            return self.path.parent == directory and self.path.samefile(self.content)
        return False

    def add(self, plane: NDArray[Any], row: Row) -> None:
        if (plane.shape, plane.dtype) != (self._shape, self._dtype):
            raise CommandError("the planes of a cube must be alike in size and type")
        if len(self._rows) == len(self._pending):
            self.flush()
        # FITS has no unsigned 16-bit type: it stores the value less BZERO.
        self._pending[len(self._rows)] = plane ^ 0x8000 if self._dtype == np.uint16 else plane
        self._rows.append(row)

    def flush(self) -> None:
        """Planes first, so that every time on disk has its plane."""
        if self._rows:
            planes, rows = self._pending[: len(self._rows)], np.array(self._rows, TIME_ROW)
            write_at(self._data, planes.reshape(-1).view(np.uint8).data, self._end)
            write_at(self._times, rows.tobytes(), self._planes * TIME_ROW.itemsize)
            self._planes, self._rows = len(self), []
            self._sum_to(self._end // 4 * 4)  # now, while it is still in the page cache

    def times(self) -> NDArray[Any]:
        self.flush()
        return np.memmap(f"/proc/self/fd/{self._times}", TIME_ROW, "r", shape=self._planes)

    def finish(self, cards: list[Card], extra: list[Hdu]) -> None:
        """It may be called again after a failure."""
        times = self.times()
        os.ftruncate(self._data, self._end)
        write_at(self._data, bytes(-self._end % BLOCK_BYTES), self._end)
        write_at(self._data, self._structure(), 0)
        self._sum_to(self._end // 4 * 4)
        last_word = word_sum(self.content, self._summed_to, self._end + -self._end % 4)
        with editing(self.content) as fits:
            write_cards(fits[0], [*cards, *BLANKS])
            fits.create_table_hdu(dtype=TIME_ROW, extname="TIMES", units=["", "s", "us", "s", ""])
            write_cards(fits[-1], BLANKS)
            step = _CHUNK_BYTES // TIME_ROW.itemsize
            for at in range(0, len(times), step):
                fits[-1].append(np.array(times[at : at + step]))
            image, table = fits[0].get_offsets(), fits[1].get_offsets()
            for hdu in extra:
                append_hdu(fits, hdu)
        seal(self.content, 0, image["data_start"], self._sum + last_word)
        table_sum = word_sum(self.content, table["data_start"], table["data_end"])
        seal(self.content, table["header_start"], table["data_start"], table_sum)

    def remove(self) -> None:
        self._opened.close()
        for path in self._names:
            path.unlink(missing_ok=True)

    @property
    def _end(self) -> int:
        return self._data_at + self._planes * self._plane_bytes

    def _sum_to(self, end: int) -> None:
        self._sum, self._summed_to = self._sum + word_sum(self.content, self._summed_to, end), end

    def _structure(self) -> bytes:
        axes = [*reversed(self._shape), self._planes]
        bits = 8 * self._dtype.itemsize * (-1 if self._dtype.kind == "f" else 1)
        items: dict[str, object] = {"SIMPLE": "T", "BITPIX": bits, "NAXIS": len(axes)}
        items |= {f"NAXIS{axis}": size for axis, size in enumerate(axes, 1)} | {"EXTEND": "T"}
        if self._dtype == np.uint16:
            items |= {"BZERO": 0x8000, "BSCALE": 1}
        text = "".join(f"{key:<8}= {value:>20}".ljust(80) for key, value in items.items())
        return (text.ljust(self._data_at - 80) + "END".ljust(80)).encode()


def _create(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_CREAT | os.O_NOFOLLOW, 0o666)
