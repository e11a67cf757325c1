"""The headers of a DHS dataset, as Gemini's reader and flat tools expect them."""

import math
import re

from pixelyard.protocol.array.dhs_pairing import Exposure
from pixelyard.protocol.array.fits_keys import Card, Value
from pixelyard.protocol.array.headers import UNKNOWN, merged

VERSION = 2
READABLE_VERSIONS = (1, 2)
CHANNELS = {1: "RED", 2: "BLUE"}
NO_FILTER = "UNKNOWN"  # not blank, which Gemini's flat tools take for the other channel

_TEXT_KEYS = ("COMMENT", "HISTORY")
_FILTER_KEYS = {1: "FILTER_R", 2: "FILTER_B"}
_START_KEYS = ("DATE-OBS", "DATE_OBS", "TIME_OBS", "UTSTART", "MJD-OBS")
# These are of the whole observation, so the primary header has them even if the arrays differ.
_OBSERVATION = re.compile(
    r"INSTRUME|TELESCOP|OBSERVAT|ORIGIN|OBSID|OBJECT|OBSERVER|TITLE|OBSTYPE|OBSCLASS|DATALAB"
    r"|GEMPRGID|DICHROIC|CRMODE|FPMW|GCAL(LAMP|SHUT)|RAW(IQ|CC|WV|BG|PIREQ|GEMQA)"
    r"|RA|DEC|FRAME|EPOCH|EQUINOX|TRKFRAME|(RA|DEC)TRACK|PM(RA|DEC)|[XYPQ]OFFSET|RAOFFSET|DECOFFSE"
    r"|RATRGOFF|DECTRGOF|AIRMASS|AMSTART|AMEND|AZIMUTH|ELEVATIO|CRPA|PA|HA|LT|ST|UT"
    r"|AOSEEING|RZEROVAL|AOFOLD|(AOWFS|OIWFS|PWFS[12])_ST"
)
# These describe one image's pixels, which the primary HDU does not have.
_PIXELS = re.compile(
    r"CHANNEL|DHSIMAGE|DETECT|BUNIT|BLANK|DATAMIN|DATAMAX|DECODED|NCLIPPED|FILTER(_[RB])?"
    r"|NEXTEND|N(BADCAL|BADREAD|INVALID|JUMP|MASKED|NOVALUE|SATURAT|UNSCAN)"
    r"|(WCSAXES|WCSNAME|LONPOLE|LATPOLE)[A-Z]?|C(TYPE|UNIT|RPIX|RVAL|DELT|ROTA|RDER|SYER)\d+[A-Z]?"
    r"|(CD|PC|PV|PS)\d+_\d+[A-Z]?|[AB]P?_(ORDER|\d+_\d+)"
)
# What was done to one image must not seem to have been done to the other.
_TREATMENT = re.compile(
    r"(DARK|FLAT)\w{0,4}|\w{1,4}CORR?|SUB(DARK|BIAS)|GAINFILE|CALWARN\d?|REFROWS|INVERTED|DISCARD"
)


class DatasetHeaders:
    """Makes a dataset's headers from its images' cards, which are given by array number.

    They are the same whichever image came first. `old_primary` is that of the half-filled dataset.
    """

    def __init__(self, images: dict[int, list[Card]], old_primary: list[Card]) -> None:
        self._images = images
        self._old_primary = _values(old_primary)
        self._values = {number: _values(images.get(number, [])) for number in CHANNELS}
        self._exposures = {n: Exposure.from_header(self._values[n]) for n in sorted(images)}

    def extension(self, number: int) -> list[Card]:
        """Return the header of one array's extension.

        It names only its own channel's filter, since readers tell the two channels apart by that.
        """
        own = [c for c in self._images.get(number, []) if c.key not in _FILTER_KEYS.values()]
        return merged([channel_card(number)], own, self._channel_items(number))

    def primary(self) -> list[Card]:
        """Return the primary header: what the images have in common, and each channel's items."""
        version = [Card("DHSVERS", VERSION, "layout of this dataset")]
        channels = [card for number in CHANNELS for card in self._channel_items(number)]
        is_simulated = any(values.get("SIMULATE") for values in self._values.values())
        simulated = [Card("SIMULATE", is_simulated)]
        common = self._common_items()
        defaults = []
        for gemini_key, key in (("UT", "UTSTART"), ("COADDS", "CO_ADDS")):
            defaults += [Card(gemini_key, c.value, c.comment) for c in common if c.key == key]
        # Gemini's software takes any other mode for spectroscopy, and knows types in capitals.
        kind = [Card("OBSMODE", "IMAGE", "the arrays' own are in the extensions")]
        kind += [Card(c.key, str(c.value).upper()) for c in common if c.key == "OBSTYPE"]
        ends = self._end_items()
        return merged(version, defaults, common, kind, ends, simulated, channels, version)

    def _common_items(self) -> list[Card]:
        in_order = sorted(self._exposures, key=lambda number: self._exposures[number].start_s)
        first, last = self._images[in_order[0]], self._images[in_order[-1]]
        common = [card for card in first if card.key in _TEXT_KEYS and card in last]
        firsts, lasts = ({card.key: card for card in cards} for cards in (first, last))
        for key in firsts | lasts:
            if key not in _TEXT_KEYS and not _PIXELS.fullmatch(key):
                common += _in_common(key, [cards[key] for cards in (firsts, lasts) if key in cards])
        if len(in_order) == 1:
            return [card for card in common if not _TREATMENT.fullmatch(card.key)]
        return common

    def _end_items(self) -> list[Card]:
        last = max(self._exposures, key=lambda number: self._exposures[number].end_s)
        cards = [card for card in self._images[last] if card.key == "UTEND"]
        start_s = min(exposure.start_s for exposure in self._exposures.values())
        elapsed_s = self._exposures[last].end_s - start_s
        if math.isfinite(elapsed_s):
            cards.append(Card("ELAPSED", round(elapsed_s, 6), "[s] UTSTART to UTEND"))
        return cards

    def _channel_items(self, number: int) -> list[Card]:
        values, letter = self._values[number], CHANNELS[number][0]
        return [
            Card(f"ITIME_{letter}", values.get("ITIME_S", 0.0), "[s] one co-add"),
            Card(f"NCOADD_{letter}", values.get("CO_ADDS", 0), "0 if the channel is absent"),
            Card(f"NDR_{letter}", values.get("NDR", 0), "non-destructive reads in each group"),
            Card(f"MODE_{letter}", values.get("CBMODE", "")),
            Card(f"BIAS_{letter}", values.get("DACBIAS", UNKNOWN), "[V] -9999 if never set"),
            Card(_FILTER_KEYS[number], self._filter(number), "this channel's filter"),
        ]

    def _filter(self, number: int) -> Value:
        key, own = _FILTER_KEYS[number], self._values[number]
        names = [own.get(key), own.get("FILTER")]
        names += [values.get(key) for values in (*self._values.values(), self._old_primary)]
        return next((name for name in names if name and name != NO_FILTER), NO_FILTER)


def channel_card(number: int) -> Card:
    return Card("CHANNEL", CHANNELS[number])


def _values(cards: list[Card]) -> dict[str, Value]:
    return {card.key: card.value for card in cards}


def _in_common(key: str, cards: list[Card]) -> list[Card]:
    """Return the primary's card, if any, from the images' cards of one key, earlier image first."""
    if len(cards) == 1 and _TREATMENT.fullmatch(key):
        return []
    given = [card for card in cards if card.value not in ("", UNKNOWN)] or cards
    if key == "OBSTYPE":  # IMAGE is what an array says when it has not been told
        given = [card for card in given if card.value != "IMAGE"] or given
    if given[0].value == given[-1].value or key in _START_KEYS or _OBSERVATION.fullmatch(key):
        return given[:1]
    return []
