"""MKIR's clocking patterns, which say what part of an Aladdin array a scan reads.

The four quadrants are clocked alike, each from its outer corner inward, so a pattern describes
one of them in cells of 8 columns by 2 rows. docs/internals/array-hardware.md gives the byte codes.
"""

import itertools

import numpy as np

from pixelyard.imaging.array.readout import scanned_mask
from pixelyard.protocol.array.detector import ALADDIN3, Detector, ScanArea
from pixelyard.protocol.errors import CommandError

_CELL_WIDTH, _CELL_HEIGHT = ALADDIN3.subarray_step
_CELL_ROWS = ALADDIN3.height // 2 // _CELL_HEIGHT
_CELL_COLUMNS = ALADDIN3.width // 2 // _CELL_WIDTH
_SKIP = 0x00
_READ = 0x40
_NEXT_ROW_PAIR = 0x80


def has_patterns(detector: Detector) -> bool:
    """Whether this detector is clocked as the Aladdin is."""
    return all(
        getattr(detector, field) == getattr(ALADDIN3, field)
        for field in ("shape", "outputs", "order", "subarray_step")
    )


def pattern_for(area: ScanArea) -> bytes:
    """Return the clocking pattern that reads an area: the user's own, if it came from one."""
    if area.pattern:
        return area.pattern
    cells = scanned_mask(area)[::_CELL_HEIGHT, ::_CELL_WIDTH][:_CELL_ROWS, :_CELL_COLUMNS]
    last_row = np.flatnonzero(cells.any(axis=1))[-1]
    codes = bytearray()
    for row in cells[: last_row + 1]:
        for is_read, run in itertools.groupby(np.trim_zeros(row, "b").tolist()):
            action = _READ if is_read else _SKIP
            codes.append(action + len(list(run)) - 1)
        codes.append(_NEXT_ROW_PAIR)
    return bytes(codes)


def area_of(pattern: bytes, detector: Detector) -> ScanArea:
    """Return what a user's pattern reads. Raises CommandError if it is not a valid one."""
    boxes = []
    row = column = 0
    for at, code in enumerate(pattern):
        if code == _NEXT_ROW_PAIR:
            row, column = row + 1, 0
            continue
        run = code % _READ + 1
        if code > _NEXT_ROW_PAIR or row >= _CELL_ROWS or column + run > _CELL_COLUMNS:
            raise CommandError(
                f"pattern byte {at} (0x{code:02x}) is no code, or leaves the quadrant"
            )
        if code >= _READ:
            x, y = column * _CELL_WIDTH, row * _CELL_HEIGHT
            boxes.append((x, y, run * _CELL_WIDTH, _CELL_HEIGHT))
        column += run
    if not boxes:
        raise CommandError("the pattern reads nothing")
    return ScanArea(detector, tuple(boxes), pattern)
