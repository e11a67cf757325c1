"""Reading images from FITS files however they were saved."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from pixelyard.drivers.formats.reads.fits_file import FitsFile
from pixelyard.drivers.formats.reads.own_cubes import find_readout_map, is_undecoded
from pixelyard.drivers.formats.reads.pixels import Pixels
from pixelyard.protocol.errors import FormatError

MAX_PLANE_PIXELS = 1 << 28


class FitsPlanes:
    """The first image of a file, plane by plane: scaled, compressed or in an extension.

    A file that is cut short is refused at once. Stray bytes after its last HDU are ignored.
    """

    def __init__(self, path: Path, shape: tuple[int, ...] | None = None) -> None:
        self._file = FitsFile(path)
        try:
            self._pixels = _first_image(self._file, shape)
        except FormatError:
            self.close()
            raise

    def __len__(self) -> int:
        if len(self._pixels.dims) > 2:
            return self._pixels.dims[-3]
        return 1

    def __getitem__(self, index: int) -> NDArray[Any]:
        return self._file.read_plane(self._pixels, index)

    def close(self) -> None:
        self._file.close()


def _first_image(file: FitsFile, shape: tuple[int, ...] | None) -> Pixels:
    images = [unit.pixels for unit in file.units if unit.pixels]
    if not images or any(length != 1 for length in images[0].dims[:-3]):
        file.check_whole()
        raise FormatError(f"{file.path}: holds no image or cube")
    plane = images[0].dims[-2:]
    if shape:
        check_plane_shape(file.path, plane, shape)
    if len(plane) > 1 and plane[0] * plane[1] > MAX_PLANE_PIXELS:
        limit = f"the limit of {MAX_PLANE_PIXELS} pixels"
        raise FormatError(f"{file.path}: images of {_size_text(plane)} are past {limit}")
    file.check_whole()
    return images[0]


def check_plane_shape(path: Path, plane: tuple[int, ...], wanted: tuple[int, ...]) -> None:
    if plane != wanted:
        raise FormatError(f"{path}: images are {_size_text(plane)}, not {_size_text(wanted)}")


def _size_text(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, reversed(shape)))


def read_image(path: Path, shape: tuple[int, ...] | None = None) -> NDArray[Any]:
    """Read the one image of a file. A cube is refused."""
    planes = FitsPlanes(path, shape)
    try:
        if len(planes) != 1:
            raise FormatError(f"{path}: a cube of {len(planes)} planes, where one image is needed")
        return planes[0]
    finally:
        planes.close()


def read_latest_image(path: Path, array: int = 0) -> NDArray[Any]:
    """Read a file's image, or a cube's last plane, in rows and columns if its MAP allows.

    Of a DHS dataset, it is the image of the `array` with that number, or else the first.
    """
    with FitsFile(path) as file:
        pixels = _first_image(file, None)
        unit = file.units[pixels.unit_index]
        if array and "DHSVERS" in file.units[0].header:
            unit = file.units[min(array, len(file.units) - 1)]
            if unit.pixels is None:
                raise FormatError(f"{path}: holds no image of array {array}")
            pixels = unit.pixels
        if not is_undecoded(unit.header):
            return file.read_plane(pixels, math.prod(pixels.dims[:-2]) - 1)
        scans = replace(pixels, dims=(math.prod(pixels.dims[:-1]), pixels.dims[-1]))
        scan = file.read_plane(scans, scans.dims[0] - 1, axes=1)
        try:
            readout_map = find_readout_map(file, unit.header, scans)
        except FormatError:
            return scan
        return readout_map.decoded(scan) if readout_map else scan
