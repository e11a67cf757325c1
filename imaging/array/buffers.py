"""The router's arithmetic: an image in hand, and buffers that sum exactly."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.array.flags import Flags, flags_where, joined
from pixelyard.imaging.array.provenance import Provenance
from pixelyard.imaging.kernels import kernel
from pixelyard.protocol.array.quality import BAD_CALIBRATION, SATURATED

# Reads are summed in int32, which halves the memory traffic, and moved on to float64 before
# they can overflow. float64 is exact to 2**53, or 137 thousand million full-scale reads.
_READS_PER_STAGE = 2**31 // 65536
_BLOCK_PIXELS = 2048  # a block of a read is still in the first-level cache when it is flagged
NEVER_SATURATED = 65536


@kernel
def accumulate_read(
    total: NDArray[np.int32],
    read: NDArray[np.uint16],
    negative: bool,
    saturation_adu: int,
    flags: Flags,
) -> bool:
    """Add a read, flag its pixels from `saturation_adu` up, and say whether there were any."""
    has_saturated = False
    for start in range(0, total.size, _BLOCK_PIXELS):
        sums = total[start : start + _BLOCK_PIXELS]
        block = read[start : start + _BLOCK_PIXELS]
        highest = np.uint16(0)
        if negative:
            for i in range(sums.size):
                sums[i] -= block[i]
                highest = max(highest, block[i])
        else:
            for i in range(sums.size):
                sums[i] += block[i]
                highest = max(highest, block[i])
        if highest >= saturation_adu:
            has_saturated = True
            level = np.uint16(saturation_adu)
            block_flags = flags[start : start + _BLOCK_PIXELS]
            for i in range(sums.size):
                block_flags[i] |= np.uint8(block[i] >= level)  # SATURATED is the lowest bit
    return has_saturated


@kernel
def accumulate(total: NDArray[np.float64], values: NDArray[Any], divisor: float) -> None:
    """Add `values / divisor` to `total`, in place."""
    if divisor == 1.0 or divisor == -1.0:
        for i in range(total.size):
            total[i] += values[i] * divisor
    else:
        for i in range(total.size):
            total[i] += values[i] / divisor


@kernel
def invert(values: NDArray[np.float64], numerator: float) -> None:
    """Replace each value by `numerator / value`, in place. A zero stays zero."""
    for i in range(values.size):
        if values[i] != 0:
            values[i] = numerator / values[i]
        else:
            values[i] = 0.0


def warm() -> None:
    """Compile, or load, the kernels, so that no read waits for them."""
    total = np.zeros(1)
    Buffer(1).add(np.zeros(1, np.uint16), None)
    accumulate(total, np.zeros(1, np.int32), 1.0)
    accumulate(total, np.zeros(1, np.float32), 1.0)
    accumulate(total, np.zeros(1), 1.0)
    invert(total, 1.0)


class Buffer:
    """A running sum, with its count, flags and provenance. Memory is taken only when needed."""

    def __init__(self, pixels: int) -> None:
        self.count = 0
        self.provenance = Provenance()
        self._pixels = pixels
        self._total: NDArray[np.float64] | None = None
        self._stage: NDArray[np.int32] | None = None
        self._staged_reads = 0
        self._flags: Flags | None = None
        self._has_flags = False

    def clear(self) -> None:
        self.count = self._staged_reads = 0
        self._total = self._stage = self._flags = None
        self._has_flags = False
        self.provenance = Provenance()

    def add(
        self,
        values: NDArray[Any],
        provenance: Provenance | None,
        negative: bool = False,
        saturation_adu: int = NEVER_SATURATED,
    ) -> None:
        """Add values to the sum, or subtract them.

        Only 16-bit reads are compared with `saturation_adu`.
        """
        sign = -1.0 if negative else 1.0
        if values.dtype == np.uint16:
            if self._staged_reads == _READS_PER_STAGE:
                self.values()  # empties the stage before it can overflow
            if self._stage is None:
                self._stage = np.zeros(self._pixels, np.int32)
            flags = self._writable_flags()
            self._has_flags |= accumulate_read(self._stage, values, negative, saturation_adu, flags)
            self._staged_reads += 1
        else:
            accumulate(self.values(), values, sign)
        self.count += 1
        self.provenance.add(provenance or Provenance(constant=None), sign)

    def flag(self, flags: Flags | None) -> None:
        if flags is not None:
            ours = self._writable_flags()
            ours |= flags
            self._has_flags = True

    def flags(self) -> Flags | None:
        """Return a copy of the flags, or None if no pixel has one."""
        if not self._has_flags:
            return None
        return self._writable_flags().copy()

    def _writable_flags(self) -> Flags:
        if self._flags is None:
            self._flags = np.zeros(self._pixels, np.uint8)
        return self._flags

    def values(self) -> NDArray[np.float64]:
        """Return the sum itself, not a copy."""
        if self._total is None:
            self._total = np.zeros(self._pixels)
        if self._stage is not None:
            accumulate(self._total, self._stage, 1.0)
            self._stage, self._staged_reads = None, 0
        return self._total

    def divisor(self, average: bool) -> float:
        """Return the count if `average`, and otherwise 1. An empty buffer's mean is zero."""
        if average:
            return float(max(self.count, 1))
        return 1.0


class RouterBuffers:
    """The image in hand and the buffers. A shared image is copied only when a step changes it.

    A pixel's flags go wherever its value does.
    """

    def __init__(self, pixels: int, buffers: int) -> None:
        self.pixels = pixels
        self.image: NDArray[Any] = np.zeros(0)
        self.provenance = Provenance()
        self._buffers = [Buffer(pixels) for _ in range(buffers)]
        self._is_shared = False
        self._flags: Flags | None = None
        self._untested_saturation_adu = NEVER_SATURATED

    def take(
        self,
        image: NDArray[Any],
        provenance: Provenance,
        is_shared: bool = False,
        flags: Flags | None = None,
    ) -> None:
        """Take an image in hand. One that `is_shared` is never written to."""
        self.image = image
        self.provenance = provenance
        self._is_shared = is_shared
        self._flags = flags
        self._untested_saturation_adu = NEVER_SATURATED

    def take_read(
        self, read: NDArray[np.uint16], provenance: Provenance, saturation_adu: int
    ) -> None:
        """Take a shared read, whose saturation is to be found in the same pass that sums it."""
        self.take(read, provenance, is_shared=True)
        self._untested_saturation_adu = saturation_adu

    def image_flags(self) -> Flags | None:
        """Return the flags of the image in hand. They must not be written to."""
        level, self._untested_saturation_adu = self._untested_saturation_adu, NEVER_SATURATED
        if level < NEVER_SATURATED:
            self._flags = flags_where(self.image >= level, SATURATED)
        return self._flags

    def flags(self, number: int) -> Flags | None:
        return self._buffers[number].flags()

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
        """Fill a buffer with a dark or a flat, which is invalid wherever it is not finite."""
        self.flush(number)
        is_invalid = ~np.isfinite(image)
        self._buffers[number].add(np.where(is_invalid, np.nan, image), None)
        self._buffers[number].flag(flags_where(is_invalid, BAD_CALIBRATION))

    def take_dummy(self, value: int) -> None:
        """Take an image of zeros, or of ones if `value` is anything else."""
        if value:
            self.take(np.ones(self.pixels), Provenance(1.0))
        else:
            self.take(np.zeros(self.pixels), Provenance(0.0))

    def into_buffer(self, how: str, number: int) -> None:
        """Change a buffer by the image. `pedestal` sets it to the image's negative."""
        if how not in ("set", "pedestal", "addto", "subtractfrom"):
            raise ValueError(f"unknown way into a buffer: {how!r}")
        buffer = self._buffers[number]
        if how in ("set", "pedestal"):
            buffer.clear()
        is_negative = how in ("subtractfrom", "pedestal")
        image = self._image_of_right_size()
        buffer.add(image, self.provenance, is_negative, self._untested_saturation_adu)
        buffer.flag(self._flags)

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
        self._flags = joined(self._flags, buffer.flags())

    def _add_to_image(self, buffer: Buffer, divisor: float) -> None:
        accumulate(self._writable_image(), buffer.values(), divisor)
        self.provenance.add(buffer.provenance, 1 / divisor)

    def _multiply_image(self, buffer: Buffer, average: bool) -> None:
        image = self._writable_image()
        factors = buffer.values()
        with np.errstate(all="ignore"):
            if average:
                factors = factors / buffer.divisor(average)
            image *= factors
        self.provenance.multiply(buffer.provenance, 1 / buffer.divisor(average))

    def inverse(self, number: int, average: bool) -> None:
        """Replace a buffer by the reciprocal of its sum, or of its mean.

        That makes it a flat, so a pixel that was not above zero is flagged.
        """
        buffer = self._buffers[number]
        buffer.flag(flags_where(~(buffer.values() > 0), BAD_CALIBRATION))
        invert(buffer.values(), buffer.divisor(average))
        buffer.provenance.invert(buffer.divisor(average))

    def divide(self, by: int) -> None:
        image = self._writable_image()
        image /= by
        self.provenance.scale(1 / by)

    def _image_of_right_size(self) -> NDArray[Any]:
        if self.image.size != self.pixels:  # the kernels do not check bounds
            raise ValueError(f"an image of {self.image.size} pixels met buffers of {self.pixels}")
        return self.image

    def _writable_image(self) -> NDArray[np.float64]:
        self.image_flags()  # while the values are still those that were read
        self.image = self._image_of_right_size().astype(np.float64, copy=self._is_shared)
        self._is_shared = False
        return self.image
