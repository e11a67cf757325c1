"""A video's planes of Y, U and V as RGB, and its pictures the right way up."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.camera.colour import Points
from pixelyard.imaging.kernels import kernel

_FRACTION_BITS = 13  # the most with which 16-bit results cannot overflow 32 bits


class YuvCoding(NamedTuple):
    """How a video's Y, U and V stand for colours.

    `red` and `blue` are those colours' shares of Y. Chroma is smaller by 2**shift.
    """

    red: float
    blue: float
    bits: int
    is_full_range: bool
    column_shift: int
    row_shift: int

    @property
    def rgb_dtype(self) -> np.dtype[Any]:
        return np.dtype(np.uint8 if self.bits == 8 else np.uint16)

    def matrix(self) -> tuple[NDArray[np.float64], int, int]:
        """Return the factors that give full-scale R, G and B, then Y's black and chroma's zero."""
        step = 1 << (self.bits - 8)
        black, luma_span, chroma_span = 16 * step, 219 * step, 224 * step
        if self.is_full_range:
            black = 0
            luma_span = chroma_span = (1 << self.bits) - 1
        green = 1 - self.red - self.blue
        red_v, blue_u = 2 * (1 - self.red), 2 * (1 - self.blue)
        rows = [
            [1, 0, red_v],
            [1, -blue_u * self.blue / green, -red_v * self.red / green],
            [1, blue_u, 0],
        ]
        spans = np.array([luma_span, chroma_span, chroma_span])
        return np.array(rows) / spans * np.iinfo(self.rgb_dtype).max, black, 128 * step


@kernel
def _convert(
    y: NDArray[Any],
    u: NDArray[Any],
    v: NDArray[Any],
    numbers: NDArray[np.int32],
    column_shift: int,
    row_shift: int,
    rgb: NDArray[Any],
) -> None:
    """Convert planes of Y, U and V to RGB, in fixed point.

    `rgb` has rows of interleaved samples. The planes' rows may be padded.
    """
    i32 = np.int32  # everything is cast back, since 64 bits would halve the speed
    luma, red_v, green_u, green_v, blue_u, black, zero, top = numbers
    width = rgb.shape[1] // 3
    wide_u, wide_v = np.empty(width + 1, u.dtype), np.empty(width + 1, u.dtype)
    half, bits = i32(1 << (_FRACTION_BITS - 1)), i32(_FRACTION_BITS)
    for row in range(rgb.shape[0]):
        if row >> row_shift << row_shift == row:
            _widen(u[row >> row_shift], column_shift, wide_u)
            _widen(v[row >> row_shift], column_shift, wide_v)
        line, out = y[row], rgb[row]
        for x in range(width):
            grey = i32(i32(i32(line[x]) - black) * luma + half)
            cb, cr = i32(i32(wide_u[x]) - zero), i32(i32(wide_v[x]) - zero)
            red = i32(i32(grey + red_v * cr) >> bits)
            green = i32(i32(grey + green_u * cb + green_v * cr) >> bits)
            blue = i32(i32(grey + blue_u * cb) >> bits)
            out[3 * x] = min(max(red, i32(0)), top)
            out[3 * x + 1] = min(max(green, i32(0)), top)
            out[3 * x + 2] = min(max(blue, i32(0)), top)


@kernel
def _widen(narrow: NDArray[Any], shift: int, wide: NDArray[Any]) -> None:
    if shift == 1:  # by far the commonest, in a form that vectorises
        for x in range(wide.size // 2):
            value = narrow[x]
            wide[2 * x] = value
            wide[2 * x + 1] = value
    else:
        for x in range(wide.size - 1):
            wide[x] = narrow[x >> shift]


class YuvConverter:
    """Converts YUV to RGB, rounding to the nearest level.

    FFmpeg's quick conversion is a level too dark.

    A pixel has the chroma of the block that it lies in, and the same value by either method.
    """

    def __init__(self, coding: YuvCoding) -> None:
        self._coding = coding
        matrix, black, zero = coding.matrix()
        factors = np.rint(matrix * (1 << _FRACTION_BITS))[[0, 0, 1, 1, 2], [0, 2, 1, 2, 1]]
        top = np.iinfo(coding.rgb_dtype).max
        self._numbers = np.array([*factors, black, zero, top], np.int32)

    def whole(self, planes: list[NDArray[Any]], rgb: NDArray[Any]) -> None:
        """Fill `rgb`, which is no larger than the plane of Y."""
        y, u, v = planes
        shifts = self._coding.column_shift, self._coding.row_shift
        _convert(y, u, v, self._numbers, *shifts, rgb.reshape(len(rgb), -1))

    def at(self, planes: list[NDArray[Any]], points: Points) -> NDArray[Any]:
        """Return a row of R, G and B for each point."""
        rows, columns = points
        blocks = rows >> self._coding.row_shift, columns >> self._coding.column_shift
        y, u, v = planes[0][points], planes[1][blocks], planes[2][blocks]
        rgb = np.empty((len(rows), 3), self._coding.rgb_dtype)
        _convert(y[None], u[None], v[None], self._numbers, 0, 0, rgb.reshape(1, -1))
        return rgb


@dataclass(frozen=True)
class Orientation:
    """How a stored picture is turned for display: transposed first, and then mirrored."""

    transposes: bool = False
    mirrors_rows: bool = False
    mirrors_columns: bool = False

    @classmethod
    def of_display_matrix(cls, matrix: NDArray[np.int32]) -> "Orientation":
        """Read the nine numbers of an MP4 track's matrix, to the nearest right angle."""
        a, b, _, c, d = matrix[:5].tolist()
        if abs(b) > abs(a):
            return cls(True, b < 0, c < 0)
        return cls(False, d < 0, a < 0)

    @classmethod
    def of_quarter_turns(cls, anticlockwise: int) -> "Orientation":
        turns = anticlockwise % 4
        return cls(turns in (1, 3), turns in (1, 2), turns in (2, 3))

    def shown(self, stored: NDArray[Any]) -> NDArray[Any]:
        picture = stored
        if self.transposes:
            picture = cv2.transpose(picture)
        if self.mirrors_rows:
            picture = cv2.flip(picture, 0)
        if self.mirrors_columns:
            picture = cv2.flip(picture, 1)
        return picture

    def stored_points(self, points: Points, shown_shape: tuple[int, ...]) -> Points:
        """Return where points of the displayed picture are in the stored one."""
        rows, columns = points
        if self.mirrors_rows:
            rows = shown_shape[0] - 1 - rows
        if self.mirrors_columns:
            columns = shown_shape[1] - 1 - columns
        if self.transposes:
            return columns, rows
        return rows, columns
