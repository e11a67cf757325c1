"""Which FITS header items a user may set."""

import re
from datetime import datetime

from msgspec import Struct

from pixelyard.protocol.errors import CommandError

Value = bool | int | float | str
MAX_KEYWORD = 44  # so that HIERARCH, the keyword and any number fit on a card

# These describe the data or the file's structure, so only the writer sets them.
STRUCTURAL = re.compile(
    r"SIMPLE|BITPIX|NAXIS\d*|EXTEND|XTENSION|PCOUNT|GCOUNT|GROUPS|BSCALE|BZERO|BLANK|END|CONTINUE"
    r"|CHECKSUM|DATASUM|EXTNAME|EXTVER|EXTLEVEL|HDUNAME|LONGSTRN|HIERARCH|TFIELDS|THEAP|BLOCKED"
    r"|INHERIT|DATAMIN|DATAMAX|NCLIPPED|DECODED|SIMULATE|CHANNEL"
    r"|(TFORM|TTYPE|TBCOL|TUNIT|TSCAL|TZERO|TNULL|TDISP|TDIM|PTYPE|PSCAL|PZERO)\d+"
    r"|T(CTYP|CUNI|CRPX|CRVL|CDLT|CROT)\d+"
    r"|Z(IMAGE|CMPTYPE|BITPIX|NAXIS\d*|TILE\d+|SIMPLE|TENSION|EXTEND|QUANTIZ|BLANK|SCALE|ZERO)"
)
_TEXT = re.compile(
    r"ORIGIN|TELESCOP|INSTRUME|OBSERVER|OBJECT|AUTHOR|REFERENC|BUNIT|CREATOR|RADESYS|TIMESYS"
    r"|DATE.{0,4}"
    r"|C(TYPE|UNIT)\d+"
)
_NUMBER = re.compile(
    r"EQUINOX|EPOCH|MJD-OBS|EXPTIME|ELAPSED|C(RPIX|RVAL|DELT|ROTA)\d+|(CD|PC)\d+_\d+"
)


class Card(Struct, frozen=True):
    """One header item."""

    key: str  # such as "EXPTIME"
    value: Value
    comment: str = ""  # with any unit first, such as "[s] one co-add"


def is_long(key: str) -> bool:
    """Whether it has to be written as HIERARCH."""
    return not re.fullmatch(r"[A-Z0-9_-]{1,8}", key)


def keyword_name(word: str) -> str:
    """Return a valid keyword in upper case, without any HIERARCH before it."""
    key = " ".join(word.upper().split()).removeprefix("HIERARCH ")
    if not word.isascii() or not re.fullmatch(rf"[A-Z0-9_ .-]{{1,{MAX_KEYWORD}}}", key):
        raise CommandError(
            f"{word[:50]!r} is not a FITS keyword: "
            f"1 to {MAX_KEYWORD} letters, digits, spaces or ._-"
        )
    return key


def check_keyword(word: str) -> str:
    """Return the keyword in upper case, or refuse it if a user may not set it."""
    key = keyword_name(word)
    if STRUCTURAL.fullmatch(key.partition(" ")[0]):
        raise CommandError(f"{key} describes the data, so pixelyard sets it")
    return key


def check_card(card: Card) -> Card:
    """Refuse a header item that would make an invalid file."""
    key = check_keyword(card.key)
    if _TEXT.fullmatch(key) and not isinstance(card.value, str):
        raise CommandError(f"{key} must be a string")
    if _NUMBER.fullmatch(key) and isinstance(card.value, str):
        raise CommandError(f"{key} must be a number")
    if key.startswith("DATE") and not is_long(key) and not _is_date(str(card.value)):
        raise CommandError(f"{key} must be a date such as 2026-01-31 or 2026-01-31T22:00:00")
    return Card(key, card.value, card.comment)


def _is_date(text: str) -> bool:
    try:
        datetime.fromisoformat(text)
    except ValueError:
        return False
    return bool(re.fullmatch(r"\d{4}-\d\d-\d\d(T\d\d:\d\d:\d\d(\.\d+)?)?", text))
