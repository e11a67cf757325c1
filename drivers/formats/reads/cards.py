"""Which of another program's header items can be carried into a result."""

import math
import re

from pixelyard.drivers.formats.reads.header import COMMENTARY, Header
from pixelyard.protocol.array.fits_keys import Card, check_card
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.text import ascii_text

# These describe the file, its packing, its further axes or one read, and not the observation.
_NOT_CARRIED = re.compile(
    r"NEXTEND|BUNIT|CUTSHORT|SAMPTIME|SAMPNUM|DELTATIM|ROUTTIME|EPOCH|WCSAXES[A-Z]?"
    r"|(GOOD|SNR)(MIN|MAX|MEAN)|NGOODPIX|SOFTERRS|MEANDARK|MEANBLEV"
    r"|Z(NAME\d+|VAL\d+|PCOUNT|GCOUNT|HECKSUM|DATASUM|DITHER0|MASKCMP|BLOCKED|THEAP)"
    r"|T(CTY|CUN|CRP|CRV|CDE|CRO)[A-Z]?\d+[A-Z]?"
)
_AXIS_ITEM = re.compile(
    r"(?P<kind>CTYPE|CUNIT|CNAME|CRPIX|CRVAL|CDELT|CROTA|CRDER|CSYER|CD|PC|PV|PS)"
    r"(?P<axis>\d+)(_(?P<second>\d+))?(?P<system>[A-Z]?)"
)
_NUMBERS = re.compile(
    r"MJD-AVG|OBSGEO-[XYZ]|RESTFREQ|(RESTFRQ|RESTWAV|LONPOLE|LATPOLE|VELOSYS|ZSOURCE|VELANGL)[A-Z]?"
)
_SKY_FRAMES = ("ICRS", "FK5", "FK4", "FK4-NO-E", "GAPPT")
_REST_FRAMES = (
    *("TOPOCENT", "GEOCENTR", "BARYCENT", "HELIOCEN", "LSRK", "LSRD"),
    *("GALACTOC", "LOCALGRP", "CMBDIPOL", "SOURCE"),
)
_CHOICES = {
    re.compile(r"RADESYS[A-Z]?|RADECSYS"): _SKY_FRAMES,
    re.compile(r"(SPECSYS|SSYSOBS|SSYSSRC)[A-Z]?"): _REST_FRAMES,
}


def carried_cards(primary: Header, own: Header) -> list[Card]:
    """Return the items of both headers that would make a valid image.

    A read's own items prevail.
    """
    cards: dict[object, Card] = {}
    for header in (primary, own):
        for card in header.cards:
            if card.key in COMMENTARY:
                cards[card] = card
            elif card.value == header.value(card.key) and _is_carried(card):
                cards[card.key] = card
    return [_in_ascii(card) for card in _without_broken_coordinates(list(cards.values()))]


def _is_carried(card: Card) -> bool:
    try:
        check_card(card)
    except CommandError:
        return False
    if _NOT_CARRIED.fullmatch(card.key) or not _is_writable(card):
        return False
    for keys, choices in _CHOICES.items():
        if keys.fullmatch(card.key):
            return card.value in choices
    if _NUMBERS.fullmatch(card.key):
        return _is_number(card)
    axis_item = _AXIS_ITEM.fullmatch(card.key)
    return not axis_item or _is_valid_for_image(card, axis_item)


def _is_writable(card: Card) -> bool:
    if isinstance(card.value, float):
        return math.isfinite(card.value)
    return isinstance(card.value, str) or abs(card.value) < 2**63


def _is_number(card: Card) -> bool:
    return not isinstance(card.value, bool | str)


def _is_valid_for_image(card: Card, item: re.Match[str]) -> bool:
    kind = item["kind"]
    axes = {item["axis"]}
    if kind in ("CD", "PC"):
        axes.add(item["second"])
    if not axes <= {"1", "2"}:
        return False
    if kind in ("CTYPE", "CUNIT", "CNAME", "PS"):
        return isinstance(card.value, str)
    return _is_number(card) and not (kind == "CDELT" and card.value == 0)


def _without_broken_coordinates(cards: list[Card]) -> list[Card]:
    """Drop each coordinate system that is incomplete, or that has two kinds of rotation."""
    keys = {card.key for card in cards}
    items = {key: item for key in keys if (item := _AXIS_ITEM.fullmatch(key))}
    dropped = set()
    for system in {item["system"] for item in items.values()}:
        members = {key for key, item in items.items() if item["system"] == system}
        kinds = {items[key]["kind"] for key in members}
        needed = {f"{kind}{axis}{system}" for kind in ("CTYPE", "CRPIX", "CRVAL") for axis in "12"}
        if not needed <= keys or {"PC", "CD"} <= kinds or {"PC", "CROTA"} <= kinds:
            dropped |= members
    return [card for card in cards if card.key not in dropped]


def _in_ascii(card: Card) -> Card:
    value = card.value
    if isinstance(value, str):
        value = ascii_text(value)
    return Card(card.key, value, ascii_text(card.comment))
