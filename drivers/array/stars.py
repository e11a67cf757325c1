"""Measuring a star in a FITS file, or in pixels."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.array.calibration_image import CalibrationReader
from pixelyard.drivers.array.image_facts import read_image_facts
from pixelyard.drivers.formats.reads.fits_file import FitsFile
from pixelyard.drivers.formats.reads.header import Header
from pixelyard.imaging.star import Star, measure_star


def measure(
    image: str | os.PathLike[str] | NDArray[Any], x: float, y: float, array: int | None = None
) -> Star:
    """Measure the star near column x and row y, counted from 0, of a FITS file or an image.

    `array` chooses a channel of a DHS dataset. Raises PixelyardError if there is no star.
    """
    if not isinstance(image, str | os.PathLike):
        return measure_star(np.asarray(image), x, y)
    with FitsFile(Path(image)) as file:
        reader = CalibrationReader(file, None, array)
        values, is_saturated = reader.with_saturated()
        return measure_star(
            values, x, y, is_saturated, reader.variance(), electrons_per_unit(reader.header)
        )


def electrons_per_unit(header: Header) -> float | None:
    """Return the electrons that one unit of an image's pixels stands for, if its header says."""
    facts = read_image_facts(header, Path())
    gain = 1.0 if facts.unit == "electron" else header.positive("GAIN")
    if not gain or facts.is_ratio or (facts.is_rate and not facts.exposure_s):
        return None
    return gain * (facts.exposure_s or 1) if facts.is_rate else gain
