"""The running sums behind the six image products."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.camera import product_blocks
from pixelyard.imaging.camera.product_kinds import (
    BRIGHT,
    DARK,
    PRODUCT_KINDS,
    RUNDARK,
    SNAP,
    TIMEX,
    VAR,
)
from pixelyard.imaging.camera.product_stage import Stage, aligned_zeros

# 8-bit sums and squares are kept in 32 bits, which is much faster, and carried into 64 bits
# before they can overflow. 16-bit data goes straight to 64 bits, which holds 2**32 frames.
_FRAMES_PER_CARRY = 32768
_DEVIATION_BLOCK = 32768  # samples whose working values stay in the cache

Split = Callable[[Callable[[int, int], object], int], object]
"""Runs a job on ranges that together make up a size, perhaps on several threads."""

_Adder = Callable[..., None]

_NO_RUNDARK = np.zeros(0, np.float32)


def _unsplit(job: Callable[[int, int], object], size: int) -> None:
    job(0, size)


def _adder(compiled: bool) -> _Adder:
    if not compiled:
        return product_blocks.add_frames
    from pixelyard.imaging.camera import product_kernels  # numba is slow to load

    return product_kernels.add_frames


def _read_only(data: NDArray[Any]) -> NDArray[Any]:
    """Return a flat, read-only view, so that each depth is compiled only once."""
    view = data.ravel().view()
    view.flags.writeable = False
    return view


def _deviation(total: NDArray[Any], squares: NDArray[Any], count: int) -> NDArray[np.float64]:
    """Return each pixel's standard deviation.

    It is taken about the whole part of the mean, in integers, so a still pixel gives exactly 0.
    """
    whole = total // count
    rest = total - whole * count
    variance: NDArray[np.float64] = (squares - whole * (total + rest)) / count
    variance -= np.square(rest / count)
    np.maximum(variance, 0.0, out=variance)
    return np.sqrt(variance, out=variance)


class ProductSums:
    """The sums and extremes of one collection's frames, in memory that does not grow.

    The sums are exact however many frames are added. One thread at a time may use it.
    `state()` and `count` are the whole state, for a checkpoint.
    """

    def __init__(self, arrays: dict[str, NDArray[Any]], count: int) -> None:
        self.count = count
        self._arrays = arrays
        self._stage: Stage | None = None

    @classmethod
    def starting_with(cls, first: NDArray[Any], rundark: bool = True) -> "ProductSums":
        """Make empty sums, with `first` as the snap. It must still be added."""
        wide = np.uint32 if first.dtype == np.uint8 else np.uint64
        arrays = {SNAP.name: first.copy()}
        for name in (BRIGHT.name, DARK.name):
            arrays[name] = aligned_zeros(first.size, first.dtype)
            arrays[name][:] = first.ravel()
        for name in ("total", "squares"):
            arrays[name] = aligned_zeros(first.size, wide)
        if rundark:
            arrays[RUNDARK.name] = aligned_zeros(first.size, np.float32)
            arrays[RUNDARK.name][:] = (np.iinfo(first.dtype).max + 1) / 2
        return cls(arrays, 0)

    def add(self, frame: NDArray[Any]) -> None:
        """Add one frame, which is not needed once this returns. Every frame costs the same."""
        from pixelyard.imaging.camera import product_kernels  # numba is slow to load

        snap = self._arrays[SNAP.name]
        if (frame.dtype, frame.shape) != (snap.dtype, snap.shape):
            raise ValueError("a frame is not like the first")  # the kernels do not check bounds
        self._carry_if_due(1)
        if self._stage is None:
            self._stage = Stage(snap)
        stage = self._stage
        band, places = stage.admit()
        product_kernels.add_and_stage(
            _read_only(frame),
            stage.data,
            places,
            band,
            stage.band_size,
            _read_only(stage.data),
            stage.take(band),
            *self._sums_between(*stage.extent(band)),
        )
        self.count += 1

    def add_many(
        self,
        data: NDArray[Any],
        starts: NDArray[np.int64],
        split: Split = _unsplit,
        compiled: bool = True,
    ) -> None:
        """Add frames where they lie: at `starts` in the flat array `data`.

        Unless `compiled`, it is slower and does not load numba. The sums are the same.
        """
        snap = self.state()[SNAP.name]
        if data.dtype != snap.dtype or starts.min() < 0 or starts.max() + snap.size > data.size:
            raise ValueError("a frame is not like the first")  # the kernels do not check bounds
        adder = _adder(compiled)
        for first in range(0, len(starts), _FRAMES_PER_CARRY):
            run = starts[first : first + _FRAMES_PER_CARRY]
            self._carry_if_due(len(run))
            split(partial(self._pass, adder, _read_only(data), run), snap.size)
            self.count += len(run)

    def state(self) -> dict[str, NDArray[Any]]:
        """Return the arrays, once every staged frame has been added to them."""
        if self._stage is not None:
            self._catch_up(self._stage)
        return self._arrays

    def _catch_up(self, stage: Stage) -> None:
        for band in range(stage.bands):
            starts = stage.take(band)
            if starts.size:
                sums = self._sums_between(*stage.extent(band))
                _adder(compiled=True)(_read_only(stage.data), starts, *sums)

    def _pass(
        self, adder: _Adder, data: NDArray[Any], starts: NDArray[np.int64], low: int, high: int
    ) -> None:
        adder(data, starts + low, *self._sums_between(low, high))

    def _sums_between(self, low: int, high: int) -> list[NDArray[Any]]:
        names = ("total", "squares", BRIGHT.name, DARK.name, RUNDARK.name)
        return [self._arrays.get(name, _NO_RUNDARK)[low:high] for name in names]

    def product(self, kind: str) -> tuple[NDArray[Any], float]:
        """Return a product's samples, and the factor by which they have been scaled."""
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
        total, squares = self._with_carry("total"), self._with_carry("squares")
        for low in range(0, snap.size, _DEVIATION_BLOCK):
            block = slice(low, low + _DEVIATION_BLOCK)
            values[block] = _deviation(total[block], squares[block], self.count)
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
    sums.state()
