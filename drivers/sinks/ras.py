"""Pixel stacks as Sun rasterfiles."""

import os
import struct
from pathlib import Path
from typing import Any, BinaryIO

from numpy.typing import NDArray

from pixelyard.drivers.formats.argus import placement_file, ras_file
from pixelyard.drivers.sinks.interface import CameraFrame
from pixelyard.drivers.sinks.record_file import RecordFileSink
from pixelyard.imaging.camera.colour import Sampler
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import MAX_RAS_LINES, Collection
from pixelyard.protocol.errors import CommandError, FormatError
from pixelyard.protocol.jobs.outputs import CameraHeader, CollectionSpec
from pixelyard.protocol.wire.messages import Stamp

_COUNT_ROW, _EPOCH_ROW = 1, 5


class RasSink(RecordFileSink):
    """A sink for a `.ras` stack.

    One with a placement is two files: the rasterfile, and its coordinates.
    """

    kind = "stack"
    suffix = ".ras"

    def __init__(self, spec: CollectionSpec, part: Path) -> None:
        super().__init__(spec, part)
        pairs = ras_file.padded_pairs(spec.collection)
        self._sample = Sampler(pairs, spec.description, spec.collection.debayer)
        self._width = len(pairs) + 2 * ras_file.MARGIN
        self._epoch = round(spec.collection.start_s)

    @classmethod
    def check(cls, collection: Collection) -> None:
        if collection.frames > MAX_RAS_LINES:
            raise CommandError(
                f"a .ras stack holds at most {MAX_RAS_LINES} lines; .nc has no limit"
            )

    @classmethod
    def bytes_needed(cls, collection: Collection, description: Description, frames: int) -> int:
        pixels = len(ras_file.padded_pairs(collection))
        size = frames * (pixels + 2 * ras_file.MARGIN)
        if collection.placement:
            return 2 * size + pixels * placement_file.BYTES_PER_PIXEL
        return size

    @classmethod
    def read_header(cls, path: Path, file: BinaryIO, size: int | None) -> CameraHeader | None:
        start = file.read(ras_file.ROWS_AT)
        if not start.startswith(struct.pack(">I", ras_file.MAGIC)):
            return None
        _, width, height = struct.unpack_from(">3I", start)
        start_s, camera, _, _, version = struct.unpack("<I4B", file.read(8))
        if not width or not 0 < version < 16:
            raise FormatError("a Sun rasterfile, but not a stack")
        lines = whole_lines = height - ras_file.HEADER_ROWS
        if size is not None:
            whole_lines = min(lines, (size - ras_file.ROWS_AT) // width - ras_file.HEADER_ROWS)
        return CameraHeader(cls.kind, camera, float(start_s), lines, max(whole_lines, 0))

    @property
    def record_bytes(self) -> int:
        return self._width

    def write(self, items: list[CameraFrame]) -> None:
        if not self.count:
            self._epoch = ras_file.base_epoch(self.collection, items[0][0].time_s)
        super().write(items)

    def header(self, first: Stamp) -> bytes:
        return ras_file.file_header(self.collection, first, self.collection.frames, self._epoch)

    def record(self, stamp: Stamp, pixels: NDArray[Any]) -> list[bytes | memoryview]:
        return [ras_file.line(stamp, self._epoch, self._sample(pixels))]

    def find_records(self) -> tuple[int, bool]:
        size = self._row_at(ras_file.HEADER_ROWS)
        header = os.pread(self.descriptor, size, 0).ljust(size, b"\0")
        (magic,) = struct.unpack_from(">I", header)
        (epoch,) = struct.unpack_from(">I", header, self._row_at(_EPOCH_ROW))
        (copy,) = struct.unpack_from(">I", header, self._row_at(_EPOCH_ROW + 1))
        if epoch and epoch == copy:
            self._epoch = epoch
        return size, magic == ras_file.MAGIC and epoch == self._epoch

    def stamp_of(self, head: bytes) -> Stamp | None:
        if len(set(head[: self._width])) == 1:  # erased or never written
            return None
        elapsed_ms, gain_code, shutter_code = struct.unpack_from(">IHH", head)
        time_s = self._epoch + elapsed_ms / 1000
        return Stamp(0, time_s, shutter_code=shutter_code, gain_code=gain_code)

    def correct_count(self, descriptor: int) -> None:
        height = ras_file.HEADER_ROWS + self.count
        os.pwrite(descriptor, struct.pack(">III", height, 8, self._width * height % 2**32), 8)
        os.pwrite(descriptor, struct.pack("<H", self.count), self._row_at(_COUNT_ROW) + 6)

    def names(self, attempt: int) -> list[str]:
        (name,) = super().names(attempt)
        if self.collection.placement:
            return [name, name + placement_file.SUFFIX]
        return [name]

    def complete_in_place(self) -> bool:
        """Complete the working file, unless the stack has a placement.

        That makes two files, either of which may fail to get its name, so the working file must
        outlast both.
        """
        return not self.collection.placement and super().complete_in_place()

    def export(self, index: int, name: str, path: Path) -> None:
        if index:
            path.write_bytes(placement_file.encoded(self.collection))
        else:
            super().export(index, name, path)

    def _row_at(self, row: int) -> int:
        return ras_file.ROWS_AT + row * self._width
