"""What a header says of how its image was taken: ours, ccdproc's, IRAF's or Hubble's."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from pixelyard.drivers.formats.reads.facts import value_unit
from pixelyard.drivers.formats.reads.header import Header
from pixelyard.protocol.array.calibration_checks import CORRECTIONS, ImageFacts
from pixelyard.protocol.array.detector import ALADDIN3, Box
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.settings import MAX_SUBARRAYS
from pixelyard.protocol.errors import FormatError

_MODES = ("arc_s", "arc_d", "stream", "ramp")
_RATIO_UNITS = ("relative to flat", "1", "dimensionless", "unitless", "normalized", "normalised")
_BIAS_MARKS = ("SUBBIAS", "ZEROCOR")
_DARK_MARKS = ("SUBDARK", "DARKCOR", "DARKCORR", "DARKFILE")
_FLAT_MARKS = ("FLATCOR", "FLATCORR", "FLATFILE")
_NOT_DONE = ("", "FALSE", "NO", "NONE", "N/A", "OMIT", "PERFORM", "SKIPPED")
_REFERENCE_FILE = re.compile(r"[a-z]+\$.*")  # Hubble names these before they are applied
_BOX = re.compile(r"([0-9]{1,5}) ([0-9]{1,5}) ([0-9]{1,5}) ([0-9]{1,5})")


def is_ours(header: Header) -> bool:
    """Whether pixelyard wrote the header.

    Several items are tried, since a site may set its own ORIGIN, and another program may drop
    DECODED.
    """
    writers = (header.text("ORIGIN"), header.text("CREATOR"))
    return "DECODED" in header or any(name.startswith("pixelyard") for name in writers)


def read_image_facts(header: Header, path: Path) -> ImageFacts:
    """Return what a header says of its image's exposure, unit and corrections."""
    found = ImageFacts(
        name=path.name,
        exposure_s=header.positive("EXPTIME"),
        obstype=header.text("OBSTYPE"),
        had_bias=any(_is_done(header, key) for key in _BIAS_MARKS),
        had_dark=any(_is_done(header, key) for key in _DARK_MARKS),
        had_flat=any(_is_done(header, key) for key in _FLAT_MARKS),
    )
    if is_ours(header):
        found = _with_our_items(found, header)
    return _with_unit(found, header, path)


def corrections_in(cards: Iterable[Card]) -> dict[str, str]:
    """Return the corrections to each read that some header items name."""
    header = Header(cards)
    return {key: header.text(key) for key in CORRECTIONS if _is_done(header, key)}


def _is_done(header: Header, key: str) -> bool:
    text = header.text(key)
    return text.upper() not in _NOT_DONE and not _REFERENCE_FILE.fullmatch(text)


def _with_unit(found: ImageFacts, header: Header, path: Path) -> ImageFacts:
    text = header.text("BUNIT")
    if not text:
        return found
    if text.lower() in _RATIO_UNITS:
        return replace(found, is_ratio=True)
    try:
        unit = value_unit(header, path)
    except FormatError:
        return replace(found, other_unit=text)
    return replace(found, unit=unit.counted, is_rate=unit.is_rate)


def _with_our_items(found: ImageFacts, header: Header) -> ImageFacts:
    detector = header.text("DETECTOR")
    if not detector and "GAIN" in header and header.text("ORIGIN").startswith("pixelyard"):
        detector = ALADDIN3.name
    found = replace(
        found,
        boxes=_boxes(header),
        detector=detector,
        source=header.text("DETECT"),
        is_simulated=_flag(header, "SIMULATE"),
        corrections=corrections_in(header.cards),
        clipped=header.integer("NCLIPPED") or 0,
        is_cut_short=header.value("CUTSHORT") is True,
    )
    mode = header.text("CBMODE").lower()
    if mode not in _MODES:  # a macro's NDR and CO_ADDS are only defaults
        return found
    coadds, ndr = _count(header, "CO_ADDS"), _count(header, "NDR")
    return replace(found, mode=mode, is_rate=mode == "ramp", coadds=coadds, ndr=ndr)


def _flag(header: Header, key: str) -> bool | None:
    value = header.value(key)
    if isinstance(value, bool):
        return value
    return None


def _count(header: Header, key: str) -> int | None:
    count = header.integer(key)
    if count is None or count < 1:
        return None
    return count


def _boxes(header: Header) -> frozenset[Box] | None:
    boxes = set()
    for number in range(1, min(header.integer("NUMARRAY") or 0, MAX_SUBARRAYS) + 1):
        box = _BOX.fullmatch(header.text(f"ARRAY{number}"))
        if not box:
            return None
        boxes.add((int(box[1]), int(box[2]), int(box[3]), int(box[4])))
    return frozenset(boxes) or None
