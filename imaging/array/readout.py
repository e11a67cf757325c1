"""Subarrays, clocking patterns and the order in which pixels leave the array.

The four quadrants are clocked alike, each from its outer corner inward, so a pattern describes
one of them in cells of 8 columns by 2 rows. docs/array-hardware.md gives the byte codes.
"""

import itertools
import math
import struct
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.protocol.array.settings import Box
from pixelyard.protocol.array.steps import PIXELS, SIDE
from pixelyard.protocol.errors import CommandError

OUTPUTS = 8
ROW_PAIRS = SIDE // 4
GROUPS = SIDE // 2 // OUTPUTS
_READ = 0x40
_NEXT_ROW_PAIR = 0x80
_CAMERA = b"\xffcamera"


def pattern_for(subarrays: Iterable[Box]) -> bytes:
    """The pattern that reads these boxes and their mirror images. None means the full frame."""
    cells = np.zeros((ROW_PAIRS, GROUPS), bool)
    for x, y, width, height in list(subarrays) or [(0, 0, SIDE, SIDE)]:
        rows, columns = np.arange(y, y + height), np.arange(x, x + width)
        rows, columns = np.minimum(rows, SIDE - 1 - rows), np.minimum(columns, SIDE - 1 - columns)
        cells[
            rows.min() // 2 : rows.max() // 2 + 1, columns.min() // 8 : columns.max() // 8 + 1
        ] = 1
    codes = bytearray()
    for row in cells[: np.flatnonzero(cells.any(axis=1))[-1] + 1]:
        for read, run in itertools.groupby(np.trim_zeros(row, "b").tolist()):
            codes.append((_READ if read else 0) + len(list(run)) - 1)
        codes.append(_NEXT_ROW_PAIR)
    return bytes(codes)


def camera_pattern(shape: tuple[int, int]) -> bytes:
    """In place of a clocking pattern: a camera's whole frame, which arrives row by row."""
    return _CAMERA + struct.pack("<HH", *shape)


def _is_camera(pattern: bytes) -> bool:
    return pattern[:-4] == _CAMERA


def image_shape(pattern: bytes) -> tuple[int, ...]:
    return struct.unpack("<HH", pattern[-4:]) if _is_camera(pattern) else (SIDE, SIDE)


def _cells(pattern: bytes) -> NDArray[np.bool_]:
    cells = np.zeros((ROW_PAIRS, GROUPS), bool)
    row = group = 0
    for at, code in enumerate(pattern):
        if code == _NEXT_ROW_PAIR:
            row, group = row + 1, 0
            continue
        run = code % _READ + 1
        if code > _NEXT_ROW_PAIR or row >= ROW_PAIRS or group + run > GROUPS:
            raise CommandError(
                f"pattern byte {at} (0x{code:02x}) is no code, or leaves the quadrant"
            )
        cells[row, group : group + run] = code >= _READ
        group += run
    if not cells.any():
        raise CommandError("the pattern reads nothing")
    return cells


def check_pattern(pattern: bytes) -> bytes:
    """Accept a user's clocking pattern."""
    _cells(pattern)
    return pattern


@lru_cache(4)
def pixels_in(pattern: bytes) -> int:
    if _is_camera(pattern):
        return math.prod(image_shape(pattern))
    return int(_cells(pattern).sum()) * 2 * OUTPUTS * 4


def read_time_us(pattern: bytes, full_read_ms: float) -> int:
    if _is_camera(pattern):
        return 1
    return max(round(full_read_ms * 1e3 * pixels_in(pattern) / PIXELS), 1)


@lru_cache(2)
def readout_map(pattern: bytes) -> NDArray[np.int32]:
    """For each pixel of a scan, in order of arrival, its index `y * 1024 + x` in the image."""
    if _is_camera(pattern):
        return np.arange(pixels_in(pattern), dtype=np.int32)
    rows, groups = np.nonzero(np.repeat(_cells(pattern), 2, axis=0))
    y = rows.astype(np.int32)[:, None]
    x = (groups[:, None] * OUTPUTS + np.arange(OUTPUTS)).astype(np.int32)
    far_y, far_x = SIDE - 1 - y, SIDE - 1 - x
    quadrants = [y * SIDE + x, y * SIDE + far_x, far_y * SIDE + x, far_y * SIDE + far_x]
    indices: NDArray[np.int32] = np.stack(quadrants, axis=1).ravel()
    indices.flags.writeable = False
    return indices


def checked_map(values: NDArray[Any], pixels: int) -> NDArray[np.int32]:
    """Accept a user's decoding map for scans of `pixels`."""
    values = values.ravel()
    if values.size != pixels:
        raise CommandError(f"the map has {values.size} entries and a scan has {pixels} pixels")
    if not ((values >= 0) & (values < PIXELS) & (values % 1 == 0)).all():
        raise CommandError(f"map entries must be whole numbers from 0 to {PIXELS - 1}")
    indices = values.astype("<i4")
    if np.bincount(indices).max() > 1:
        raise CommandError("the map sends two pixels to one place")
    return indices


def decoded(
    scan: NDArray[Any], indices: NDArray[np.int32], shape: tuple[int, ...] = (SIDE, SIDE)
) -> NDArray[Any]:
    """Put a scan into rows and columns, with zero where nothing was read."""
    if scan.size != indices.size:
        raise CommandError(f"an image of {scan.size} pixels met a map of {indices.size}")
    image = np.zeros(math.prod(shape), scan.dtype)
    image[indices] = scan
    return image.reshape(shape)


FULL_FRAME = pattern_for([])
