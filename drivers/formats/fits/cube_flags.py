"""The flags of a cube that is being filled, kept where a crash will not lose them."""

import math
import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from pixelyard.drivers.storage.durable import sync, write_at
from pixelyard.imaging.array.flags import Flags


def flags_path(cube: Path) -> Path:
    return cube.with_suffix(".flags.part")


class CubeFlags:
    """Each pixel's flags over all planes, with a copy beside the cube whenever they change.

    `values` is None for a resumed cube that has no such copy: nothing is known of its pixels.
    """

    def __init__(self, cube: Path, shape: tuple[int, ...], is_resumed: bool) -> None:
        self._path = flags_path(cube)
        self._is_saved = False
        self.values: Flags | None = np.zeros(shape, np.uint8)
        if is_resumed:
            self.values = self._read(shape)

    def add(self, planes: list[Flags]) -> None:
        """Add the flags of some planes.

        A plane of another shape is ignored, since the cube will refuse it.
        """
        assert self.values is not None
        before = self.values.copy() if planes else self.values
        for flags in planes:
            if flags.shape == self.values.shape:
                self.values |= flags
        if planes and not np.array_equal(before, self.values):
            self._is_saved = False
        if not self._is_saved:
            with suppress(OSError):  # only a crash needs the copy, and the planes matter more
                self._save(self.values)

    def sync(self) -> None:
        """Make the copy durable. Any thread may call this."""
        with suppress(FileNotFoundError):
            sync(self._path)

    def _save(self, values: Flags) -> None:
        """Write the copy in place.

        Bits are only ever added, so a torn write loses none that was saved.
        """
        descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        try:
            write_at(descriptor, values.tobytes(), 0)
        finally:
            os.close(descriptor)
        self._is_saved = True

    def _read(self, shape: tuple[int, ...]) -> Flags | None:
        try:
            return np.fromfile(self._path, np.uint8, math.prod(shape)).reshape(shape)
        except (OSError, ValueError):
            return None
