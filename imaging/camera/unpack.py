"""Turning a camera's 10-, 12- and 14-bit samples into the high bits of 16-bit ones.

Each kernel reads a frame's bytes, whose rows start `row_bits` apart, and fills the rows of `out`.
The caller makes sure that there are enough bytes.
"""

import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.kernels import kernel


@kernel
def from_words(data: NDArray[np.uint8], row_bits: int, bits: int, out: NDArray[np.uint16]) -> None:
    """Unpack little-endian words with the sample in the low bits. One too large saturates."""
    largest = (1 << bits) - 1
    shift = 16 - bits
    for y in range(out.shape[0]):
        row = data[y * row_bits // 8 :]
        for x in range(out.shape[1]):
            word = np.int64(row[2 * x]) | np.int64(row[2 * x + 1]) << 8
            out[y, x] = np.minimum(word, largest) << shift


@kernel
def from_bit_stream(
    data: NDArray[np.uint8], row_bits: int, bits: int, out: NDArray[np.uint16]
) -> None:
    """Unpack Mono10p or Mono12p: samples end to end, lowest bit first. Each spans two bytes."""
    mask = (1 << bits) - 1
    shift = 16 - bits
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            bit = y * row_bits + x * bits
            at = np.uint64(bit >> 3)
            word = np.int64(data[at]) | np.int64(data[at + np.uint64(1)]) << 8
            out[y, x] = (word >> (bit & 7) & mask) << shift


@kernel
def from_pairs(data: NDArray[np.uint8], row_bits: int, bits: int, out: NDArray[np.uint16]) -> None:
    """Unpack Mono10Packed or Mono12Packed: two samples' high bytes, with low bits between."""
    mask = (1 << (bits - 8)) - 1
    shift = 16 - bits
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            bit = y * row_bits + x * 12
            at = np.uint64(bit >> 3)
            first, second = np.int64(data[at]), np.int64(data[at + np.uint64(1)])
            if bit & 7:
                out[y, x] = second << 8 | (first >> 4 & mask) << shift
            else:
                out[y, x] = first << 8 | (second & mask) << shift
