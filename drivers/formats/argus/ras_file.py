"""Pixel stacks as Sun rasterfiles. docs/reference/formats.md gives the layout."""

import math
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.protocol.camera.messages import Collection
from pixelyard.protocol.wire.messages import Stamp

MAGIC = 0x59A66A95
VERSION = 9
FILE_HEADER = struct.Struct(">8I")
MAP_BYTES = 768
HEADER_ROWS = 8
MARGIN = 8
DEBAYERED = 2  # in the header's colour byte
ROWS_AT = FILE_HEADER.size + MAP_BYTES


def pixel_pairs(collection: Collection) -> NDArray[np.uint16]:
    """Return a collection's pixels as rows of U and V, counted from 1."""
    return np.frombuffer(collection.pixels, "<u2").reshape(-1, 2)


def padded_pairs(collection: Collection) -> NDArray[np.uint16]:
    """Return the pixels, with the last one twice if their number is odd.

    A rasterfile's rows must be of even length.
    """
    pairs = pixel_pairs(collection)
    if len(pairs) % 2:
        return np.concatenate([pairs, pairs[-1:]])
    return pairs


def base_epoch(collection: Collection, first_time_s: float) -> int:
    """Return the whole second that line times count from.

    It is early enough that none is negative.
    """
    return min(round(collection.start_s), math.floor(first_time_s))


def file_header(collection: Collection, first: Stamp, lines: int, epoch: int) -> bytes:
    """Return what precedes the lines: Sun's header, the grey map and the header rows."""
    pairs = padded_pairs(collection)
    count = len(pairs)
    width, height = count + 2 * MARGIN, HEADER_ROWS + lines

    def padded(text: str, size: int) -> bytes:
        return text.encode(errors="replace")[:size].ljust(size, b"\0")

    (u_low, u_high), (v_low, v_high) = pairs.view(np.uint8).reshape(-1, 2, 2).transpose(1, 2, 0)
    name = padded(collection.list_name, count)
    codes = first.gain_code & 255, first.shutter_code & 255
    colour = DEBAYERED if collection.debayer else 0
    rows = [
        struct.pack("<I4B", int(collection.start_s), collection.camera, *codes, VERSION),
        u_low.tobytes() + bytes([0, 0, 0, 0, 1, 1, 1, 1]),
        struct.pack("<iBBH", count, 1, colour, lines),
        u_high.tobytes() + b"\xf0" * 8,
        padded(collection.site, 8) + v_low.tobytes() + bytes([0, 1, 2, 3] * 2),
        padded(collection.list_name, 8) + v_high.tobytes() + bytes(8),
        bytes(8) + name + bytes(8),
        (struct.pack(">I4x", epoch) + name + bytes(8)) * 3,
    ]
    start = FILE_HEADER.pack(MAGIC, width, height, 8, width * height % 2**32, 1, 1, MAP_BYTES)
    return start + bytes(range(256)) * 3 + b"".join(rows)


def line(stamp: Stamp, epoch: int, intensities: NDArray[Any]) -> bytes:
    """Encode one line of a stack. 16-bit intensities keep their high byte."""
    if intensities.dtype != np.uint8:
        intensities = (intensities >> 8).astype(np.uint8)
    elapsed_ms = min(max(round((stamp.time_s - epoch) * 1000), 0), 2**32 - 1)
    before = struct.pack(">IHH", elapsed_ms, stamp.gain_code & 0xFFFF, stamp.shutter_code & 0xFFFF)
    return before + intensities.tobytes() + struct.pack("<ff", stamp.exposure_s, stamp.gain_db)
