"""The running sums behind the six image products."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.camera.product_kinds import (
    BRIGHT,
    DARK,
    PRODUCT_KINDS,
    RUNDARK,
    SNAP,
    TIMEX,
    VAR,
)
from pixelyard.imaging.kernels import kernel

FRAMES_PER_PASS = 8

# Memory is the bottleneck, so the sums are read and written once for many frames: a tile of them
# stays in the processor's cache while every frame of a pass goes by.
_TILE = 2048
_MAX_STAGED_BYTES = 48 << 20
# 8-bit sums and squares are kept in 32 bits, which is much faster, and carried into 64 bits
# before they can overflow. 16-bit data goes straight to 64 bits, which holds 2**32 frames.
_FRAMES_PER_CARRY = 32768


@kernel
def _add_one(
    a: NDArray[Any],
    total: NDArray[Any],
    squares: NDArray[Any],
    bright: NDArray[Any],
    dark: NDArray[Any],
) -> None:
    for i in range(a.size):
        v = np.uint32(a[i])
        total[i] += v
        squares[i] += v * v
        bright[i] = max(bright[i], a[i])
        dark[i] = min(dark[i], a[i])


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
) -> None:
    for i in range(a.size):
        p, q, r, s = np.uint32(a[i]), np.uint32(b[i]), np.uint32(c[i]), np.uint32(d[i])
        total[i] += p + q + r + s
        squares[i] += p * p + q * q + r * r + s * s
    # In a loop of their own, the extremes stay narrow and fill the vector registers.
    for i in range(a.size):
        bright[i] = max(max(bright[i], a[i]), max(b[i], max(c[i], d[i])))
        dark[i] = min(min(dark[i], a[i]), min(b[i], min(c[i], d[i])))


@kernel
def _run_dark(a: NDArray[Any], running: NDArray[np.float32]) -> None:
    for i in range(a.size):
        r = running[i]
        lower = (np.float32(3) * r + np.float32(a[i])) * np.float32(0.25)
        running[i] = lower if lower < r else r  # a select, which vectorises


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
    """Add the frames that begin at `starts` in `data`. `running` may be empty."""
    fours = starts.size // 4 * 4
    for low in range(0, total.size, _TILE):
        high = min(low + _TILE, total.size)
        t, s, b, d = total[low:high], squares[low:high], bright[low:high], dark[low:high]
        for k in range(0, fours, 4):
            _add_four(
                data[starts[k] + low : starts[k] + high],
                data[starts[k + 1] + low : starts[k + 1] + high],
                data[starts[k + 2] + low : starts[k + 2] + high],
                data[starts[k + 3] + low : starts[k + 3] + high],
                t, s, b, d,
            )  # fmt: skip
        for k in range(starts.size):
            if k >= fours:
                _add_one(data[starts[k] + low : starts[k] + high], t, s, b, d)
            if running.size:
                _run_dark(data[starts[k] + low : starts[k] + high], running[low:high])


@kernel
def deviation(
    total: NDArray[Any], squares: NDArray[Any], count: int, result: NDArray[np.float32]
) -> None:
    """Taken about the whole part of the mean, in integers, so a still pixel gives exactly 0."""
    n = np.uint64(count)
    for i in range(total.size):
        whole = np.uint64(total[i]) // n
        rest = np.uint64(total[i]) - whole * n
        spread = np.uint64(squares[i]) - whole * (np.uint64(total[i]) + rest)
        result[i] = math.sqrt(max(spread / count - (rest / count) ** 2, 0.0))


Split = Callable[[Callable[[int, int], object], int], object]
"""Runs a job on ranges that together make up a size, perhaps on several threads."""

_NO_RUNDARK = np.zeros(0, np.float32)


def _unsplit(job: Callable[[int, int], object], size: int) -> None:
    job(0, size)


class ProductSums:
    """The sums and extremes of one collection's frames, in memory that does not grow.

    The sums are exact however many frames are added. One thread at a time may use it.
    `state()` and `count` are the whole state, for a checkpoint.
    """

    def __init__(self, arrays: dict[str, NDArray[Any]], count: int) -> None:
        self.count = count
        self._arrays = arrays
        snap = arrays[SNAP.name]
        room = min(max(_MAX_STAGED_BYTES // snap.nbytes, 1), FRAMES_PER_PASS)
        self._stage = np.empty((room, *snap.shape), snap.dtype)
        self._behind = [0] * room  # for each band of the image, the staged frames it still lacks

    @classmethod
    def starting_with(cls, first: NDArray[Any], rundark: bool = True) -> "ProductSums":
        """Empty sums, and the snap. `first` must still be added."""
        wide = np.uint32 if first.dtype == np.uint8 else np.uint64
        arrays = {
            SNAP.name: first.copy(),
            BRIGHT.name: first.flatten(),
            DARK.name: first.flatten(),
            "total": np.zeros(first.size, wide),
            "squares": np.zeros(first.size, wide),
        }
        if rundark:
            mid_grey = (np.iinfo(first.dtype).max + 1) / 2
            arrays[RUNDARK.name] = np.full(first.size, mid_grey, np.float32)
        return cls(arrays, 0)

    def add(self, frame: NDArray[Any]) -> None:
        """Frames are copied aside until there are enough for a pass. Each call makes that pass
        over one band of the image in turn, so that every frame costs the same."""
        self._carry_if_due(1)
        turn = self.count % len(self._stage)
        np.copyto(self._stage[turn], frame, "no")
        self.count += 1
        self._behind = [frames + 1 for frames in self._behind]
        self._catch_up(turn)

    def add_many(
        self, data: NDArray[Any], starts: NDArray[np.int64], split: Split = _unsplit
    ) -> None:
        """Add frames where they lie: at `starts` in the flat array `data`."""
        snap = self.state()[SNAP.name]
        if data.dtype != snap.dtype or starts.min() < 0 or starts.max() + snap.size > data.size:
            raise ValueError("a frame is not like the first")  # the kernels do not check bounds
        self._carry_if_due(len(starts))
        split(partial(self._pass, data, starts), snap.size)
        self.count += len(starts)

    def state(self) -> dict[str, NDArray[Any]]:
        """The arrays, once every staged frame has been added to them."""
        for band in range(len(self._stage)):
            self._catch_up(band)
        return self._arrays

    def _catch_up(self, band: int) -> None:
        bands, size = len(self._stage), self._stage[0].size
        behind = self._behind[band]
        if not behind:
            return
        places_in_stage = np.arange(self.count - behind, self.count) % bands
        low = size * band // bands
        high = size * (band + 1) // bands
        self._pass(self._stage, places_in_stage * size, low, high)
        self._behind[band] = 0

    def _pass(self, data: NDArray[Any], starts: NDArray[np.int64], low: int, high: int) -> None:
        data = data.reshape(-1)
        data.flags.writeable = False  # one form, so that each depth is compiled once
        names = ("total", "squares", BRIGHT.name, DARK.name, RUNDARK.name)
        sums = [self._arrays.get(name, _NO_RUNDARK)[low:high] for name in names]
        add_frames(data, starts + low, *sums)

    def product(self, kind: str) -> tuple[NDArray[Any], float]:
        """A product's samples, and the factor by which they have been scaled."""
        if kind not in PRODUCT_KINDS:
            raise ValueError(f"unknown product {kind!r}")
        snap = self.state()[SNAP.name]
        scale = 1.0
        if kind == TIMEX.name:
            values = self._with_carry("total") // self.count
        elif kind == VAR.name:
            values, scale = self._deviation_at_full_scale(snap)
        else:
            values = self._arrays[kind]
        return values.astype(snap.dtype).reshape(snap.shape), scale

    def _deviation_at_full_scale(self, snap: NDArray[Any]) -> tuple[NDArray[Any], float]:
        values = np.empty(snap.size, np.float32)
        deviation(self._with_carry("total"), self._with_carry("squares"), self.count, values)
        peak = float(values.max())
        if not peak:
            return values, 1.0
        full = np.iinfo(snap.dtype).max
        values /= peak  # so that the peak comes to exactly full scale
        values *= full
        return values, full / peak

    def _carry_if_due(self, frames: int) -> None:
        if self.count // _FRAMES_PER_CARRY == (self.count + frames) // _FRAMES_PER_CARRY:
            return
        self.state()
        for name in ("total", "squares"):
            self._arrays[f"carried_{name}"] = self._with_carry(name).astype(np.uint64)
            self._arrays[name][:] = 0

    def _with_carry(self, name: str) -> NDArray[Any]:
        carried = self._arrays.get(f"carried_{name}")
        if carried is None:
            return self._arrays[name]
        return np.asarray(self._arrays[name] + carried)


def warm(dtype: str) -> None:
    """Compile, or load, what a live collection needs before its first frame."""
    frame = np.zeros(1, dtype)
    sums = ProductSums.starting_with(frame)
    sums.add(frame)
    sums.product(VAR.name)
