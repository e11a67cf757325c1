"""What is particular to the cubes that pixelyard writes: their resets and their readout order."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.formats.reads.fits_file import FitsFile
from pixelyard.drivers.formats.reads.header import Header
from pixelyard.drivers.formats.reads.layout import Unit
from pixelyard.drivers.formats.reads.pixels import Pixels
from pixelyard.drivers.formats.reads.times import Times, table_columns
from pixelyard.protocol.array.detector import ALADDIN3, MAX_SIDE
from pixelyard.protocol.array.quality import INVALID_COUNT_KEY
from pixelyard.protocol.errors import FormatError


@dataclass(frozen=True, eq=False)
class ReadoutMap:
    """The order in which an array's pixels were read.

    `places` has, for each value of an undecoded read, its place `y * width + x` in an image of
    `shape`.
    """

    shape: tuple[int, int]
    places: NDArray[np.int32]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ReadoutMap):
            return NotImplemented
        return self.shape == other.shape and np.array_equal(self.places, other.places)

    def decoded(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return a read's values as an image. Pixels that were not read are 0."""
        image = np.zeros(self.shape, values.dtype)
        image.reshape(-1)[self.places] = values
        return image

    def scanned(self) -> NDArray[np.bool_] | None:
        """Return a mask of the pixels that were read, or None if all were."""
        mask = self.decoded(np.ones(len(self.places), np.bool_))
        if mask.all():
            return None
        return mask


def is_undecoded(primary: Header) -> bool:
    """Whether the image's rows are whole reads, in the order that the pixels arrived."""
    return primary.value("DECODED") is False


def check_holds_reads(file: FitsFile, primary: Header, table: Unit | None) -> None:
    """Refuse a result of ours, and a cube of ours that has lost its times."""
    is_ours = "DECODED" in primary or primary.text("ORIGIN").startswith("pixelyard")
    if table or not is_ours:
        return
    dims = next((unit.pixels.dims for unit in file.units if unit.pixels), ())
    if len(dims) > 2 or (len(dims) == 2 and is_undecoded(primary)):
        raise FormatError(f"{file.path}: cut short: a pixelyard cube without its TIMES table")
    has_variance = any(unit.name == "VAR" for unit in file.units)
    if has_variance or primary.text("CBMODE") not in ("", "MACRO") or is_undecoded(primary):
        problem = "an image that is already reduced; -keepraw keeps the reads, in NAME_raw.fits"
        raise FormatError(f"{file.path}: {problem}")


def find_readout_map(file: FitsFile, primary: Header, cube: Pixels) -> ReadoutMap | None:
    """Return the MAP of a cube of reads by pixels, or None if the cube is in rows and columns."""
    channel = primary.text("CHANNEL")  # a DHS dataset has a map for each
    own = [unit for unit in file.units if unit.header.text("CHANNEL") in ("", channel)]
    maps = [unit.pixels for unit in own if unit.name == "MAP" and unit.pixels]
    fits_cube = bool(maps) and len(cube.dims) == 2 and maps[0].dims == cube.dims[1:]
    if not fits_cube:
        if is_undecoded(primary):
            raise FormatError(f"{file.path}: not decoded, and has no MAP that fits its reads")
        return None
    height, width = _detector_shape(file, primary)
    if cube.dims[1] > MAX_SIDE**2:
        raise FormatError(f"{file.path}: its reads are past the limit of {MAX_SIDE**2} pixels")
    places = file.read_plane(maps[0], 0, axes=1)
    if places.dtype.kind == "f" or places.min() < 0 or places.max() >= height * width:
        raise FormatError(f"{file.path}: MAP has places outside an array of {width}x{height}")
    return ReadoutMap((height, width), places.astype(np.int32))


def find_flags(
    file: FitsFile, primary: Header, shape: tuple[int, int], readout_map: ReadoutMap | None
) -> NDArray[np.uint8] | None:
    """Return the DQ of a cube of ours, in rows and columns.

    Another program's file gives None, since its bits mean other things.
    """
    if INVALID_COUNT_KEY not in primary or not primary.text("ORIGIN").startswith("pixelyard"):
        return None
    dims = readout_map.places.shape if readout_map else shape
    for unit in file.units:
        if unit.name == "DQ" and unit.pixels and tuple(unit.pixels.dims) == dims:
            flags = file.read_plane(unit.pixels, 0, axes=len(dims)).astype(np.uint8)
            return readout_map.decoded(flags) if readout_map else flags
    return None


def ramp_lengths(file: FitsFile, primary: Header, table: Unit, times_s: Times) -> tuple[int, ...]:
    """Count the reads that follow each reset.

    A reset is where the time since the reset does not rise.
    """
    rise_s = np.diff(times_s)
    follows_reset = rise_s <= 0
    if primary.text("CBMODE") == "STREAM" and "CLOCK" in table_columns(table):
        # Planes that each follow a reset can rise by jitter, but by far less than the clock does.
        follows_reset |= rise_s < np.diff(file.read_column(table, "CLOCK")) / 1e6 / 2
    edges = [0, *(np.flatnonzero(follows_reset) + 1), len(times_s)]
    return tuple(np.diff(edges).tolist())


def _detector_shape(file: FitsFile, primary: Header) -> tuple[int, int]:
    if "DETWIDTH" not in primary and "DETHEIGH" not in primary:
        return ALADDIN3.shape
    height, width = primary.integer("DETHEIGH") or 0, primary.integer("DETWIDTH") or 0
    if not (0 < height <= MAX_SIDE and 0 < width <= MAX_SIDE):
        raise FormatError(f"{file.path}: DETWIDTH and DETHEIGH must be from 1 to {MAX_SIDE}")
    return height, width
