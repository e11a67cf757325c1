"""The reads of one up-the-ramp exposure, from the first until they have been fitted."""

from array import array
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from pixelyard.drivers.array.spool import ReadSpool
from pixelyard.imaging.array.corrections import PerPixel
from pixelyard.imaging.array.ramp_fit import (
    ONE_FRAME,
    Averaging,
    RampImage,
    fit_ramps,
    rates_from_first_reads,
)
from pixelyard.protocol.array.messages import Timing

_BLOCK_VALUES = 1 << 21


def warm(dtype: np.dtype[Any]) -> None:
    """Load the fit's kernels for spooled reads of this type."""
    ones = np.ones(1, np.float32)
    fit_ramps(np.zeros((2, 1), dtype), np.arange(2.0), np.array([True, False]), ones, ones)


class RampExposure:
    """Averages reads into groups, spools those, and fits them a block of pixels at a time.

    Its memory is a block for each thread, the result, and 9 bytes for each group. `timing` counts
    only the time between the groups of each ramp.
    `averaging` is what each read is a mean of already. Reads that are spooled as they were taken
    need `prepare`, which makes a block of them ready for the fit.
    """

    def __init__(
        self,
        spool_directory: Path,
        pixels: int,
        dtype: np.dtype[Any],
        averaging: Averaging = ONE_FRAME,
        prepare: Callable[[NDArray[Any], slice], NDArray[Any]] | None = None,
    ) -> None:
        self._prepare = prepare
        self.timing: Timing | None = None
        self._spool = ReadSpool(spool_directory, pixels, dtype)
        self._times_s = array("d")
        self._follows_reset = array("b")
        self._given = averaging
        self._frames = averaging.frames  # in each group
        self._total_smear_s = 0.0
        self._group_sum = np.zeros(0)
        self._group_times_s: list[float] = []

    def add(self, read: NDArray[Any], timing: Timing, follows_reset: bool, frames: int = 1) -> None:
        """Take a read of a group of `frames`. `follows_reset` is for a ramp's whole first group."""
        so_far = self.timing or replace(timing, exposure_s=0.0)
        self.timing = replace(so_far, end_s=max(so_far.end_s, timing.end_s))
        if frames == 1:
            self._add_group(read, timing.exposure_s, self._given, follows_reset)
            return
        if not self._group_times_s:
            self._group_sum = np.zeros(read.size)
        with np.errstate(invalid="ignore"):
            self._group_sum += read
        self._group_times_s.append(timing.exposure_s)
        if len(self._group_times_s) == frames:
            times_s, self._group_times_s = self._group_times_s, []
            mean = (self._group_sum / frames).astype(read.dtype)
            own = Averaging.of_times(times_s)
            both = Averaging(
                frames * self._given.frames, own.smear_s + self._given.smear_s / frames
            )
            self._add_group(mean, fmean(times_s), both, follows_reset)

    def _add_group(
        self, mean: NDArray[Any], time_s: float, averaging: Averaging, follows_reset: bool
    ) -> None:
        assert self.timing
        self._spool.append(mean)
        if not follows_reset:
            gathered_s = self.timing.exposure_s + (time_s - self._times_s[-1])
            self.timing = replace(self.timing, exposure_s=gathered_s)
        self._times_s.append(time_s)
        self._follows_reset.append(follows_reset)
        self._frames = averaging.frames
        self._total_smear_s += averaging.smear_s

    def read_variances(self) -> float:
        """Return the variance of slope times exposure with no light, in units of one read's."""
        starts = np.flatnonzero(self._follows_reset)
        ramps_s = np.split(np.array(self._times_s), starts[starts > 0])
        spread_s2 = sum(float(times_s.var()) * times_s.size for times_s in ramps_s)
        if self.timing is None or not spread_s2:
            return 0.0
        return self.timing.exposure_s**2 / spread_s2 / self._frames

    def fit(
        self,
        gain_e_per_adu: PerPixel,
        cds_noise_e: PerPixel,
        has_bias: bool = False,
        threads: int = 1,
    ) -> RampImage:
        """Fit the ramp. If the reads have lost their bias, a first read alone can give a rate."""
        smear_s = self._total_smear_s / len(self._times_s)
        pixels = self._spool.pixels
        times_s = np.array(self._times_s)
        follows_reset = np.array(self._follows_reset, bool)
        slope, variance = np.empty((2, pixels), np.float32)
        quality = np.empty(pixels, np.uint8)
        block_pixels = max(_BLOCK_VALUES // len(self._spool), 1)

        def fit_block(first: int) -> None:
            block = slice(first, min(first + block_pixels, pixels))
            gain = np.broadcast_to(gain_e_per_adu, pixels)[block].astype(np.float32)
            noise_e = np.broadcast_to(cds_noise_e, pixels)[block].astype(np.float32)
            with np.errstate(all="ignore"):  # the fit flags a pixel whose figures are invalid
                read_variance = np.where(noise_e > 0, (noise_e / gain) ** 2 / 2, np.nan)
            read_variance /= self._frames
            reads = self._spool.block(block.start, block.stop)
            if self._prepare:
                reads = self._prepare(reads, block)
            fitted = fit_ramps(reads, times_s, follows_reset, read_variance, gain, smear_s)
            if has_bias:
                rates_from_first_reads(fitted, reads, times_s, follows_reset, read_variance, gain)
            slope[block], variance[block], quality[block] = fitted

        with ThreadPoolExecutor(threads) as pool:
            on_each = pool.map if threads > 1 else map
            list(on_each(fit_block, range(0, pixels, block_pixels)))
        return RampImage(slope, variance, quality)

    def close(self) -> None:
        self._spool.close()
