"""The running sums behind the six image products."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.kernels import kernel

KINDS = ("snap", "timex", "var", "bright", "dark", "rundark")
FRAMES_PER_PASS = 4
# 8-bit sums and squares are kept in 32 bits, which is much faster, and carried into 64 bits
# before they can overflow. 16-bit data goes straight to 64 bits, which holds 2**32 frames.
_FRAMES_PER_CARRY = 65536


@kernel
def add_one(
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
def add_four(
    a: NDArray[Any],
    b: NDArray[Any],
    c: NDArray[Any],
    d: NDArray[Any],
    total: NDArray[Any],
    squares: NDArray[Any],
    bright: NDArray[Any],
    dark: NDArray[Any],
) -> None:
    """The sums are read and written once for four frames: memory is the bottleneck."""
    for i in range(a.size):
        p, q, r, s = np.uint32(a[i]), np.uint32(b[i]), np.uint32(c[i]), np.uint32(d[i])
        total[i] += p + q + r + s
        squares[i] += p * p + q * q + r * r + s * s
        bright[i] = max(max(bright[i], a[i]), max(b[i], max(c[i], d[i])))
        dark[i] = min(min(dark[i], a[i]), min(b[i], min(c[i], d[i])))


@kernel
def run_dark(a: NDArray[Any], running: NDArray[np.float32]) -> None:
    for i in range(a.size):
        r = running[i]
        running[i] = min(r, (np.float32(3) * r + np.float32(a[i])) * np.float32(0.25))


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


def _frozen(samples: NDArray[Any]) -> NDArray[Any]:
    """One flat, read-only form, so that each kernel is compiled once for each depth."""
    flat = np.ascontiguousarray(samples).reshape(-1)
    flat.flags.writeable = False
    return flat


class ProductSums:
    """`arrays` and `count` are the whole state, for a checkpoint."""

    def __init__(self, arrays: dict[str, NDArray[Any]], count: int) -> None:
        self.arrays = arrays
        self.count = count

    @classmethod
    def starting_with(cls, first: NDArray[Any], rundark: bool = True) -> "ProductSums":
        """Empty sums, and the snap. `first` must still be added."""
        wide = np.uint32 if first.dtype == np.uint8 else np.uint64
        arrays = {"snap": first.copy(), "bright": first.flatten(), "dark": first.flatten()}
        arrays |= {name: np.zeros(first.size, wide) for name in ("total", "squares")}
        if rundark:
            arrays["rundark"] = np.full(first.size, (np.iinfo(first.dtype).max + 1) / 2, np.float32)
        return cls(arrays, 0)

    def add(self, frames: Sequence[NDArray[Any]]) -> None:
        a = self.arrays
        if any(f.size != a["snap"].size or f.dtype != a["snap"].dtype for f in frames):
            raise ValueError("a frame is not like the first")  # the kernels do not check bounds
        for at in range(0, len(frames), FRAMES_PER_PASS):
            group = [_frozen(frame) for frame in frames[at : at + FRAMES_PER_PASS]]
            if self.count // _FRAMES_PER_CARRY != (self.count + len(group)) // _FRAMES_PER_CARRY:
                self._carry()
            sums = (a["total"], a["squares"], a["bright"], a["dark"])
            if len(group) == FRAMES_PER_PASS:
                add_four(group[0], group[1], group[2], group[3], *sums)
            for frame in group:
                if len(group) < FRAMES_PER_PASS:
                    add_one(frame, *sums)
                if "rundark" in a:
                    run_dark(frame, a["rundark"])
            self.count += len(group)

    def product(self, kind: str) -> tuple[NDArray[Any], float]:
        """A product's samples, and the factor by which they have been scaled."""
        snap = self.arrays["snap"]
        scale = 1.0
        if kind == "timex":
            values = self._whole("total") // self.count
        elif kind == "var":
            values = np.empty(snap.size, np.float32)
            deviation(self._whole("total"), self._whole("squares"), self.count, values)
            if peak := float(values.max()):
                full = np.iinfo(snap.dtype).max
                values /= peak  # so that the peak comes to exactly full scale
                values *= full
                scale = full / peak
        else:
            values = self.arrays[kind]
        return values.astype(snap.dtype).reshape(snap.shape), scale

    def _carry(self) -> None:
        for name in ("total", "squares"):
            self.arrays[f"carried_{name}"] = self._whole(name).astype(np.uint64)
            self.arrays[name][:] = 0

    def _whole(self, name: str) -> NDArray[Any]:
        carried = self.arrays.get(f"carried_{name}")
        return self.arrays[name] if carried is None else self.arrays[name] + carried


def warm(dtype: str) -> None:
    """Compile, or load, what a live collection needs before its first frame."""
    frame = np.zeros(1, dtype)
    sums = ProductSums.starting_with(frame)
    sums.add([frame] * (FRAMES_PER_PASS + 1))
    sums.product("var")
