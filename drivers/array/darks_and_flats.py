"""Reading and checking the dark and the flat for a scan."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.array.calibration_image import CalibrationImage, CalibrationReader
from pixelyard.drivers.formats.reads.fits_file import FitsFile
from pixelyard.imaging.array.corrections import DetectorCalibration
from pixelyard.protocol.array.calibration_checks import CalibrationChecks, ImageFacts, Role
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.router_scripts import DARK, FLAT, VARIANCES


@dataclass(frozen=True)
class CalibratedScan:
    """What is to be corrected: an `image` whose pixels arrive in the order of `indices`.

    `needed` marks those of `indices` that hold data, if not all do. `fewest_coadds` are those of
    the last buffer.
    """

    image: ImageFacts
    calibration: DetectorCalibration
    indices: NDArray[np.int32]
    array_number: int | None
    fewest_coadds: int | None = None
    needed: NDArray[np.bool_] | None = None


@dataclass(frozen=True)
class DarkAndFlat:
    """The dark and the flat, ready to be applied to a scan.

    `images` are by router buffer, in scan order, and NaN wherever they are invalid. The flat has
    had its dark subtracted, if it needed that. For a ramp, their variances come last, if either
    has one. `cards` say what was done, and repeat the `warnings`.
    """

    images: dict[int, NDArray[Any]]
    cards: list[Card]
    warnings: list[str]


def load_dark_and_flat(
    scan: CalibratedScan, dark_path: Path | None, flat_path: Path | None
) -> DarkAndFlat:
    """Read and check a scan's dark and flat.

    Raise CommandError for a file that cannot suit the scan, and FormatError for a bad one.
    """
    checks = CalibrationChecks(scan.image)
    images: dict[int, NDArray[Any]] = {}
    dark = None
    dark_variance, flat_variance = variances = np.zeros((2, scan.indices.size), np.float32)
    if dark_path:
        dark = _read(dark_path, scan)
        times = checks.check_dark(dark.facts, scan.fewest_coadds)
        images[DARK] = dark.values * times
        _add_variance(dark_variance, dark, times)
        _check_pixels(checks, "dark", dark, scan)
    if flat_path:
        flat = _read(flat_path, scan)
        values = flat.values
        values[values <= 0] = np.nan
        dark_facts = dark.facts if dark else None
        multiple = checks.check_flat(flat.facts, _median(values), dark_facts)
        if dark and multiple:
            values -= multiple * dark.values
            _add_variance(flat_variance, dark, multiple)
            values[values <= 0] = np.nan
        images[FLAT] = values
        _add_variance(flat_variance, flat, 1)
        _check_pixels(checks, "flat", flat, scan)
    if scan.image.mode == "ramp" and variances.any():
        images[VARIANCES] = variances.ravel()
    return DarkAndFlat(images, checks.cards, checks.warnings)


def _add_variance(total: NDArray[np.float32], image: CalibrationImage, factor: float) -> None:
    if image.variance is not None:
        is_known = (image.variance > 0) & (image.variance < np.finfo(np.float32).max)
        total += np.where(is_known, factor**2 * image.variance, 0)


def _read(path: Path, scan: CalibratedScan) -> CalibrationImage:
    """Read a dark or a flat, with its values in scan order."""
    with FitsFile(path) as file:
        image = CalibrationReader(file, scan.calibration, scan.array_number).read()
    values, unread = image.values.ravel(), image.unread.ravel()
    variance = None if image.variance is None else image.variance.ravel()[scan.indices]
    return CalibrationImage(values[scan.indices], unread[scan.indices], image.facts, variance)


def _median(values: NDArray[np.float64]) -> float:
    valid = values[~np.isnan(values)]
    if not valid.size:
        return np.nan
    return float(np.median(valid, overwrite_input=True))


def _check_pixels(
    checks: CalibrationChecks, role: Role, image: CalibrationImage, scan: CalibratedScan
) -> None:
    unread, values = image.unread, image.values
    if scan.needed is not None:
        unread, values = unread[scan.needed], values[scan.needed]
    invalid = int(np.count_nonzero(np.isnan(values)))
    checks.check_pixels(role, image.facts.name, values.size, int(unread.sum()), invalid)
