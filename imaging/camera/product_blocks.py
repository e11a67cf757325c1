"""The sums of `product_kernels` in NumPy and OpenCV, for jobs too short to repay loading numba.

The results are the same to the last bit.
"""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

# Any running dark below 1 is black for good. Left to fall, it would become a denormal number,
# which processors are slow with.
LEAST_RUNDARK = 0.5

# OpenCV sums squares quickly only in floats. Those of 256 bytes fit float32's 24 bits.
_FRAMES_PER_BLOCK = 256
# Long enough that threads seldom meet at the GIL, and short enough to stay in the cache.
_MOST_TILE_SAMPLES = 80_000


def add_frames(
    data: NDArray[Any],
    starts: NDArray[np.int64],
    total: NDArray[Any],
    squares: NDArray[Any],
    bright: NDArray[Any],
    dark: NDArray[Any],
    running: NDArray[np.float32],
) -> None:
    """Add the frames that begin at `starts` in `data`. `running` may be empty."""
    tiles = -(-total.size // _MOST_TILE_SAMPLES)
    for block in _blocks(data, starts, total.size):
        for number in range(tiles):
            tile = slice(total.size * number // tiles, total.size * (number + 1) // tiles)
            rows = block[:, tile]
            # The extremes come first, since their loops are quickest at fetching from memory.
            np.maximum(bright[tile], rows.max(axis=0), out=bright[tile])
            np.minimum(dark[tile], rows.min(axis=0), out=dark[tile])
            _add_sums(rows, total[tile], squares[tile])
            if running.size:
                _run_dark(rows, running[tile])


def _blocks(data: NDArray[Any], starts: NDArray[np.int64], size: int) -> list[NDArray[Any]]:
    """Return views with a frame in each row. Frames that are not evenly spaced get one each."""
    steps = np.diff(starts)
    if not steps.size or steps[0] < size or (steps != steps[0]).any():
        return [data[None, start : start + size] for start in starts]
    windows = np.lib.stride_tricks.sliding_window_view(data, size)
    frames = windows[starts[0] : starts[-1] + 1 : steps[0]]
    return [frames[at : at + _FRAMES_PER_BLOCK] for at in range(0, len(frames), _FRAMES_PER_BLOCK)]


def _add_sums(rows: NDArray[Any], total: NDArray[Any], squares: NDArray[Any]) -> None:
    if rows.dtype == np.uint8:
        # Signed integers, since only they are converted from floats in vector registers.
        squares += _sum_of_squares(rows, np.float32).astype(np.int32).view(np.uint32)
        total += cv2.reduce(rows, 0, cv2.REDUCE_SUM, dtype=cv2.CV_32S)[0].view(np.uint32)
    else:
        total += rows.sum(axis=0, dtype=np.uint32)
        squares += _sum_of_squares(rows, np.float64).astype(np.int64).view(np.uint64)


def _sum_of_squares(rows: NDArray[Any], dtype: type[np.floating[Any]]) -> NDArray[Any]:
    result = np.zeros((1, rows.shape[1]), dtype)
    for row in rows[:, None]:
        cv2.accumulateSquare(row, result)
    return result.ravel()


def _run_dark(rows: NDArray[Any], running: NDArray[np.float32]) -> None:
    lower = np.empty_like(running)
    for row in rows:
        np.multiply(running, 3, out=lower)
        lower += row
        lower *= 0.25
        np.minimum(running, lower, out=running)
    np.maximum(running, LEAST_RUNDARK, out=running)
