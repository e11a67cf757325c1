"""How an image's values are stored, and how to get them back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

STORED_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_INTEGER_TYPES = ("u1", "i1", "u2", "i2", "i4", "u4")


@dataclass(frozen=True, slots=True)
class Pixels:
    """The place and encoding of one HDU's image. `dims` has the slowest axis first."""

    unit_index: int
    data_at: int
    dims: tuple[int, ...]
    stored: np.dtype[Any]
    scale: float
    zero: float
    blank: int | None
    is_tiled: bool

    @property
    def dtype(self) -> np.dtype[Any]:
        """The narrowest native type for every value that this encoding can stand for."""
        if not self._is_scaled and self.blank is None:
            return self.stored.newbyteorder("=")
        if self.stored.kind == "f" or not (self.scale.is_integer() and self.zero.is_integer()):
            return np.dtype(np.float64)
        limits = np.iinfo(self.stored)
        ends = [end * self.scale + self.zero for end in (limits.min, limits.max)]
        for name in _INTEGER_TYPES:
            if np.iinfo(name).min <= min(ends) and max(ends) <= np.iinfo(name).max:
                if self.blank is None:
                    return np.dtype(name)
                return np.result_type(name, np.float32)
        return np.dtype(np.float64)

    def values(self, stored: NDArray[Any]) -> NDArray[Any]:
        """Apply BSCALE and BZERO, and turn BLANK into NaN."""
        if not self._is_scaled:
            values = stored.astype(self.dtype)
        elif self.scale == 1 and self.zero == -_least(self.stored):
            values = _unsigned(stored).astype(self.dtype, copy=False)
        else:
            values = (stored.astype(np.float64) * self.scale + self.zero).astype(self.dtype)
        if self.blank is not None:
            values[stored == self.blank] = np.nan
        return values

    @property
    def _is_scaled(self) -> bool:
        return (self.scale, self.zero) != (1, 0)


def _least(stored: np.dtype[Any]) -> float:
    if stored.kind == "f":
        return -np.inf
    return float(np.iinfo(stored).min)


def _unsigned(signed: NDArray[Any]) -> NDArray[Any]:
    """Return the unsigned values that FITS has stored less half their range.

    That only flips the top bit.
    """
    values = signed.astype(f"u{signed.itemsize}")
    values ^= 1 << (8 * signed.itemsize - 1)
    return values
