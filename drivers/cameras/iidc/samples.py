"""Putting a FireWire camera's 16-bit samples into the host's order, and into the high bits."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_STAMP_SAMPLES = 2  # a Point Grey camera's time is in these
_EXAMINED_SAMPLES = 1 << 16
_CLEARLY_ROUGHER = 4


class WideSamples:
    """Learns from one camera's pixels what its registers do not reliably say.

    Makers put `depth` bits at either end of a sample. The standard's order is big-endian, but if
    `may_be_swapped`, another program may have left the camera little-endian.
    """

    def __init__(self, depth: int, may_be_swapped: bool) -> None:
        self._spare_bits = 16 - depth
        self._is_high = depth == 16
        self._is_little_endian: bool | None = None
        if not may_be_swapped:
            self._is_little_endian = False

    def in_high_bits(self, sent: NDArray[Any], little_endian: bool = False) -> NDArray[Any]:
        """Return a frame's samples in the host's order, and in the high bits.

        `sent` is the frame's bytes, seen as little-endian. It is not changed.
        """
        if self._is_little_endian is None:
            self._is_little_endian = _looks_little_endian(sent)
        pixels = sent
        if not (little_endian or self._is_little_endian):
            pixels = sent.byteswap()
        if self._is_high:
            return pixels
        used = int(np.bitwise_or.reduce(pixels.reshape(-1)[_STAMP_SAMPLES:]))
        self._is_high = used >> (16 - self._spare_bits) != 0
        if self._is_high or used % (1 << self._spare_bits) == 0:
            return pixels
        shifted: NDArray[Any] = pixels << self._spare_bits
        return shifted


def _looks_little_endian(sent: NDArray[Any]) -> bool | None:
    """Whether the low byte comes first, or None if that is not clear.

    The low byte is the one that varies more between neighbours.
    """
    samples = sent.reshape(-1)[_STAMP_SAMPLES:][-_EXAMINED_SAMPLES:]
    pairs = samples.view(np.uint8).reshape(-1, 2).astype(np.int16)
    first, second = np.abs(pairs[2:] - pairs[:-2]).sum(axis=0)  # two apart, for a mosaic's sake
    if min(first, second) == 0 or max(first, second) < _CLEARLY_ROUGHER * min(first, second):
        return None
    return bool(first > second)
