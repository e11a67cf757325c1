"""The compiled loops behind `ProductSums`. None of them checks bounds.

Memory is the bottleneck, so the sums are read and written once for many frames: a tile of them
stays in the processor's cache while every frame of a pass goes by.

`running` is the running dark, and may be empty.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.camera.product_blocks import LEAST_RUNDARK
from pixelyard.imaging.kernels import kernel

_TILE = 32768


@kernel
def _darker(fourfold: np.float32, sample: Any) -> np.float32:
    """Return the next value of four times the running dark.

    That rounds as the running dark itself would, and saves a multiplication.
    """
    lower = np.float32(0.75) * fourfold + np.float32(sample)
    return lower if lower < fourfold else fourfold  # a select, which vectorises


@kernel
def _quartered(fourfold: np.float32) -> np.float32:
    running = np.float32(0.25) * fourfold
    return running if running > np.float32(LEAST_RUNDARK) else np.float32(LEAST_RUNDARK)


@kernel
def _add_one(
    a: NDArray[Any],
    total: NDArray[Any],
    squares: NDArray[Any],
    bright: NDArray[Any],
    dark: NDArray[Any],
    running: NDArray[np.float32],
) -> None:
    wide = total.dtype.type
    for i in range(a.size):
        p = wide(a[i])
        total[i] = wide(total[i] + p)
        squares[i] = wide(squares[i] + wide(p * p))
        bright[i] = max(bright[i], a[i])
        dark[i] = min(dark[i], a[i])
    for i in range(running.size):
        running[i] = _quartered(_darker(np.float32(4) * running[i], a[i]))


@kernel
def _add_four(
    a: NDArray[Any],
    b: NDArray[Any],
    c: NDArray[Any],
    d: NDArray[Any],
    total: NDArray[Any],
    squares: NDArray[Any],
    bright: NDArray[Any],
    dark: NDArray[Any],
    running: NDArray[np.float32],
) -> None:
    wide = total.dtype.type  # without a cast at each step, numba would work in 64 bits
    for i in range(a.size):
        p, q, r, s = wide(a[i]), wide(b[i]), wide(c[i]), wide(d[i])
        total[i] = wide(total[i] + wide(wide(p + q) + wide(r + s)))
        first_pair = wide(wide(p * p) + wide(q * q))
        second_pair = wide(wide(r * r) + wide(s * s))
        squares[i] = wide(squares[i] + wide(first_pair + second_pair))
        if running.size:
            fourfold = _darker(_darker(np.float32(4) * running[i], p), q)
            running[i] = _quartered(_darker(_darker(fourfold, r), s))
    # In a loop of their own, the extremes stay narrow and fill the vector registers.
    for i in range(a.size):
        bright[i] = max(max(bright[i], a[i]), max(b[i], max(c[i], d[i])))
        dark[i] = min(min(dark[i], a[i]), min(b[i], min(c[i], d[i])))


@kernel
def add_frames(
    data: NDArray[Any],
    starts: NDArray[np.int64],
    total: NDArray[Any],
    squares: NDArray[Any],
    bright: NDArray[Any],
    dark: NDArray[Any],
    running: NDArray[np.float32],
) -> None:
    """Add the frames that begin at `starts` in `data`."""
    fours = starts.size // 4 * 4
    for low in range(0, total.size, _TILE):
        high = min(low + _TILE, total.size)
        t, s, r = total[low:high], squares[low:high], running[low:high]
        b, d = bright[low:high], dark[low:high]
        for k in range(0, fours, 4):
            _add_four(
                data[starts[k] + low : starts[k] + high],
                data[starts[k + 1] + low : starts[k + 1] + high],
                data[starts[k + 2] + low : starts[k + 2] + high],
                data[starts[k + 3] + low : starts[k + 3] + high],
                t, s, b, d, r,
            )  # fmt: skip
        for k in range(fours, starts.size):
            _add_one(data[starts[k] + low : starts[k] + high], t, s, b, d, r)


@kernel
def _copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    """Copy as much as both have. Numba's own slice assignment does not vectorise."""
    for i in range(min(source.size, target.size)):
        target[i] = source[i]


@kernel
def add_and_stage(
    frame: NDArray[Any],
    stage: NDArray[Any],
    places: NDArray[np.int64],
    band: int,
    band_size: int,
    staged: NDArray[Any],
    starts: NDArray[np.int64],
    total: NDArray[Any],
    squares: NDArray[Any],
    bright: NDArray[Any],
    dark: NDArray[Any],
    running: NDArray[np.float32],
) -> None:
    """Add what is at `starts` to the sums of one `band`, and put each band of `frame` at its place.

    That band is staged before the adding, and the others after it, over what has just been read.
    `staged` is `stage`, read-only, so that `add_frames` is compiled in one form.
    """
    for low in range(0, band_size, _TILE):
        high = min(low + _TILE, band_size)
        own = frame[band * band_size + low : band * band_size + high]
        _copy(own, stage[places[band] + low :])
        add_frames(
            staged, starts + low,
            total[low:high], squares[low:high], bright[low:high], dark[low:high], running[low:high],
        )  # fmt: skip
        for other in range(places.size):
            if other != band:
                piece = frame[other * band_size + low : other * band_size + high]
                _copy(piece, stage[places[other] + low :])
