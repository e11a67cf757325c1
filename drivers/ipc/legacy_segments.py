"""The three System V segments through which HOTM's viewers see live frames."""

import grp
import struct
from typing import Any

import numpy as np
import sysv_ipc
from numpy.typing import NDArray

from pixelyard.drivers.formats.argus.raw_file import frame_header
from pixelyard.drivers.ipc.namespace import LEGACY_KEYS, MODE, remove_legacy_segments
from pixelyard.protocol.camera.description import FORMATS
from pixelyard.protocol.camera.messages import Share
from pixelyard.protocol.wire.messages import Stamp

_HEADER_BYTES = 40  # an int32 flag, padding, and from byte 8 the frame's header
_CAMERA_BYTES = 552  # HOTM's camera structure, which `describe` lays out
_SHM_DEST = 0o1000  # in the mode of a segment that has been removed and is still attached
_EMPTY, _FULL = bytes(4), struct.pack("<i", 1)  # the flag that begins the header and the frame


class LegacySegments:
    """Owns one camera's segments, for one thread to write. It never waits for the viewer."""

    def __init__(self, camera: int, frame_bytes: int, group: str) -> None:
        self._number = camera
        remove_legacy_segments(camera)
        sizes = (_HEADER_BYTES, 4 + frame_bytes, _CAMERA_BYTES)
        self._segments = [
            sysv_ipc.SharedMemory(key + camera, sysv_ipc.IPC_CREX, MODE, size, b"\0")
            for key, size in zip(LEGACY_KEYS, sizes, strict=True)
        ]
        if group:
            for segment in self._segments:
                segment.gid = grp.getgrnam(group).gr_gid
        self._header, self._data, self._camera = self._segments

    def describe(self, library: str, share: Share, stamp: Stamp | None) -> None:
        """Write HOTM's camera structure, each field at the offset that its viewers expect."""
        description = share.description
        assert description is not None
        stamp = stamp or Stamp(0, 0.0)
        block = bytearray(_CAMERA_BYTES)
        for offset, code, *values in (
            (0, "255s", library.encode()),
            (256, "31s", description.model.encode()),
            (288, "2q", description.width, description.height),
            (304, "2q", description.top, description.left),
            (320, "3q", description.width, description.height, share.camera),
            (368, "dqq", stamp.exposure_s, stamp.shutter_code, stamp.gain_code),
            (408, "i4xq", FORMATS[description.format][0], description.frame_bytes),
            (480, "i4xd4s", 2, stamp.gain_db, description.order.encode()),
            (504, "2q", *description.full_size),
            (544, "d", share.max_gain_db),
        ):
            struct.pack_into(f"<{code}", block, offset, *values)
        self._camera.write(bytes(block))

    def offer(self, stamp: Stamp, pixels: NDArray[Any]) -> None:
        """Fill the segments only if the viewer has cleared both flags."""
        if self._header.read(4) == self._data.read(4) == _EMPTY:
            self._header.write(frame_header(stamp, pixels.nbytes), 8)
            self._header.write(_FULL)
            np.frombuffer(self._data, np.uint8)[4:] = pixels.reshape(-1).view(np.uint8)
            self._data.write(_FULL)

    def is_removed(self) -> bool:
        """Whether viewers can no longer find one of the segments."""
        return any(segment.mode & _SHM_DEST for segment in self._segments)

    def close(self) -> None:
        for segment in self._segments:
            segment.detach()
        remove_legacy_segments(self._number)
