"""The router's arithmetic: an image in hand, and buffers that sum exactly."""

from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from pixelyard.imaging.kernels import kernel
from pixelyard.protocol.array.messages import Timing

# Reads are summed in int32, which halves the memory traffic, and moved on to float64 before
# they can overflow. float64 is exact to 2**53, or 137 thousand million full-scale reads.
_READS_PER_STAGE = 2**31 // 65536


@kernel
def accumulate_read(total: NDArray[np.int32], read: NDArray[np.uint16], negative: bool) -> None:
    if negative:
        for i in range(total.size):
            total[i] -= read[i]
    else:
        for i in range(total.size):
            total[i] += read[i]


@kernel
def accumulate(total: NDArray[np.float64], values: NDArray[Any], divisor: float) -> None:
    """total += values / divisor"""
    if divisor == 1.0 or divisor == -1.0:
        for i in range(total.size):
            total[i] += values[i] * divisor
    else:
        for i in range(total.size):
            total[i] += values[i] / divisor


@kernel
def invert(values: NDArray[np.float64], numerator: float) -> None:
    """values = numerator / values, with zero for a zero."""
    for i in range(values.size):
        if values[i] != 0:
            values[i] = numerator / values[i]
        else:
            values[i] = 0.0


def warm() -> None:
    """Compile, or load, the kernels, so that no read waits for them."""
    total = np.zeros(1)
    accumulate_read(np.zeros(1, np.int32), np.zeros(1, np.uint16), False)
    accumulate(total, np.zeros(1, np.int32), 1.0)
    accumulate(total, np.zeros(1, np.float32), 1.0)
    accumulate(total, np.zeros(1), 1.0)
    invert(total, 1.0)


def combined(ours: Timing | None, theirs: Timing | None, divisor: float) -> Timing | None:
    """The timing of `ours + theirs / divisor`."""
    if theirs is None:
        return ours
    if ours is None:
        return replace(theirs, exposure_s=theirs.exposure_s / divisor)
    earlier = ours
    if theirs.sequence < ours.sequence:
        earlier = theirs
    return replace(
        earlier,
        end_s=max(ours.end_s, theirs.end_s),
        exposure_s=ours.exposure_s + theirs.exposure_s / divisor,
    )


class Buffer:
    """A running sum and its count. Memory is taken only when it is first needed."""

    def __init__(self, pixels: int) -> None:
        self.count = 0
        self.timing: Timing | None = None
        self._pixels = pixels
        self._total: NDArray[np.float64] | None = None
        self._stage: NDArray[np.int32] | None = None
        self._staged_reads = 0

    def clear(self) -> None:
        self.count = self._staged_reads = 0
        self.timing = self._total = self._stage = None

    def add(self, values: NDArray[Any], timing: Timing | None, negative: bool = False) -> None:
        sign = -1.0 if negative else 1.0
        if values.dtype == np.uint16:
            if self._staged_reads == _READS_PER_STAGE:
                self.values()  # empties the stage before it can overflow
            if self._stage is None:
                self._stage = np.zeros(self._pixels, np.int32)
            accumulate_read(self._stage, values, negative)
            self._staged_reads += 1
        else:
            accumulate(self.values(), values, sign)
        self.count += 1
        self.timing = combined(self.timing, timing, sign)

    def values(self) -> NDArray[np.float64]:
        """The sum itself, not a copy."""
        if self._total is None:
            self._total = np.zeros(self._pixels)
        if self._stage is not None:
            accumulate(self._total, self._stage, 1.0)
            self._stage, self._staged_reads = None, 0
        return self._total

    def divisor(self, average: bool) -> float:
        """An empty buffer's mean is zero, like its sum."""
        if average:
            return float(max(self.count, 1))
        return 1.0


class RouterBuffers:
    """The image in hand and the buffers. A shared image is copied only when a step changes it."""

    def __init__(self, pixels: int, buffers: int) -> None:
        self.pixels = pixels
        self.image: NDArray[Any] = np.zeros(0)
        self.timing: Timing | None = None
        self._buffers = [Buffer(pixels) for _ in range(buffers)]
        self._is_shared = False

    def take(self, image: NDArray[Any], timing: Timing | None, is_shared: bool = False) -> None:
        """Take an image in hand. One that `is_shared` is never written to."""
        self.image = image
        self.timing = timing
        self._is_shared = is_shared

    def counts(self) -> list[int]:
        return [buffer.count for buffer in self._buffers]

    def values(self, number: int) -> NDArray[np.float64]:
        return self._buffers[number].values()

    def flush(self, number: int | None) -> None:
        """Empty one buffer, or all of them."""
        if number is not None:
            self._buffers[number].clear()
            return
        for buffer in self._buffers:
            buffer.clear()

    def load(self, number: int, image: NDArray[Any]) -> None:
        self.flush(number)
        self._buffers[number].add(image, None)

    def take_dummy(self, value: int) -> None:
        """Take an image of zeros, or of ones if `value` is anything else."""
        if value:
            self.take(np.ones(self.pixels), None)
        else:
            self.take(np.zeros(self.pixels), None)

    def into_buffer(self, how: str, number: int) -> None:
        """Change a buffer by the image. `pedestal` sets it to the image's negative."""
        if how not in ("set", "pedestal", "addto", "subtractfrom"):
            raise ValueError(f"unknown way into a buffer: {how!r}")
        buffer = self._buffers[number]
        if how in ("set", "pedestal"):
            buffer.clear()
        is_negative = how in ("subtractfrom", "pedestal")
        buffer.add(self._image_of_right_size(), self.timing, is_negative)

    def from_buffer(self, how: str, number: int, average: bool) -> None:
        """Change the image by a buffer's sum, or by its mean."""
        buffer = self._buffers[number]
        if how == "add":
            self._add_to_image(buffer, buffer.divisor(average))
        elif how == "subtract":
            self._add_to_image(buffer, -buffer.divisor(average))
        elif how == "multiplyby":
            self._multiply_image(buffer, average)
        else:
            raise ValueError(f"unknown way from a buffer: {how!r}")

    def _add_to_image(self, buffer: Buffer, divisor: float) -> None:
        accumulate(self._writable_image(), buffer.values(), divisor)
        self.timing = combined(self.timing, buffer.timing, divisor)

    def _multiply_image(self, buffer: Buffer, average: bool) -> None:
        image = self._writable_image()
        factors = buffer.values()
        with np.errstate(all="ignore"):
            if average:
                factors = factors / buffer.divisor(average)
            image *= factors

    def inverse(self, number: int, average: bool) -> None:
        """Replace a buffer by the reciprocal of its sum, or of its mean."""
        buffer = self._buffers[number]
        invert(buffer.values(), buffer.divisor(average))

    def divide(self, by: int) -> None:
        image = self._writable_image()
        image /= by
        self.timing = combined(None, self.timing, by)

    def _image_of_right_size(self) -> NDArray[Any]:
        if self.image.size != self.pixels:  # the kernels do not check bounds
            raise ValueError(f"an image of {self.image.size} pixels met buffers of {self.pixels}")
        return self.image

    def _writable_image(self) -> NDArray[np.float64]:
        self.image = self._image_of_right_size().astype(np.float64, copy=self._is_shared)
        self._is_shared = False
        return self.image
