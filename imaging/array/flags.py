"""Arrays of quality bits. None stands for one in which no pixel has a flag."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.array.convert import blank_value
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.quality import (
    COUNTS,
    GEMINI_BITS,
    INVALID_COUNT_KEY,
    NO_VALUE,
    NOT_SCANNED,
)

Flags = NDArray[np.uint8]


def flags_where(condition: NDArray[np.bool_], bit: int) -> Flags | None:
    """Return flags with `bit` set where `condition` holds, or None if it holds nowhere.

    They may share memory with `condition`. Each NumPy call saved here speeds up a stream.
    """
    if 1 not in condition.tobytes():
        return None
    if bit == 1:
        return condition.view(np.uint8)
    return condition * np.uint8(bit)


def joined(ours: Flags | None, theirs: Flags | None) -> Flags | None:
    """Return the bits of both. Neither is changed, and the result may be either one itself."""
    if ours is None:
        return theirs
    if theirs is None:
        return ours
    return ours | theirs


def decoded_flags(
    flags: Flags | None, indices: NDArray[np.int32], shape: tuple[int, int]
) -> Flags | None:
    """Return a scan's flags in rows and columns, with NOT_SCANNED where nothing was read."""
    if flags is None and indices.size == shape[0] * shape[1]:
        return None
    image = np.full(shape, NOT_SCANNED, np.uint8)
    image.ravel()[indices] = 0 if flags is None else flags
    return image


def in_gemini_bits(flags: Flags) -> Flags:
    """Return our flags as Gemini's software has them."""
    theirs = np.zeros(flags.shape, np.uint8)
    for bit, ours in GEMINI_BITS.items():
        theirs[(flags & ours) != 0] |= bit
    return theirs


def count_cards(flags: Flags, invalid_bits: int) -> list[Card]:
    """Return how many pixels have each flag, and how many have any of `invalid_bits`."""
    present = int(np.bitwise_or.reduce(flags, axis=None))

    def count(bits: int) -> int:
        if not bits & present:
            return 0
        return int(np.count_nonzero(flags & np.uint8(bits)))

    cards = [Card(key, count(bit), comment) for bit, (key, comment) in COUNTS.items()]
    return [*cards, Card(INVALID_COUNT_KEY, count(invalid_bits), "pixels not to be used: see DQ")]


def blank_cards(dtype: np.dtype[Any], flags: Flags) -> list[Card]:
    """Return BLANK, if an integer image has pixels with no value.

    It makes readers turn integers into floating point, so it is there only if used.
    """
    if dtype.kind == "f" or not (flags & np.uint8(NO_VALUE)).any():
        return []
    return [Card("BLANK", blank_value(dtype), "stands for no value")]
