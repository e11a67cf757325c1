"""Where live frames wait, so that the sums are read and written once for many of them."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_CACHE_LINE_BYTES = 64
_MAX_STAGED_BYTES = 48 << 20
_BAND_COUNTS = (16, 12, 8, 4, 2)  # the kernel is quickest with four frames at a time


def aligned_zeros(size: int, dtype: DTypeLike) -> NDArray[Any]:
    """Return zeros that start on a cache line, so that no kernel's vector lies across two."""
    size_bytes = size * np.dtype(dtype).itemsize
    memory = np.zeros(size_bytes + _CACHE_LINE_BYTES, np.uint8)
    lead = -memory.ctypes.data % _CACHE_LINE_BYTES
    return memory[lead : lead + size_bytes].view(dtype)


class Stage:
    """The parts of recent frames that the sums still lack, in at most 48 MiB or one frame.

    The image is cut into N bands, which take turns. At each frame one band's sums take in its
    last N frames, so every frame costs the same. That frees N - 1 places, and the frame's other
    bands move into them while they are in the cache. So each pair of bands shares one place, and
    the stage is only as large as N / 2 frames.
    """

    def __init__(self, frame: NDArray[Any]) -> None:
        fitting = (n for n in _BAND_COUNTS if n * frame.nbytes <= 2 * _MAX_STAGED_BYTES)
        self.bands = next(fitting, 1)
        lines = -(-frame.size // (self.bands * _CACHE_LINE_BYTES))
        self.band_size = lines * _CACHE_LINE_BYTES
        earlier, later = np.triu_indices(self.bands, 1)
        slots = np.zeros((self.bands, self.bands), np.int64)  # slot 0 is the turn's own band's
        slots[earlier, later] = slots[later, earlier] = 1 + np.arange(len(earlier))
        self._places = slots * self.band_size
        self.data = aligned_zeros((1 + len(earlier)) * self.band_size, frame.dtype)
        self._frames = 0
        self._taken = [0] * self.bands  # the frames that each band's sums have

    def admit(self) -> tuple[int, NDArray[np.int64]]:
        """Count a frame in. Returns the band whose turn it is, and where each band is to go."""
        band = self._frames % self.bands
        self._frames += 1
        return band, self._places[band]

    def take(self, band: int) -> NDArray[np.int64]:
        """Return where in `data` the frames that a band lacks start, oldest first.

        The caller must add them.
        """
        turns = np.arange(self._taken[band], self._frames) % self.bands
        self._taken[band] = self._frames
        return np.take(self._places[band], turns)

    def extent(self, band: int) -> tuple[int, int]:
        """Return a band's start and end. The last bands may reach past the end of the image."""
        return band * self.band_size, (band + 1) * self.band_size
