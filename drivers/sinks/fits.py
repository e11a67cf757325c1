"""An array's images and cubes, as FITS."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.formats.fits.fits_cube import CubeFile, header_room, remove_cube
from pixelyard.drivers.formats.fits.fits_quality import cube_quality, map_hdu
from pixelyard.drivers.formats.fits.fits_write import Hdu, write_fits
from pixelyard.drivers.sinks.interface import Checkpoint, Sink, Survivors
from pixelyard.imaging.array.flags import Flags
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.headers import data_cards, end_cards, merged
from pixelyard.protocol.array.messages import Timing
from pixelyard.protocol.array.steps import Open
from pixelyard.protocol.jobs.outputs import CubeSpec, ImageSpec

CUT_SHORT = Card("CUTSHORT", True, "ended before its last read")
Plane = tuple[NDArray[Any], Timing, int]  # with how many of its pixels were clipped


def directory_of(target: Open) -> Path:
    """Return the directory that the destination FF writes in. A prefix may end in a slash."""
    return Path(target.target + "x").parent


def fits_names(target: Open, attempt: int) -> list[str]:
    """Return the file's name for an attempt.

    A prefix gives `PREFIX0001.fits` onward. A whole name is tried as it is, and then as
    `NAME_0002.fits` onward.
    """
    name = target.target.rpartition("/")[2]
    if target.prefix:
        return [f"{name}{attempt + 1:04d}.fits"]
    if attempt:
        return [Path(name).with_stem(f"{Path(name).stem}_{attempt + 1:04d}").name]
    return [name]


def rescue_names(instrument: str, destination: str, attempt: int) -> list[str]:
    return fits_names(Open(f"{instrument}_{destination}_", prefix=True), attempt)


class FitsImageSink(Sink[Hdu]):
    """A sink for one image, which it holds in memory. Its HDUs count as one item together."""

    needs_part = False

    def __init__(self, spec: ImageSpec, part: Path) -> None:
        super().__init__(part)
        self.hdus: list[Hdu] = []
        self._target = spec.target

    def write(self, items: list[Hdu]) -> None:
        self.hdus += items
        self.count = 1

    def names(self, attempt: int) -> list[str]:
        return fits_names(self._target, attempt)

    def export(self, index: int, name: str, path: Path) -> None:
        write_fits(path, self.hdus)

    def remove(self) -> None:
        self.hdus = []


class FitsCubeSink(Sink[Plane]):
    """A sink for a cube, which grows by planes.

    `cards` are for the final header. They say that the cube is cut short, until they are replaced.
    """

    def __init__(self, spec: CubeSpec, part: Path) -> None:
        super().__init__(part)
        self.cards = [*spec.cards, CUT_SHORT]
        self._spec = spec
        self._file: CubeFile | None = None
        self._exported_counts: dict[Path, int] = {}

    def create(self) -> None:
        self._file = self._cube_at(self.part)

    def reopen(self) -> Survivors:
        self._file = self._cube_at(self.part, must_exist=True)
        self.count = len(self._file)
        return Survivors(damaged=dict.fromkeys(self._file.damaged, 0.0))

    def flag(self, flags: list[Flags]) -> None:
        """Note the flags of the planes that are to be written next."""
        assert self._file is not None
        self._file.flags.add(flags)

    def write(self, items: list[Plane]) -> None:
        assert self._file is not None
        try:
            for plane, timing, clipped in items:
                row = timing.sequence, timing.scan_s, timing.clock_us, timing.exposure_s, clipped
                self._file.add(plane, row)
            self._file.flush()
        finally:
            self.count = len(self._file)

    def checkpoint(self) -> Checkpoint:
        assert self._file is not None
        return self._file.sync

    def names(self, attempt: int) -> list[str]:
        return fits_names(self._spec.target, attempt)

    def complete_in_place(self) -> bool:
        assert self._file is not None
        if not self._file.can_finish_in_place():
            return False
        self._finish(self._file)
        return True

    def export(self, index: int, name: str, path: Path) -> None:
        assert self._file is not None
        path.unlink(missing_ok=True)
        copy = self._cube_at(path)
        try:
            self._file.copy_to(copy)
            self._finish(copy)
            self._exported_counts[path] = len(copy)  # with the planes of a write that has hung
        finally:
            copy.close(keep_planes=True)

    def count_in(self, path: Path) -> int:
        return self._exported_counts.pop(path, self.count)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def remove(self) -> None:
        self.close()
        remove_cube(self.part)

    def _cube_at(self, path: Path, must_exist: bool = False) -> CubeFile:
        spec = self._spec
        return CubeFile(path, spec.shape, spec.dtype, header_room(spec.cards), must_exist)

    def _finish(self, cube: CubeFile) -> None:
        first, times = self._spec.first, cube.times()
        end_s = float(times["UTC"][-1]) + first.end_s - first.scan_s
        about = data_cards(self._spec.decoded, int(times["NCLIPPED"].sum()))
        extra = []
        if self._spec.map:
            extra.append(map_hdu(np.frombuffer(self._spec.map, "<i4").copy()))
        assert self._file is not None
        if self._file.flags.values is not None:
            counts, quality = cube_quality(np.dtype(self._spec.dtype), self._file.flags.values)
            about += counts
            extra.append(quality)
        cube.finish(merged(self.cards, end_cards(first.reset_s, end_s), about), extra)
