"""What headers say about the values of reads: their unit, gain, noise, saturation and date."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from statistics import fmean
from typing import Literal

from pixelyard.drivers.formats.reads.header import Header
from pixelyard.protocol.errors import FormatError

DAY_S = 86400
_MJD_OF_1970 = 40587
_MJD_OF_2200 = 124593

_UNIT = re.compile(
    r"(?:(?P<adu>|adus?|dns?|counts?|cts?|datanumbers?|digitalnumbers?)|e-?|el|electrons?)"
    r"(?:(?:/|per)pix(?:el)?)?"
    r"(?P<rate>(?:/|per)(?:s|secs?|seconds?)|[.*]?s(?:\^|\*\*)?-1)?"
    r"(?:(?:/|per)pix(?:el)?)?"
)
_NOT_E_PER_ADU = re.compile(r"(adu|dn|count)s?\s*(/|per)\s*e|\bdb\b|setting|preamp|index", re.I)
_IN_ELECTRONS = re.compile(r"electron|\be-|[\[(]e[\])]", re.IGNORECASE)
_SECTION = re.compile(r"\[([0-9]{1,5}):[0-9]+,([0-9]{1,5}):[0-9]+\]")
_IN_ADU = re.compile(r"\b(adu|dn|count)s?\b", re.IGNORECASE)


@dataclass(frozen=True)
class Facts:
    """What the headers say about the values of reads. A field is None where they do not say."""

    unit: Literal["ADU", "electron"]
    gain_e_per_adu: float | None
    cds_noise_e: float | None
    saturation_adu: float | None
    start_epoch_s: float | None
    origin: tuple[int, int] | None = None  # x and y of the first pixel on the whole array, from 0


@dataclass(frozen=True)
class ValueUnit:
    """The meaning of BUNIT."""

    counted: Literal["ADU", "electron"]
    is_rate: bool

    def __str__(self) -> str:
        return self.counted + "/s" * self.is_rate


def value_unit(header: Header, path: Path) -> ValueUnit:
    """Return the unit that BUNIT names, or ADU if there is none.

    A unit that is neither counts nor their rate is refused.
    """
    text = header.text("BUNIT")
    match = _UNIT.fullmatch(re.sub(r"[\s_()\[\]]", "", text.lower()))
    if not match:
        raise FormatError(f"{path}: BUNIT is {text!r}, but reads are in ADU or electrons")
    if match["adu"] is None:
        return ValueUnit("electron", bool(match["rate"]))
    return ValueUnit("ADU", bool(match["rate"]))


def find_facts(header: Header, unit: ValueUnit) -> Facts:
    """Return what a header says of its reads. A key is used only where its meaning is sure."""
    noise_e, start_s = _cds_noise_e(header), _start_epoch_s(header)
    if unit.counted == "electron":
        return Facts("electron", 1.0, noise_e, None, start_s, _origin(header))
    gain, saturation_adu = _gain_e_per_adu(header), _saturation_adu(header)
    return Facts("ADU", gain, noise_e, saturation_adu, start_s, _origin(header))


def _origin(header: Header) -> tuple[int, int] | None:
    """Return where a window begins, as JWST, Teledyne's software or IRAF's DETSEC states it."""
    corners = [
        (header.integer("SUBSTRT1"), header.integer("SUBSTRT2"), 1),
        (header.integer("XSTART"), header.integer("YSTART"), 0),
    ]
    if section := _SECTION.fullmatch(header.text("DETSEC").replace(" ", "")):
        corners.append((int(section[1]), int(section[2]), 1))
    for x, y, first in corners:
        if x is not None and y is not None and min(x, y) >= first:
            return x - first, y - first
    return None


def stamp_text(header: Header) -> str:
    """Return DATE-OBS with its time of day, which may be in TIME-OBS.

    It is empty if there is no time of day.
    """
    date = header.text("DATE-OBS")
    if "T" in date:
        return date
    time = header.text("TIME-OBS")
    if date and time:
        return f"{date}T{time}"
    return ""


def stamp_epoch_s(text: str) -> float | None:
    """Parse an ISO date and time, which is in UTC unless it names a zone.

    Return None if it is not one.
    """
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _start_epoch_s(header: Header) -> float | None:
    starts = (
        _mjd_epoch_s(header, "EXPSTART"),
        stamp_epoch_s(stamp_text(header)),
        _mjd_epoch_s(header, "MJD-OBS"),
    )
    return next((start for start in starts if start is not None), None)


def _mjd_epoch_s(header: Header, key: str) -> float | None:
    day = header.number(key)
    if day is None or not _MJD_OF_1970 < day < _MJD_OF_2200:
        return None
    return (day - _MJD_OF_1970) * DAY_S


def _gain_e_per_adu(header: Header) -> float | None:
    """Return the gain, if the header gives just one.

    EGAIN comes first: a camera that writes it keeps GAIN for the setting of its amplifier.
    """
    if "EGAIN" in header:
        return header.positive("EGAIN")
    keys = [key for key in ("GAIN", "CCDGAIN") if not _NOT_E_PER_ADU.search(header.comment(key))]
    gains = {header.positive(key) for key in keys} - {None}
    if len(gains) != 1:
        return None
    return gains.pop()


def _cds_noise_e(header: Header) -> float | None:
    """Return the noise of a pair of reads, if the header gives it.

    RDNOISE and its like are not used, since they mean one read as often as a difference of two.
    """
    if "CDSNOISE" in header and not _IN_ADU.search(header.comment("CDSNOISE")):
        return header.positive("CDSNOISE")
    if header.text("INSTRUME") != "WFC3":
        return None
    noises = [header.positive(f"READNSE{amplifier}") or 0.0 for amplifier in "ABCD"]
    if not all(noises):
        return None
    return fmean(noises)


def _saturation_adu(header: Header) -> float | None:
    if _IN_ELECTRONS.search(header.comment("SATURATE")):
        return None
    return header.positive("SATURATE")
