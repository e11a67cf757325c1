"""A FITS cube that grows in constant memory, and can be finished after a crash or a full disk.

cfitsio would write every plane twice to grow a file, so planes are appended plainly, with their
times in a file beside them. cfitsio then adds the header items and the tables.
"""

import math
import os
import zlib
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.formats.fits.cube_flags import CubeFlags, flags_path
from pixelyard.drivers.formats.fits.fits_checksum import BLANKS, seal, word_sum
from pixelyard.drivers.formats.fits.fits_write import Hdu, append_hdu, editing, write_cards
from pixelyard.drivers.formats.reads.header import BLOCK_BYTES
from pixelyard.drivers.storage.durable import remove_if_possible, sync, write_at
from pixelyard.drivers.storage.lanes import note_progress
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.text import ascii_text

TIME_ROW = np.dtype(
    [("SCAN", "<i8"), ("UTC", "<f8"), ("CLOCK", "<i8"), ("EXPTIME", "<f8"), ("NCLIPPED", "<i8")]
)
# In the file of times. A released cube's NCLIPPED has 64 bits, so its CRC reads as 0: unknown.
_STORED_ROW = np.dtype([*TIME_ROW.descr[:-1], ("NCLIPPED", "<u4"), ("CRC", "<u4")])
_COLUMNS = list(TIME_ROW.names or ())
_CHUNK_BYTES = 1 << 20
_SPARE_CARDS = 72

Row = tuple[int, float, int, float, int]


def header_room(cards: list[Card]) -> int:
    """Return how many cards to keep free for a header.

    The sum must not change: it locates the planes of a cube that a release left unfinished.
    """
    return sum(1 + len(ascii_text(str(card.value))) // 30 for card in cards) + _SPARE_CARDS


def _times_path(path: Path) -> Path:
    return path.with_suffix(".times.part")


def remove_cube(path: Path) -> None:
    """Remove an unfinished cube, with its files of times and flags."""
    remove_if_possible(path)
    remove_if_possible(_times_path(path))
    remove_if_possible(flags_path(path))


class CubeFile:
    """A cube that is being filled, and the file of its planes' times.

    `header_cards` is the room kept for the header: more items would move the whole cube. Both files
    stay open until `close`, so the planes outlive their names and their directory.

    With `must_exist`, an earlier process's cube is taken over, read-only if it cannot be written.
    Its `damaged` planes are left out.
    """

    def __init__(
        self,
        path: Path,
        shape: tuple[int, ...],
        dtype: str,
        header_cards: int,
        must_exist: bool = False,
    ) -> None:
        self.path = path
        self._times_path = _times_path(path)
        self._is_read_only = False
        with ExitStack() as opened:
            self._data = self._open(path, must_exist, opened)
            self._times = self._open(self._times_path, must_exist, opened)
            self._opened = opened.pop_all()
        self._shape, self._dtype = shape, np.dtype(dtype)
        self._plane_bytes = math.prod(shape) * self._dtype.itemsize
        self._data_at = -(-header_cards * 80 // BLOCK_BYTES) * BLOCK_BYTES
        self._rows: list[Row] = []
        chunk = max(_CHUNK_BYTES // self._plane_bytes, 1)
        self._pending = np.empty((chunk, *shape), self._dtype.newbyteorder(">"))
        self._sum, self._summed_to = 0, self._data_at
        whole = max(os.fstat(self._data).st_size - self._data_at, 0) // self._plane_bytes
        self._planes = min(whole, os.fstat(self._times).st_size // _STORED_ROW.itemsize)
        self.flags = CubeFlags(path, shape, is_resumed=must_exist)
        self.damaged: list[int] = []
        if self._planes:
            self._find_damage()

    def __len__(self) -> int:
        return self._planes - len(self.damaged) + len(self._rows)

    @property
    def content(self) -> Path:
        """A path by which to read the cube, whatever has become of `path`."""
        return Path(f"/proc/self/fd/{self._data}")

    def can_finish_in_place(self) -> bool:
        """Whether the file is writable, undamaged and still under its name."""
        if self._is_read_only or self.damaged:
            return False
        with suppress(OSError):
            return self.path.samefile(self.content)
        return False

    def sync(self) -> None:
        """Make what has been flushed durable. Any thread may call this."""
        sync(self.path)
        sync(self._times_path)
        self.flags.sync()

    def copy_to(self, other: "CubeFile") -> None:
        """Give an empty cube of the same form every good plane. This one is only read.

        A write that had hung may go on meanwhile. The copy then has the planes up to some point.
        """
        stored = self._planes
        waiting = list(zip(self._pending.copy(), self._rows, strict=False))
        if self._planes != stored:
            waiting = []
        damaged = set(self.damaged)
        for number in range(stored):
            if number not in damaged:
                other._add_stored(self._stored_plane(number), self._stored_row(number))
        for plane, row in waiting:
            other._add_stored(plane, row)

    def add(self, plane: NDArray[Any], row: Row) -> None:
        if (plane.shape, plane.dtype) != (self._shape, self._dtype):
            raise CommandError("the planes of a cube must be alike in size and type")
        if self._dtype == np.uint16:  # FITS has no such type: it stores the value less BZERO
            plane = plane ^ 0x8000
        self._add_stored(plane, row)

    def flush(self) -> None:
        """Write the waiting planes, and then their times, so that every time has its plane."""
        if self._rows:
            planes = self._pending[: len(self._rows)]
            pairs = zip(self._rows, planes, strict=True)
            rows = np.array([(*row, zlib.crc32(plane)) for row, plane in pairs], _STORED_ROW)
            write_at(self._data, planes.reshape(-1).view(np.uint8).data, self._end)
            write_at(self._times, rows.tobytes(), self._planes * _STORED_ROW.itemsize)
            self._planes, self._rows = self._planes + len(self._rows), []
            self._sum_to(self._end // 4 * 4)  # now, while it is still in the page cache

    def times(self) -> NDArray[Any]:
        """Flush, and return the stored row of each plane."""
        self.flush()
        return np.memmap(f"/proc/self/fd/{self._times}", _STORED_ROW, "r", shape=self._planes)

    def finish(self, cards: list[Card], extra: list[Hdu]) -> None:
        """Add the header, the table TIMES, the `extra` HDUs and the checksums.

        It may be called again after a failure.
        """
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
                fits[-1].append(np.array(times[_COLUMNS][at : at + step], TIME_ROW))
            image, table = fits[0].get_offsets(), fits[1].get_offsets()
            for hdu in extra:
                append_hdu(fits, hdu)
        seal(self.content, 0, image["data_start"], self._sum + last_word)
        table_sum = word_sum(self.content, table["data_start"], table["data_end"])
        seal(self.content, table["header_start"], table["data_start"], table_sum)

    def close(self, keep_planes: bool = False) -> None:
        """Close both files.

        With `keep_planes`, the file of times is removed: a finished cube needs none.
        """
        self._opened.close()
        if keep_planes:
            remove_if_possible(self._times_path)

    def remove(self) -> None:
        self.close()
        remove_cube(self.path)

    def _open(self, path: Path, must_exist: bool, opened: ExitStack) -> int:
        flags = os.O_RDWR | os.O_NOFOLLOW
        if not must_exist:
            flags |= os.O_CREAT
        try:
            descriptor = os.open(path, flags, 0o666)
        except OSError:
            if not must_exist:
                raise
            descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW)
            self._is_read_only = True
        opened.callback(os.close, descriptor)
        return descriptor

    def _find_damage(self) -> None:
        """Find the planes that have no time or the wrong CRC.

        Those at the end count as never written.

        After a power cut, a time may be on the disk while its plane is still zeros.
        """
        rows = self.times()
        is_good = (rows["UTC"] >= 1) & (rows["UTC"] < 2**33)
        for number, crc in enumerate(rows["CRC"].tolist()):
            if crc and zlib.crc32(self._stored_plane(number).data) != crc:
                is_good[number] = False
            note_progress()
        good = np.flatnonzero(is_good)
        self._planes = int(good[-1]) + 1 if good.size else 0
        self.damaged = np.flatnonzero(~is_good[: self._planes]).tolist()

    def _add_stored(self, plane: NDArray[Any], row: Row) -> None:
        if len(self._rows) == len(self._pending):
            self.flush()
        self._pending[len(self._rows)] = plane
        self._rows.append(row)

    def _stored_plane(self, number: int) -> NDArray[Any]:
        data = os.pread(self._data, self._plane_bytes, self._data_at + number * self._plane_bytes)
        return np.frombuffer(data, self._pending.dtype).reshape(self._shape)

    def _stored_row(self, number: int) -> Row:
        data = os.pread(self._times, _STORED_ROW.itemsize, number * _STORED_ROW.itemsize)
        row: Row = np.frombuffer(data, _STORED_ROW)[0].item()[:-1]
        return row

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
