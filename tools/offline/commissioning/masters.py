"""Making a master dark or flat from files that belong together."""

import math
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pixelyard import __version__
from pixelyard.drivers.array.calibration_image import CalibrationImage, CalibrationReader
from pixelyard.drivers.array.spool import ReadSpool
from pixelyard.drivers.formats.fits.fits_quality import image_hdus
from pixelyard.drivers.formats.fits.fits_write import Hdu
from pixelyard.drivers.formats.reads.cards import carried_cards
from pixelyard.drivers.formats.reads.fits_file import FitsFile
from pixelyard.drivers.formats.reads.header import Header
from pixelyard.imaging.array.flags import Flags
from pixelyard.imaging.commissioning.ramps import Floats
from pixelyard.imaging.commissioning.stacking import FEWEST_TO_REJECT, stacked, usual_scatter
from pixelyard.imaging.commissioning.statistics import level_and_spread
from pixelyard.protocol.array.calibration_checks import ImageFacts
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.headers import NO_UNIT, merged
from pixelyard.protocol.array.quality import NOT_SCANNED
from pixelyard.protocol.errors import CommandError

_BLOCK_VALUES = 1 << 21
_SCATTER_PIXELS = 1 << 14
_MOST_REJECTED_SHARE = 0.1
_MOST_LAMP_RATIO = 3.0
_EXPOSURE_TOLERANCE = 0.01
_NAMED_SOURCES = 50
_OF_ONE_IMAGE = ("RDNOISE", "CYCLE", "CYCLES", "DHSIMAGE", "CHANNEL", "NCLIPPED", "BLANK")


@dataclass(frozen=True)
class _Input:
    """One image to combine, without its pixels."""

    path: Path
    header: Header
    facts: ImageFacts
    shape: tuple[int, ...]

    @property
    def kind(self) -> str:
        """It is `dark` or `flat` if the header says so, and otherwise whatever that says."""
        said = (self.header.text("OBSTYPE") or self.header.text("IMAGETYP")).lower()
        return next((kind for kind in ("dark", "flat") if kind in said), said)

    def traits(self) -> dict[str, object]:
        """Return what must be the same in every image."""
        facts = self.facts
        return {
            "size": "x".join(map(str, reversed(self.shape))),
            "type": self.kind,
            "unit": facts.other_unit or (facts.unit, facts.is_rate, facts.is_ratio),
            "mode": facts.mode,
            "co-adds": facts.coadds,
            "NDR": facts.ndr,
            "filter": self.header.text("FILTER"),
            "gain": self.header.positive("GAIN"),
            "detector": f"{facts.detector} {facts.source}".strip(),
            "subarrays": sorted(facts.boxes or ()),
            "corrections": dict(facts.corrections or {}),
            "bias, dark and flat": (facts.had_bias, facts.had_dark, facts.had_flat),
        }


def make_master(
    paths: list[Path], normalise: bool, array: int | None, scratch: Path, notes: list[str]
) -> list[Hdu]:
    """Return the master's HDUs, or raise CommandError for a file that does not belong.

    The images wait in `scratch`, so memory does not grow with their number.
    """
    first, image = _read(paths[0], array)
    pixels, unread = image.values.size, image.unread
    is_flat = normalise or first.kind == "flat"
    levels = []
    with ExitStack() as stack:
        values, variances = (
            stack.enter_context(closing(ReadSpool(scratch, pixels, np.dtype("f4")))) for _ in "12"
        )
        for path in paths:
            each, image = _read(path, array)
            _check_alike(each, first, is_flat)
            levels.append(level_and_spread(image.values)[0])
            scale = _scale_to_first(path, levels) if is_flat else 1.0
            values.append((image.values.ravel() / scale).astype(np.float32))
            if image.variance is not None:
                variances.append((image.variance.ravel() / scale**2).astype(np.float32))
        mean, variance, flags = _combined(values, variances, paths)
    if len(paths) < FEWEST_TO_REJECT:
        notes.append(f"outliers are not rejected among fewer than {FEWEST_TO_REJECT} images")
    flags[unread.ravel()] |= NOT_SCANNED
    scale = float(np.mean(levels) / levels[0]) if is_flat else 1.0
    if normalise:
        scale = 1 / float(np.nanmedian(mean))
        if not (first.facts.had_dark or first.facts.is_ratio):
            notes.append("the flats have had no dark, and a normalised flat is given none later")
    data, variance = (a.reshape(first.shape) for a in (mean * scale, variance * scale**2))
    return image_hdus(data, _cards(first, paths, normalise), flags.reshape(first.shape), variance)


def _read(path: Path, array: int | None) -> tuple[_Input, CalibrationImage]:
    with FitsFile(path) as file:
        reader = CalibrationReader(file, None, array)
        image = reader.read()
        return _Input(path, reader.header, image.facts, image.values.shape), image


def _check_alike(each: _Input, first: _Input, is_flat: bool) -> None:
    def refuse(trait: str, its: object, ours: object) -> None:
        shown = ""
        if not isinstance(its, tuple | dict):
            shown = f": {its or 'none'}, not {ours or 'none'}"
        raise CommandError(f"{each.path} differs from {first.path} in its {trait}{shown}")

    for (trait, its), ours in zip(each.traits().items(), first.traits().values(), strict=True):
        if its != ours and not (is_flat and trait in ("co-adds", "NDR")):
            refuse(trait, its, ours)
    its_s, ours_s = each.facts.exposure_s or 0, first.facts.exposure_s or 0
    if not (is_flat or math.isclose(its_s, ours_s, rel_tol=_EXPOSURE_TOLERANCE)):
        refuse("exposure time", f"{its_s:g} s", f"{ours_s:g} s")


def _scale_to_first(path: Path, levels: list[float]) -> float:
    """Return how much brighter the last flat is than the first."""
    if not (levels[0] > 0 and 1 / _MOST_LAMP_RATIO < levels[-1] / levels[0] < _MOST_LAMP_RATIO):
        problem = f"its level is {levels[-1]:.4g}, and the first flat's {levels[0]:.4g}"
        raise CommandError(f"{path} does not belong: {problem}")
    return levels[-1] / levels[0]


def _combined(
    values: ReadSpool, variances: ReadSpool, paths: list[Path]
) -> tuple[Floats, Floats, Flags]:
    pixels = values.pixels
    mean, variance = np.empty((2, pixels), np.float32)
    flags, rejected = np.empty(pixels, np.uint8), np.zeros(len(paths))
    step = pixels // _SCATTER_PIXELS | 1
    scatter = usual_scatter(np.array([values.scan(n)[::step].copy() for n in range(len(paths))]))
    size = max(_BLOCK_VALUES // len(paths), 1)
    for start in range(0, pixels, size):
        end = min(start + size, pixels)
        given = variances.block(start, end) if len(variances) == len(paths) else None
        part = stacked(values.block(start, end), given, scatter)
        mean[start:end], variance[start:end], flags[start:end] = part[:3]
        rejected += part.rejected
    share = rejected.max() / max(np.count_nonzero(np.isfinite(mean)), 1)
    if share > _MOST_REJECTED_SHARE:
        problem = f"{share:.0%} of its pixels are far from the other images'"
        raise CommandError(f"{paths[rejected.argmax()]} does not belong: {problem}")
    return mean, variance, flags


def _cards(first: _Input, paths: list[Path], normalise: bool) -> list[Card]:
    carried = carried_cards(Header([]), first.header)
    unit = NO_UNIT if normalise else first.header.text("BUNIT")
    own = [
        Card("CREATOR", f"pixelyard {__version__} combine"),
        *([Card("BUNIT", unit)] if unit else []),
        Card("DECODED", True, "rows and columns, not readout order"),
        Card("NCOMBINE", len(paths), "images in this mean"),
        *(Card("HISTORY", f"Combined from {path.name}") for path in paths[:_NAMED_SOURCES]),
    ]
    return merged([card for card in carried if card.key not in _OF_ONE_IMAGE], own)
