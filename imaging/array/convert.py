"""Changing an image's pixel type for delivery."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pixelyard.protocol.array.steps import Conversion

_INTEGERS: dict[str, type[np.integer[Any]]] = {
    "INT16": np.int16,
    "INT32": np.int32,
    "CHAR": np.uint8,
}


def converted(values: NDArray[Any], conversion: Conversion) -> tuple[NDArray[Any], int]:
    """Return a copy in the new type, and how many pixels did not fit and were saturated."""
    if conversion == "NONE":
        return values.copy(), 0
    if conversion == "FP":
        with np.errstate(over="ignore"):
            narrow = values.astype(np.float32)
        clipped = int(np.count_nonzero(np.isinf(narrow)))
        if clipped:
            limit = np.finfo(np.float32).max
            np.clip(narrow, -limit, limit, out=narrow)
        return narrow, clipped
    limits = np.iinfo(_INTEGERS[conversion])
    rounded = np.rint(values, dtype=np.float64)
    fits = (rounded >= limits.min) & (rounded <= limits.max)
    np.clip(np.nan_to_num(rounded, copy=False), limits.min, limits.max, out=rounded)
    return rounded.astype(limits.dtype), int(fits.size - np.count_nonzero(fits))


def bytes_per_pixel(conversion: Conversion, dtype: DTypeLike) -> int:
    return converted(np.zeros(1, dtype), conversion)[0].itemsize
