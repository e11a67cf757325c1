"""One writer for each kind of collection. Each can pick up where a dead process left off."""

import itertools
import os
import re
import shutil
import struct
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Protocol

import msgspec
import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.files import ras_file, raw_file
from pixelyard.drivers.files.durable import PART, publish, staged, sync, write_at
from pixelyard.drivers.files.journal import VERSION, Journal
from pixelyard.drivers.files.product_files import ProductSet, kinds_of
from pixelyard.imaging.camera.colour import Sampler, unpacked
from pixelyard.imaging.camera.products import ProductSums
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Collection
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.messages import Stamp

Job = Callable[[], object]
Taken = list[tuple[Stamp, NDArray[Any]]]


class Writer(Protocol):
    frames: int
    last_time_s: float

    def resume(self) -> None:
        """Take over what an earlier process wrote."""

    def write(self, taken: Taken) -> None:
        """Add all of these frames, or raise OSError having added none."""

    def checkpoint(self) -> Job:
        """Return a job, for another thread, that makes the frames so far survive a power cut."""

    def finish(self, directory: Path, before: Callable[[Path], object]) -> list[Path]:
        """Put the result in `directory`, first telling `before` the name it will go under."""

    def close(self) -> None: ...


def make_writer(collection: Collection, description: Description, journal: Journal) -> Writer:
    if collection.kind == "products":
        return ProductWriter(collection, description, journal.path(collection.id, ".sums"))
    if collection.kind == "raw":
        return RawWriter(collection, description)
    return (NetcdfWriter if is_netcdf(collection.path) else RasWriter)(collection, description)


def is_netcdf(path: str) -> bool:
    return path.lower().endswith(".nc")


def part_of(collection: Collection) -> Path:
    return Path(collection.path).with_name(f".{collection.id}{PART}")


class _RecordFile(ABC):
    """A header, then records of one size, so every whole record outlives a crash."""

    def __init__(self, collection: Collection, description: Description) -> None:
        self.frames = 0
        self.last_time_s = 0.0
        self._collection = collection
        self._description = description
        self._part = part_of(collection)
        self._descriptor: int | None = None
        self._header_bytes = 0

    @property
    @abstractmethod
    def _record_bytes(self) -> int: ...

    @abstractmethod
    def _header(self, first: Stamp) -> bytes: ...

    @abstractmethod
    def _record(self, stamp: Stamp, pixels: NDArray[Any]) -> list[bytes | memoryview]: ...

    @abstractmethod
    def _reread_header(self, descriptor: int) -> int:
        """Return the header's size."""

    @abstractmethod
    def _time_of(self, head: bytes) -> float: ...

    @abstractmethod
    def _correct_count(self, descriptor: int) -> None: ...

    @property
    def _end(self) -> int:
        return self._header_bytes + self.frames * self._record_bytes

    def resume(self) -> None:
        with suppress(FileNotFoundError, FormatError, struct.error):
            self._descriptor = os.open(self._part, os.O_RDWR | os.O_NOFOLLOW)
            self._header_bytes = self._reread_header(self._descriptor)
            size = os.fstat(self._descriptor).st_size
            self.frames = max(size - self._header_bytes, 0) // self._record_bytes
            while self.frames:  # a power cut can leave zeros where the last records should be
                head = os.pread(self._descriptor, 32, self._end - self._record_bytes)
                if any(head):
                    self.last_time_s = self._time_of(head)
                    break
                self.frames -= 1

    def write(self, taken: Taken) -> None:
        if self._descriptor is None:
            self._descriptor = os.open(self._part, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        pieces = [piece for stamp, pixels in taken for piece in self._record(stamp, pixels)]
        at = self._end
        if not self.frames:
            header = self._header(taken[0][0])
            self._header_bytes, at, pieces = len(header), 0, [header, *pieces]
        try:
            for piece in pieces:
                at = write_at(self._descriptor, piece, at)
        except OSError:
            with suppress(OSError):
                os.ftruncate(self._descriptor, self._end if self.frames else 0)
            raise
        self.frames += len(taken)
        self.last_time_s = taken[-1][0].time_s

    def checkpoint(self) -> Job:
        return lambda: sync(self._part)

    def finish(self, directory: Path, before: Callable[[Path], object]) -> list[Path]:
        name = directory / Path(self._collection.path).name
        if self._descriptor is None or not self.frames:
            before(name)
            self._part.unlink(missing_ok=True)
            return []
        name = next(n for n in _alternatives(name) if not os.path.lexists(n))
        os.ftruncate(self._descriptor, self._end)
        self._correct_count(self._descriptor)
        before(name)
        final = self._publish(self._descriptor, name)
        with suppress(OSError):
            self._part.unlink()
        return [final]

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
        self._descriptor = None

    def _publish(self, descriptor: int, name: Path) -> Path:
        if name.parent == self._part.parent and self._part.exists():
            return publish(self._part, _alternatives(name))
        with staged(name.parent) as copy:  # the open file outlives its directory
            shutil.copyfile(f"/proc/self/fd/{descriptor}", copy)
            return publish(copy, _alternatives(name))


def _alternatives(name: Path) -> Iterator[Path]:
    """Names to fall back on, should a file have appeared under the one asked for."""
    yield name
    for number in itertools.count(2):
        yield name.with_stem(f"{name.stem}_{number}")


class RawWriter(_RecordFile):
    @property
    def _record_bytes(self) -> int:
        return raw_file.FRAME_HEADER.size + self._description.frame_bytes

    def _header(self, first: Stamp) -> bytes:
        return raw_file.file_header(self._collection, self._description, first)

    def _record(self, stamp: Stamp, pixels: NDArray[Any]) -> list[bytes | memoryview]:
        return [raw_file.frame_header(stamp, pixels.nbytes), pixels.reshape(-1).view(np.uint8).data]

    def _reread_header(self, descriptor: int) -> int:
        with raw_file.RawReader(self._part) as reader:
            return reader.header.size

    def _time_of(self, head: bytes) -> float:
        seconds, microseconds = raw_file.FRAME_HEADER.unpack(head)[:2]
        return float(seconds + microseconds / 1e6)

    def _correct_count(self, descriptor: int) -> None:
        found = re.search(rb"frameCount: ([ \d]+)\n", os.pread(descriptor, 100, 0))
        assert found
        os.pwrite(descriptor, str(self.frames).rjust(len(found[1])).encode(), found.start(1))


class RasWriter(_RecordFile):
    def __init__(self, collection: Collection, description: Description) -> None:
        super().__init__(collection, description)
        pairs = ras_file.padded_pairs(collection)
        self._sample = Sampler(pairs, description, collection.debayer)
        self._width = len(pairs) + 2 * ras_file.MARGIN
        self._epoch = 0

    @property
    def _record_bytes(self) -> int:
        return self._width

    def write(self, taken: Taken) -> None:
        if not self.frames:
            self._epoch = ras_file.base_epoch(self._collection, taken[0][0].time_s)
        super().write(taken)

    def _header(self, first: Stamp) -> bytes:
        return ras_file.file_header(self._collection, first, self._collection.frames)

    def _record(self, stamp: Stamp, pixels: NDArray[Any]) -> list[bytes | memoryview]:
        return [ras_file.line(stamp, self._epoch, self._sample(pixels))]

    def _reread_header(self, descriptor: int) -> int:
        (self._epoch,) = struct.unpack(">I", os.pread(descriptor, 4, self._row_at(5)))
        return self._row_at(ras_file.HEADER_ROWS)

    def _time_of(self, head: bytes) -> float:
        return self._epoch + int.from_bytes(head[:4], "big") / 1000

    def _correct_count(self, descriptor: int) -> None:
        height = ras_file.HEADER_ROWS + self.frames
        os.pwrite(descriptor, struct.pack(">III", height, 8, self._width * height % 2**32), 8)
        os.pwrite(descriptor, struct.pack("<H", self.frames), self._row_at(1) + 6)

    def _row_at(self, row: int) -> int:
        return ras_file.ROWS_AT + row * self._width


class NetcdfWriter(_RecordFile):
    """HDF5 does not survive a crash, so lines are spooled plainly and converted at the end."""

    _MAGIC = b"pixelyard spool %d\n" % VERSION

    def __init__(self, collection: Collection, description: Description) -> None:
        super().__init__(collection, description)
        pairs = ras_file.pixel_pairs(collection)
        self._sample = Sampler(pairs, description, collection.debayer)
        fields = [("epoch", "<f8"), ("gain", "<f4"), ("intTime", "<f4")]
        self._line = np.dtype([*fields, ("pix", description.dtype, (len(pairs),))])

    @property
    def _record_bytes(self) -> int:
        return self._line.itemsize

    def _header(self, first: Stamp) -> bytes:
        return self._MAGIC

    def _record(self, stamp: Stamp, pixels: NDArray[Any]) -> list[bytes | memoryview]:
        head = struct.pack("<dff", stamp.time_s, stamp.gain_db, stamp.exposure_s)
        return [head + self._sample(pixels).tobytes()]

    def _reread_header(self, descriptor: int) -> int:
        return len(self._MAGIC)

    def _time_of(self, head: bytes) -> float:
        return float(struct.unpack_from("<d", head)[0])

    def _correct_count(self, descriptor: int) -> None:
        pass

    def _publish(self, descriptor: int, name: Path) -> Path:
        from pixelyard.drivers.files.nc_file import write_stack  # netCDF4 is an extra

        def blocks() -> Iterator[NDArray[Any]]:
            size = max((1 << 22) // self._record_bytes, 1) * self._record_bytes
            for at in range(self._header_bytes, self._end, size):
                yield np.frombuffer(os.pread(descriptor, size, at), self._line)

        with staged(name.parent) as part:
            write_stack(part, self._collection, self._description, self.frames, blocks())
            return publish(part, _alternatives(name))


class ProductWriter:
    def __init__(self, collection: Collection, description: Description, checkpoint: Path) -> None:
        self.last_time_s = 0.0
        self._collection = collection
        self._description = description
        self._checkpoint = checkpoint
        self._sums: ProductSums | None = None
        self._stamps: list[Stamp] = []  # the first and the last
        self.frames = 0

    def resume(self) -> None:
        with suppress(OSError, ValueError, EOFError), open(self._checkpoint, "rb") as file:
            form = tuple[Literal[1], int, list[Stamp], list[str]]
            _, frames, stamps, names = msgspec.json.decode(file.readline(), type=form)
            arrays = {name: np.load(file) for name in names}
            self.frames, self._stamps = frames, stamps
            self._sums = ProductSums(arrays, self.frames)
            self.last_time_s = self._stamps[-1].time_s

    def write(self, taken: Taken) -> None:
        for _, pixels in taken:
            frame = unpacked(pixels, self._description)
            self._sums = self._sums or ProductSums.starting_with(frame)
            self._sums.add(frame)
        self._stamps = [(self._stamps or taken[0])[0], taken[-1][0]]
        self.frames, self.last_time_s = self.frames + len(taken), taken[-1][0].time_s

    def checkpoint(self) -> Job:
        if self._sums is None:
            return lambda: None
        arrays = {name: array.copy() for name, array in self._sums.state().items()}
        head = msgspec.json.encode((VERSION, self.frames, self._stamps, list(arrays)))

        def save() -> None:
            with staged(self._checkpoint.parent) as part, open(part, "wb") as file:
                file.write(head + b"\n")
                for name in list(arrays):  # not savez, whose copies hold the GIL
                    np.save(file, arrays.pop(name))
                file.flush()
                os.fsync(file.fileno())
                os.replace(part, self._checkpoint)

        return save

    def finish(self, directory: Path, before: Callable[[Path], object]) -> list[Path]:
        c = self._collection
        products = ProductSet(
            directory, self._description, int(c.start_s), c.camera, c.site, c.version, c.png
        )
        products = replace(products, long_names=c.long_names)
        while not products.is_free():
            products = replace(products, epoch=products.epoch + 1)
        before(products.name("products", products.epoch))
        written: list[Path] = []
        try:
            for kind in kinds_of(self.frames) if self._sums else ():
                assert self._sums
                written.append(products.write(kind, self._sums, *self._stamps))
        except OSError:  # the next try writes a whole set again
            for path in written:
                path.unlink(missing_ok=True)
            raise
        return written

    def close(self) -> None:
        self._sums = None
