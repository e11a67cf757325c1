"""Changing an image's pixel type for delivery."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pixelyard.protocol.array.quality import CLIPPED, NO_VALUE
from pixelyard.protocol.array.steps import Conversion

_INTEGERS: dict[str, type[np.integer[Any]]] = {
    "INT16": np.int16,
    "INT32": np.int32,
    "CHAR": np.uint8,
}


class Converted(NamedTuple):
    """An image in its delivered type."""

    data: NDArray[Any]
    clipped: int = 0  # how many pixels did not fit
    quality: NDArray[np.uint8] | None = None  # None if no pixel has a flag


def blank_value(dtype: np.dtype[Any]) -> int:
    """Return the integer that stands for NaN. Zero is too common a value to give up."""
    limits = np.iinfo(dtype)
    return int(limits.min or limits.max)


def converted(values: NDArray[Any], conversion: Conversion, keep_blank: bool = False) -> Converted:
    """Return a copy in the new type. Values that do not fit it are clipped, and flagged.

    NaN is flagged too, and among integers becomes `blank_value`. No other pixel then has that
    value; nor does one ever, in a signed type with `keep_blank`.
    """
    if conversion in _INTEGERS:
        return _as_integers(values, np.dtype(_INTEGERS[conversion]), keep_blank)
    dtype = np.float32 if conversion == "FP" else values.dtype
    if values.dtype.kind != "f":
        return Converted(values.astype(dtype))
    with np.errstate(over="ignore"):
        data = values.astype(dtype)
    if np.isfinite(data).all():
        return Converted(data)
    is_clipped = np.isinf(data)
    limit = np.finfo(data.dtype).max
    np.clip(data, -limit, limit, out=data)
    return _flagged(data, np.isnan(data), is_clipped)


def _as_integers(values: NDArray[Any], dtype: np.dtype[Any], keep_blank: bool) -> Converted:
    rounded = np.rint(values, dtype=np.float64)
    is_nan = np.isnan(rounded)
    least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
    if dtype.kind == "i" and (keep_blank or is_nan.any()):
        least += 1
    elif is_nan.any():
        most -= 1
    is_clipped = (rounded < least) | (rounded > most)
    np.clip(rounded, least, most, out=rounded)
    rounded[is_nan] = blank_value(dtype)
    return _flagged(rounded.astype(dtype), is_nan, is_clipped)


def _flagged(
    data: NDArray[Any], is_nan: NDArray[np.bool_], is_clipped: NDArray[np.bool_]
) -> Converted:
    clipped = int(np.count_nonzero(is_clipped))
    if not clipped and not is_nan.any():
        return Converted(data)
    quality = is_nan * np.uint8(NO_VALUE) | is_clipped * np.uint8(CLIPPED)
    return Converted(data, clipped, quality)


def bytes_per_pixel(conversion: Conversion, dtype: DTypeLike) -> int:
    return converted(np.zeros(1, dtype), conversion).data.itemsize
