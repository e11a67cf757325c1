"""One dark or flat, read from any file of ours or any plain FITS image."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.array.image_facts import corrections_in, is_ours, read_image_facts
from pixelyard.drivers.array.map_parts import part_for
from pixelyard.drivers.formats.fits.fits_read import check_plane_shape
from pixelyard.drivers.formats.reads.fits_file import FitsFile
from pixelyard.drivers.formats.reads.header import Header
from pixelyard.drivers.formats.reads.layout import Unit
from pixelyard.drivers.formats.reads.own_cubes import is_undecoded
from pixelyard.drivers.formats.reads.pixels import Pixels
from pixelyard.imaging.array.corrections import DetectorCalibration, ReadCorrections, in_scan_order
from pixelyard.imaging.array.readout import scanned_mask
from pixelyard.protocol.array import cube_weights
from pixelyard.protocol.array.calibration_checks import ImageFacts
from pixelyard.protocol.array.detector import ALADDIN3, Detector, ScanArea, without_reference_output
from pixelyard.protocol.array.quality import OWN_FLAGS
from pixelyard.protocol.errors import FormatError

MAX_PLAIN_PIXELS = 1 << 27
_CHANNELS = {1: "RED", 2: "BLUE"}
_SATURATED = 1
_NOT_SCANNED = 64
_CLIPPED = 128
_INVALID = 4 | 16 | 32 | _NOT_SCANNED | _CLIPPED
# The power that turns an extension into a variance: by its name, unless astropy's UTYPE says.
_POWERS_OF_EXTENSIONS = {"VAR": 1, "UNCERT": 2, "ERR": 2}
_POWERS_OF_TYPES = {"VarianceUncertainty": 1, "StdDevUncertainty": 2, "InverseVariance": -1}


@dataclass(frozen=True)
class CalibrationImage:
    """A dark or a flat.

    `values[y, x]` are NaN where they are invalid, and `unread` marks those never scanned.
    """

    values: NDArray[np.float64]
    unread: NDArray[np.bool_]
    facts: ImageFacts
    variance: NDArray[np.float64] | None = None  # if the file gives one


class CalibrationReader:
    """A reader of the image that an open file holds for one array, a plane at a time.

    `array_number` chooses a dataset's channel. `calibration` corrects the reads of a raw cube.
    Without one, the image may have any size, and such a cube is refused.
    """

    def __init__(
        self, file: FitsFile, calibration: DetectorCalibration | None, array_number: int | None
    ) -> None:
        file.check_whole()
        self._file = file
        self._units = _units_of_array(file, array_number)
        unit = next((unit for unit in self._units if unit.pixels), None)
        if unit is None or unit.pixels is None:
            raise FormatError(f"{file.path}: holds no image or cube")
        self._pixels = unit.pixels
        self._header = unit.header
        if "DHSVERS" not in file.units[0].header:  # a dataset's primary speaks of both arrays
            self._header = unit.header.inheriting(file.units[0].header)
        self._facts = read_image_facts(self._header, file.path)
        self._quality_name = "DQ"
        if is_ours(self._header) and self._extension(OWN_FLAGS):
            self._quality_name = OWN_FLAGS
        self._axes = 1 if is_undecoded(self._header) else 2
        self._has_calibration = calibration is not None
        self._calibration = calibration or self._plain_calibration()
        self._shape = self._calibration.detector.shape
        self._part: tuple[slice, ...] = ()  # of each plane, to use
        self._places = self._find_places()
        self._planes = math.prod(self._pixels.dims[: -self._axes])

    def read(self) -> CalibrationImage:
        """Return the image. A cube of ours is combined into one, and any other cube is refused."""
        table = next((unit for unit in self._units if unit.name == "TIMES"), None)
        variance = None
        if table and is_ours(self._header) and len(self._pixels.dims) > self._axes:
            values, facts = self._combined(table)
        elif self._planes == 1:
            values, facts, variance = self._plane(0), self._facts, self.variance()
        else:
            problem = f"a cube of {self._planes} planes, where one image is needed"
            raise FormatError(f"{self._file.path}: {problem}")
        image = self._laid_out(values)
        unread = self._unread(image)
        image[unread | np.isinf(image)] = np.nan
        return CalibrationImage(image, unread, facts, variance)

    def with_saturated(self) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Return a single image with its saturated pixels as they are, and a mask of those."""
        if self._planes > 1:
            raise FormatError(f"{self._file.path}: a cube, where one image is needed")
        stored = self._file.read_plane(self._pixels, 0, self._axes)[self._part].ravel()
        quality = self._flags(self._quality_name, 0)
        if quality is not None and is_ours(self._header):
            is_saturated = (quality & (_SATURATED | _CLIPPED)) != 0
        else:
            is_saturated = stored >= (self._header.positive("SATURATE") or np.inf)
            is_saturated |= self._is_at_limit(stored) & (stored > 0)
        values = np.where(is_saturated, stored, self._plane(0))
        return self._laid_out(values), self._laid_out(is_saturated) == 1

    @property
    def header(self) -> Header:
        return self._header

    def _plain_calibration(self) -> DetectorCalibration:
        if len(self._pixels.dims) < self._axes:
            raise FormatError(f"{self._file.path}: holds no image or cube")
        if self._axes == 2:
            height, width = self._pixels.dims[-2:]
        else:
            height = self._header.integer("DETHEIGH") or ALADDIN3.height
            width = self._header.integer("DETWIDTH") or ALADDIN3.width
        if not 0 < height * width <= MAX_PLAIN_PIXELS:
            raise FormatError(f"{self._file.path}: past the limit of {MAX_PLAIN_PIXELS} pixels")
        return DetectorCalibration(Detector("plain", width, height), 1.0, 1.0, math.inf)

    def _laid_out(self, values: NDArray[Any]) -> NDArray[np.float64]:
        image = np.full(self._shape, np.nan)
        image.reshape(-1)[self._places] = values
        return image

    def variance(self) -> NDArray[np.float64] | None:
        """Return the variance, from the first extension that gives it in any form."""
        for name, usual_power in _POWERS_OF_EXTENSIONS.items():
            for unit in self._units:
                if unit.name == name and unit.pixels and unit.pixels.dims == self._pixels.dims:
                    stored = self._file.read_plane(unit.pixels, 0, self._axes)[self._part].ravel()
                    power = _POWERS_OF_TYPES.get(unit.header.text("UTYPE"), usual_power)
                    with np.errstate(all="ignore"):
                        return self._laid_out(stored) ** power
        return None

    def _extension(self, name: str) -> Pixels | None:
        return next((u.pixels for u in self._units if u.name == name and u.pixels), None)

    def _find_places(self) -> NDArray[np.int32]:
        """Return the place `y * width + x` of each value of a plane."""
        path, header, (height, width) = self._file.path, self._header, self._shape
        if self._axes == 2:
            self._part = self._find_part(self._pixels.dims[-2:])
            return np.arange(height * width, dtype=np.int32)
        if "DETWIDTH" in header:
            shape = (header.integer("DETHEIGH") or 0, header.integer("DETWIDTH") or 0)
            check_plane_shape(path, shape, self._shape)
        elif self._facts.detector == ALADDIN3.name:
            check_plane_shape(path, ALADDIN3.shape, self._shape)
        stored = self._extension("MAP")
        if not stored or stored.dims != self._pixels.dims[-1:] or stored.dims[0] > height * width:
            raise FormatError(f"{path}: not decoded, and has no MAP that fits it and the array")
        places = self._file.read_plane(stored, 0, axes=1)
        if places.dtype.kind == "f" or places.min() < 0 or places.max() >= height * width:
            raise FormatError(f"{path}: MAP has places outside an array of {width}x{height}")
        return places.astype(np.int32)

    def _find_part(self, plane: tuple[int, ...]) -> tuple[slice, slice]:
        stated = self._header.integer("DETHEIGH"), self._header.integer("DETWIDTH")
        if "DETREF" in self._header and stated == self._shape <= plane:
            return without_reference_output(plane, self._shape, self._header.text("DETREF"))
        return part_for(
            self._file.path, plane, self._calibration.detector, self._calibration.origin
        )

    def _combined(self, table: Unit) -> tuple[NDArray[np.float64], ImageFacts]:
        times_s = self._file.read_column(table, "EXPTIME").tolist()
        if len(times_s) != self._planes:
            problem = f"TIMES has {len(times_s)} rows for {self._planes} planes"
            raise FormatError(f"{self._file.path}: {problem}")
        limit = cube_weights.most_planes(self._places.size)
        if cube_weights.is_raw_cube(self._facts):
            if not self._has_calibration:
                raise FormatError(f"{self._file.path}: holds raw reads; reduce them first")
            return self._reduced(times_s, limit)
        weights = cube_weights.mean_weights(self._facts, times_s, limit)
        total = np.zeros(self._places.size)
        for index, weight in weights.by_plane.items():
            total += weight * self._plane(index)
        return total, weights.result

    def _reduced(self, times_s: list[float], limit: int) -> tuple[NDArray[np.float64], ImageFacts]:
        """Reduce a cube of raw reads, with the corrections that the image's own reads will get."""
        discard = int(self._header.positive("DISCARD") or 0)
        buffers = math.ceil(self._header.positive("NBUFFERS") or 1)
        frames = math.ceil(self._header.positive("NREADS") or 1)
        weights = cube_weights.raw_weights(self._facts, times_s, discard, buffers, limit, frames)
        is_read = ~self._outside_boxes().ravel()[self._places] | (self._plane(0) != 0)
        places = self._places[is_read]
        corrections = ReadCorrections(self._calibration, places)
        saturation_adu = in_scan_order(self._calibration.saturation_adu, places)
        is_saturated = np.greater_equal
        if self._calibration.detector.counts == "fall":
            is_saturated = np.less_equal  # type: ignore[assignment]
        total = np.zeros(places.size)
        for index, weight in weights.by_plane.items():
            scan = self._plane(index)[is_read]
            total += weight * corrections.corrected(scan)
            total[is_saturated(scan, saturation_adu)] = np.nan
        values = np.zeros(self._places.size)
        values[is_read] = total
        return values, replace(weights.result, corrections=corrections_in(corrections.cards))

    def _plane(self, index: int) -> NDArray[np.float64]:
        stored = self._file.read_plane(self._pixels, index, self._axes)[self._part].ravel()
        values = stored.astype(np.float64)
        values[np.isinf(values)] = np.nan
        if self._facts.clipped:
            values[self._is_at_limit(values)] = np.nan
        mask, quality = self._flags("MASK", index), self._flags(self._quality_name, index)
        if mask is not None:
            values[mask != 0] = np.nan
        if quality is not None:
            values[(quality & self._invalid_bits()) != 0] = np.nan
        return values

    def _is_at_limit(self, values: NDArray[np.float64]) -> NDArray[Any]:
        stored = self._pixels.stored
        if stored.kind == "f":
            return np.isin(values, [np.finfo(np.float32).min, np.finfo(np.float32).max])
        limits = np.iinfo(stored)
        ends = [limits.min, limits.max]
        if self._pixels.blank == limits.min:
            ends.append(limits.min + 1)
        return np.isin(values, [end * self._pixels.scale + self._pixels.zero for end in ends])

    def _invalid_bits(self) -> int:
        """Return the bits of DQ that make a pixel invalid.

        Another program's bits are not known, so all count. A ramp's slope is valid despite
        saturated reads.
        """
        if not is_ours(self._header):
            return -1
        if self._facts.mode == "ramp":
            return _INVALID
        return _INVALID | _SATURATED

    def _flags(self, name: str, index: int) -> NDArray[np.int64] | None:
        """Return an extension's flags for one plane. It may have one plane for all."""
        flags = self._extension(name)
        if flags is None:
            return None
        if flags.dims == self._pixels.dims[-self._axes :]:
            index = 0
        elif flags.dims != self._pixels.dims:
            raise FormatError(f"{self._file.path}: {name} is not the size of the image")
        plane = self._file.read_plane(flags, index, self._axes)[self._part].ravel()
        if plane.dtype.kind == "f":
            plane = np.nan_to_num(plane, nan=-1, posinf=-1, neginf=-1)
        return plane.astype(np.int64)

    def _outside_boxes(self) -> NDArray[np.bool_]:
        boxes = tuple(self._facts.boxes or ())
        return ~scanned_mask(ScanArea(self._calibration.detector, boxes))

    def _unread(self, image: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Return a mask of the pixels that were never scanned.

        A pixel outside the header's subarrays counts as scanned if it has a value, which a map or
        the user put there.
        """
        unread = np.ones(self._shape, np.bool_)
        unread.reshape(-1)[self._places] = False
        if self._axes == 2:
            unread |= self._outside_boxes() & ((image == 0) | np.isnan(image))
        quality = self._flags(self._quality_name, 0)
        if quality is not None and is_ours(self._header):
            unread.reshape(-1)[self._places] |= (quality & _NOT_SCANNED) != 0
        return unread


def _units_of_array(file: FitsFile, array_number: int | None) -> list[Unit]:
    """Return the HDUs of the array's channel in a dataset, or all those of any other file."""
    by_channel = {
        channel: [unit for unit in file.units[1:] if unit.header.text("CHANNEL") == channel]
        for channel in _CHANNELS.values()
    }
    if file.units[0].pixels or not all(by_channel.values()):
        return file.units
    filled = [name for name, units in by_channel.items() if units[0].pixels]
    if array_number is None and len(filled) == 1:
        return by_channel[filled[0]]
    if array_number is None:
        problem = "nothing says which array is meant: give --array, and to reduce, --config"
        raise FormatError(f"{file.path}: a dataset of two channels, and {problem}")
    if array_number not in _CHANNELS:
        raise FormatError(f"{file.path}: a dataset has channels for arrays 1 and 2 only")
    channel = _CHANNELS[array_number]
    if channel not in filled:
        problem = f"its {channel} channel is empty; use a dataset that array {array_number} is in"
        raise FormatError(f"{file.path}: {problem}")
    return by_channel[channel]
