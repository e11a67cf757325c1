"""The base of the formats that are a header and then one record of fixed size for each frame."""

import errno
import os
from abc import abstractmethod
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.sinks.interface import (
    CameraFrame,
    Checkpoint,
    CollectionSink,
    Survivors,
    open_working_file,
)
from pixelyard.drivers.storage.durable import copy_start, sync, write_at
from pixelyard.drivers.storage.lanes import note_progress
from pixelyard.protocol.jobs.outputs import CollectionSpec
from pixelyard.protocol.wire.messages import Stamp

_HEAD_BYTES = 32  # of a record: enough to tell a good one
_STAMP_BYTES = 4  # its first, which are never all zero after the first record
_SECTOR_BYTES = 512


class RecordFileSink(CollectionSink):
    """A sink whose working file is a header, and then one record of fixed size for each frame.

    Every whole record outlives a crash. The file stays open, so it outlives its directory.
    """

    def __init__(self, spec: CollectionSpec, part: Path) -> None:
        super().__init__(spec, part)
        self.descriptor = -1
        self.header_bytes = 0
        self._is_read_only = False
        self._new_header: bytes | None = None  # in the place of a damaged one
        self._good_records: list[int] | None = None  # if there are damaged ones among them

    @property
    @abstractmethod
    def record_bytes(self) -> int:
        """The size of one frame's record."""

    @abstractmethod
    def header(self, first: Stamp) -> bytes:
        """Return the file's header, given the stamp of its first frame."""

    @abstractmethod
    def record(self, stamp: Stamp, pixels: NDArray[Any]) -> list[bytes | memoryview]:
        """Return one frame's record, in pieces that are written one after another."""

    @abstractmethod
    def find_records(self) -> tuple[int, bool]:
        """Return where the working file's records begin, and whether its header is whole."""

    @abstractmethod
    def stamp_of(self, head: bytes) -> Stamp | None:
        """Return the stamp in a record's first bytes, or None if they cannot be a record's."""

    def correct_count(self, descriptor: int) -> None:
        """Put `count` in a file's header."""

    @property
    def end(self) -> int:
        return self.header_bytes + self.count * self.record_bytes

    def create(self) -> None:
        self.descriptor = open_working_file(self.part, os.O_RDWR | os.O_CREAT | os.O_EXCL)

    def reopen(self) -> Survivors:
        self.close()
        try:
            self.descriptor = open_working_file(self.part, os.O_RDWR)
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.EBUSY):
                raise
            self.descriptor = open_working_file(self.part, os.O_RDONLY)
            self._is_read_only = True
        self.header_bytes, has_header = self.find_records()
        stamps = self._read_stamps()
        good = [number for number, stamp in enumerate(stamps) if stamp]
        self.count = len(good)
        if not good:
            return Survivors()
        first, last = stamps[good[0]], stamps[good[-1]]
        assert first and last
        # Bad records at the end are what a power cut leaves, and count as never written.
        damaged = [number for number in range(good[-1]) if not stamps[number]]
        if damaged or not has_header:
            self._good_records = good
            self._new_header = self.header(first)
        times_s = np.interp(damaged, good, [stamp.time_s for stamp in stamps if stamp])
        return Survivors(last.time_s, dict(zip(damaged, times_s.tolist(), strict=True)))

    def write(self, items: list[CameraFrame]) -> None:
        self._make_writable()
        at = self.end
        pieces: list[bytes | memoryview] = []
        if not self.count:
            pieces.append(self.header(items[0][0]))
            self.header_bytes = len(pieces[0])
            at = 0
        for stamp, pixels in items:
            pieces += self.record(stamp, pixels)
        start = at
        try:
            for piece in pieces:
                at = write_at(self.descriptor, piece, at)
        except OSError:
            with suppress(OSError):
                os.ftruncate(self.descriptor, start)
            raise
        self.count += len(items)

    def checkpoint(self) -> Checkpoint:
        return lambda: sync(self.part)

    def complete_in_place(self) -> bool:
        if not self._is_still_named():
            return False
        self._make_writable()
        os.ftruncate(self.descriptor, self.end)
        self.correct_count(self.descriptor)
        return True

    def export(self, index: int, name: str, path: Path) -> None:
        with open(path, "w+b", buffering=0) as file:
            self.copy_records(file.fileno())
            self.correct_count(file.fileno())

    def copy_records(self, destination: int) -> None:
        """Copy the header and the good records to a descriptor."""
        if self._good_records is None or self._new_header is None:
            copy_start(self.descriptor, destination, self.end)
            return
        at = write_at(destination, self._new_header, 0)
        for number in range(self.count):
            at = write_at(destination, self.read_record(number), at)

    def read_record(self, number: int) -> bytes:
        """Read a record by its number among the good ones."""
        if self._good_records is not None:
            number = self._good_records[number]
        at = self.header_bytes + number * self.record_bytes
        return os.pread(self.descriptor, self.record_bytes, at)

    def close(self) -> None:
        if self.descriptor >= 0:
            os.close(self.descriptor)
        self.descriptor = -1

    def _read_stamps(self) -> list[Stamp | None]:
        size = os.fstat(self.descriptor).st_size
        stamps: list[Stamp | None] = []
        for at in range(self.header_bytes, size - self.record_bytes + 1, self.record_bytes):
            stamps.append(self.stamp_of(os.pread(self.descriptor, _HEAD_BYTES, at)))
            note_progress()
        good = [number for number, stamp in enumerate(stamps) if stamp]
        for earlier, number in zip([None, *good], good, strict=False):
            if not any(stamps[number + 1 : number + 2]) and self._is_torn(number, earlier):
                stamps[number] = None
        return stamps

    def _is_torn(self, number: int, earlier: int | None) -> bool:
        """Whether the zeros that a power cut leaves begin inside a record whose stamp is good.

        A dark frame ends in zeros too, but then so does the `earlier` one.
        """
        zeros = self._zeros_at_end_of(number)
        if zeros <= (0 if earlier is None else self._zeros_at_end_of(earlier)):
            return False
        next_at = self.header_bytes + (number + 1) * self.record_bytes
        following = os.pread(self.descriptor, _STAMP_BYTES, next_at)
        if following:
            return not any(following)
        return zeros == _SECTOR_BYTES

    def _zeros_at_end_of(self, number: int) -> int:
        """Count the zeros that end a record, up to a sector's worth."""
        size = min(self.record_bytes, _SECTOR_BYTES)
        end = self.header_bytes + (number + 1) * self.record_bytes
        return size - len(os.pread(self.descriptor, size, end - size).rstrip(b"\0"))

    def _is_still_named(self) -> bool:
        """Whether `part` is still the open file.

        It is not if its directory has been removed, or a disk has been mounted over it.
        """
        try:
            return os.path.samestat(os.stat(self.part), os.fstat(self.descriptor))
        except FileNotFoundError:
            return False

    def _make_writable(self) -> None:
        if self._new_header is not None:
            self._mend()
        elif self._is_read_only:
            os.close(os.open(self.part, os.O_RDWR))  # keep what can be read, if this fails
            self.close()
            self.descriptor = open_working_file(self.part, os.O_RDWR)
        self._is_read_only = False

    def _mend(self) -> None:
        """Replace a damaged working file by a copy of what is good in it."""
        assert self._new_header is not None
        copy = self.part.with_suffix(f".mended{self.part_suffix}")
        descriptor = open_working_file(copy, os.O_RDWR | os.O_CREAT | os.O_TRUNC)
        try:
            self.copy_records(descriptor)
            sync(copy)
            os.replace(copy, self.part)
        except OSError:
            os.close(descriptor)
            copy.unlink(missing_ok=True)
            raise
        self.close()
        self.descriptor = descriptor
        self.header_bytes = len(self._new_header)
        self._new_header = self._good_records = None
