"""Adding a recording's frames to its sums, with numba only if that repays loading it."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.camera.products import ProductSums, Split

# Rough times on one computer. Only their ratios matter, and no result depends on them.
_LOADING_NS = 0.9e9
_EXTRA_NS_PER_BYTE = {1: 0.15, 2: 0.5}  # of NumPy and OpenCV over the kernels, by sample size
_EXTRA_NS_PER_RUN_BYTE = 1.0  # once for each run of frames, however short
_EXTRA_NS_PER_RUNDARK = 0.5
_ONLY_FRAME = np.zeros(1, np.int64)


class KernelChoice:
    """Decides when one process should load numba: once going without would cost more.

    It counts all the recordings that it is told of, so a worker with many short ones loads numba
    in the end, and only once. Threads may share it, since a lost update only delays that.
    """

    def __init__(self) -> None:
        self._extra_ns = 0.0

    def expect(self, first: NDArray[Any], frames: int, runs: int, rundark: bool) -> None:
        """Count frames like `first` that are about to be added, in so many runs."""
        frame_ns = first.nbytes * _EXTRA_NS_PER_BYTE[first.itemsize]
        if rundark:
            frame_ns += first.size * _EXTRA_NS_PER_RUNDARK
        self._extra_ns += frames * frame_ns + runs * first.nbytes * _EXTRA_NS_PER_RUN_BYTE

    @property
    def repays_loading(self) -> bool:
        return self._extra_ns > _LOADING_NS


_THIS_PROCESS = KernelChoice()


class RecordingSums:
    """Owns one recording's `sums`. `frames_expected` may be wrong, or 0 if it is not known."""

    def __init__(
        self,
        first: NDArray[Any],
        rundark: bool,
        frames_expected: int,
        choice: KernelChoice = _THIS_PROCESS,
    ) -> None:
        self.sums = ProductSums.starting_with(first, rundark)
        self._first = first
        self._rundark = rundark
        self._frames_expected = frames_expected
        self._choice = choice
        self._frames_counted = 0

    def add(self, frame: NDArray[Any]) -> None:
        if self._uses_numba(1):
            self.sums.add(frame)
        else:
            self.sums.add_many(frame.ravel(), _ONLY_FRAME, compiled=False)

    def add_many(self, data: NDArray[Any], starts: NDArray[np.int64], split: Split) -> None:
        self.sums.add_many(data, starts, split, compiled=self._uses_numba(len(starts)))

    def _uses_numba(self, run_frames: int) -> bool:
        """Whether to add this run with numba. Frames still to come are taken to be in like runs."""
        frames = max(self._frames_expected, self.sums.count + run_frames) - self._frames_counted
        if frames > 0:
            self._choice.expect(self._first, frames, -(-frames // run_frames), self._rundark)
            self._frames_counted += frames
        return self._choice.repays_loading or "numba" in sys.modules
