"""Raw files: every frame, whole."""

import os
import re
import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.formats.argus import raw_file
from pixelyard.drivers.sinks.record_file import RecordFileSink
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Collection
from pixelyard.protocol.jobs.outputs import CameraHeader
from pixelyard.protocol.wire.messages import Stamp

_ANY_VERSION = b"AIII rawfile"
_END_OF_HEADER = b"\nend\n"
_MAX_HEADER_BYTES = 1 << 14
_LENGTH_AT = 24  # in a frame's header
_COUNT = re.compile(rb"frameCount: ([ \d]+)\n")


class RawSink(RecordFileSink):
    """A sink for an AIII raw file."""

    kind = "raw"

    @classmethod
    def bytes_needed(cls, collection: Collection, description: Description, frames: int) -> int:
        return frames * (raw_file.FRAME_HEADER.size + description.frame_bytes)

    @classmethod
    def read_header(cls, path: Path, file: BinaryIO, size: int | None) -> CameraHeader | None:
        start = file.read(_MAX_HEADER_BYTES)
        if not start.startswith(_ANY_VERSION):
            return None
        text, end, _ = start.partition(_END_OF_HEADER)
        fields = {}
        for line in text.decode(errors="replace").splitlines():
            name, _, value = line.partition(":")
            fields[name] = value
        frames = whole_frames = int(fields["frameCount"])
        if size is not None:
            stride = raw_file.FRAME_HEADER.size + abs(int(fields["bufferLength"]))
            whole_frames = min(frames, (size - len(text + end)) // stride)
        camera = int(fields["cameraNumber"])
        return CameraHeader(cls.kind, camera, float(fields["begin"]), frames, whole_frames)

    @property
    def record_bytes(self) -> int:
        return self.bytes_needed(self.collection, self.description, 1)

    def header(self, first: Stamp) -> bytes:
        return raw_file.file_header(self.collection, self.description, first)

    def record(self, stamp: Stamp, pixels: NDArray[Any]) -> list[bytes | memoryview]:
        return [raw_file.frame_header(stamp, pixels.nbytes), pixels.reshape(-1).view(np.uint8).data]

    def find_records(self) -> tuple[int, bool]:
        start = os.pread(self.descriptor, _MAX_HEADER_BYTES, 0)
        header, end, _ = start.partition(_END_OF_HEADER)
        if end and header.startswith(raw_file.MAGIC) and b"\0" not in header:
            return len(header) + len(end), bool(_COUNT.search(header))
        return self._search_for_records(), False

    def stamp_of(self, head: bytes) -> Stamp | None:
        seconds, micros, shutter_s, gain_db, encoding, length = raw_file.FRAME_HEADER.unpack(head)
        if encoding or length != self.description.frame_bytes or micros >= 1_000_000:
            return None
        return Stamp(0, seconds + micros / 1e6, shutter_s, gain_db)

    def correct_count(self, descriptor: int) -> None:
        found = _COUNT.search(os.pread(descriptor, 100, 0))
        assert found
        os.pwrite(descriptor, str(self.count).rjust(len(found[1])).encode(), found.start(1))

    def _search_for_records(self) -> int:
        """Find where the first frame begins in a file that has lost its header.

        Any frame's length field shows that, since the frames are all of one size.
        """
        mark = struct.pack("<II", 0, self.description.frame_bytes)
        size = os.fstat(self.descriptor).st_size
        usual = len(self.header(Stamp(0, 0.0)))
        window = max(2 * self.record_bytes, _MAX_HEADER_BYTES)
        for at in range(0, size, window):
            found = os.pread(self.descriptor, window + len(mark), at).find(mark)
            if found >= 0:
                record_at = at + found - _LENGTH_AT
                earlier = round((record_at - usual) / self.record_bytes)
                return max(record_at - earlier * self.record_bytes, 0)
        return size
