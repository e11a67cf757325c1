"""Pixel stacks as NetCDF-4. HDF5 does not survive a crash, so lines are spooled plainly."""

import importlib.util
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.formats.argus import ras_file
from pixelyard.drivers.sinks.record_file import RecordFileSink
from pixelyard.drivers.storage.durable import sync
from pixelyard.drivers.storage.lanes import note_progress
from pixelyard.imaging.camera.colour import Sampler, colours_at
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Collection
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.jobs.outputs import CameraHeader, CollectionSpec
from pixelyard.protocol.wire.messages import Stamp

_MAGICS = (b"\x89HDF", b"CDF")
_MAX_ZIPPED_BYTES = 256 << 20
_SPOOL_MAGIC = b"pixelyard spool 1\n"
_LINE_HEAD = struct.Struct("<dff")
_BLOCK_BYTES = 4 << 20
_COORDINATE_BYTES = 40  # for each pixel


class NetcdfSink(RecordFileSink):
    """A sink for a `.nc` stack.

    Its working file is a plain spool, which is converted at the end.
    """

    kind = "stack"
    suffix = ".nc"

    def __init__(self, spec: CollectionSpec, part: Path) -> None:
        super().__init__(spec, part)
        pairs = ras_file.pixel_pairs(spec.collection)
        self._sample = Sampler(pairs, spec.description, spec.collection.debayer)
        fields: list[Any] = [("epoch", "<f8"), ("gain", "<f4"), ("intTime", "<f4")]
        fields.append(("pix", spec.description.dtype, (len(pairs),)))
        if spec.collection.colour:
            fields.append(("rgb", spec.description.dtype, (len(pairs), 3)))
        self._line, self._pairs = np.dtype(fields), pairs

    @classmethod
    def missing_library(cls) -> str:
        if importlib.util.find_spec("netCDF4") is None:
            return ".nc stacks need netCDF4: pip install netCDF4"
        return ""

    @classmethod
    def bytes_needed(cls, collection: Collection, description: Description, frames: int) -> int:
        """Return the space for the spool and the final file together."""
        pixels = len(ras_file.pixel_pairs(collection))
        spooled = pixels * description.sample_bytes * (4 if collection.colour else 1)
        stored = spooled * description.sample_bytes  # 16 bits may have to be stored in 32
        coordinates = pixels * _COORDINATE_BYTES if collection.placement else 0
        return frames * (2 * _LINE_HEAD.size + spooled + stored) + coordinates

    @classmethod
    def read_header(cls, path: Path, file: BinaryIO, size: int | None) -> CameraHeader | None:
        start = file.read(4)
        if not start.startswith(_MAGICS) or cls.suffix not in path.name.lower():
            return None
        unzipped = start + file.read(_MAX_ZIPPED_BYTES) if size is None else None
        try:
            import netCDF4  # an extra

            with netCDF4.Dataset(path, memory=unzipped) as stack:
                camera, start_s, lines = map(stack.getncattr, ("camera", "when", "lines"))
            return CameraHeader(cls.kind, int(camera), float(start_s), int(lines), int(lines))
        except (ImportError, AttributeError, RuntimeError, TypeError) as error:
            raise FormatError(f"{path}: {error}") from None

    @property
    def record_bytes(self) -> int:
        return self._line.itemsize

    def header(self, first: Stamp) -> bytes:
        return _SPOOL_MAGIC

    def record(self, stamp: Stamp, pixels: NDArray[Any]) -> list[bytes | memoryview]:
        head = _LINE_HEAD.pack(stamp.time_s, stamp.gain_db, stamp.exposure_s)
        line = head + self._sample(pixels).tobytes()
        if self.collection.colour:
            line += colours_at(pixels, self._pairs, self.description).tobytes()
        return [line]

    def find_records(self) -> tuple[int, bool]:
        return len(_SPOOL_MAGIC), True

    def stamp_of(self, head: bytes) -> Stamp | None:
        time_s, gain_db, shutter_s = _LINE_HEAD.unpack_from(head)
        if not 1 <= time_s < 2**33:
            return None
        return Stamp(0, time_s, shutter_s, gain_db)

    def complete_in_place(self) -> bool:
        return False

    def export(self, index: int, name: str, path: Path) -> None:
        from pixelyard.drivers.formats.argus.nc_file import write_stack  # netCDF4 is an extra

        # A bad disk should fail or hang here, and not while the library's one lock is held.
        path.write_bytes(_SPOOL_MAGIC)
        sync(path)
        write_stack(path, self.collection, self.description, self.count, self._blocks)

    def _blocks(self) -> Iterator[NDArray[Any]]:
        lines = max(_BLOCK_BYTES // self.record_bytes, 1)
        for first in range(0, self.count, lines):
            numbers = range(first, min(first + lines, self.count))
            yield np.frombuffer(b"".join(map(self.read_record, numbers)), self._line)
            note_progress()
