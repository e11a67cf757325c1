"""Turning whatever a source returns into header items."""

import math
import numbers
from collections.abc import Mapping

from msgspec import Struct

from pixelyard.protocol.array.fits_keys import Card, Value, check_card
from pixelyard.protocol.errors import CommandError, explain

MAX_ITEMS = 200
_MAX_TEXT = 1024


class Reading(Struct, frozen=True):
    """One answer from a source."""

    cards: list[Card] = []  # the header items
    problems: list[str] = []  # what is missing, and why


def reading_of(items: object) -> Reading:
    """Turn what a source returned into a reading.

    An item that cannot go in a header is left out, and the others stay.
    """
    if not isinstance(items, Mapping):
        return Reading(problems=[f"it returned a {type(items).__name__}, not a dict"])
    if len(items) > MAX_ITEMS:
        return Reading(problems=[f"it returned more than the limit of {MAX_ITEMS} items"])
    cards, problems = [], []
    for key, value in items.items():
        comment = ""
        if isinstance(value, tuple) and len(value) == 2:
            value, comment = value
        try:
            cards.append(check_card(Card(str(key), _plain(value), _text(str(comment)))))
        except CommandError as error:
            problems.append(f"{_text(str(key)[:50].upper())}: {error}")
    return Reading(cards, problems)


def _plain(value: object) -> Value:
    if getattr(value, "shape", None) == () and hasattr(value, "item"):  # NumPy's scalars
        value = getattr(value, "value", value).item()  # and astropy's quantities
    match value:
        case Exception():
            raise CommandError(_text(explain(value)))
        case bool():
            return value
        case numbers.Integral() if abs(int(value)) < 2**63:
            return int(value)
        case float() if math.isfinite(value):
            return float(value)
        case bytes():
            return _text(value.decode(errors="replace"))
        case str():
            return _text(value)
        case _:
            raise CommandError(f"{value!r:.40} cannot go in a header")


def _text(text: str) -> str:
    return text[:_MAX_TEXT].encode(errors="replace").decode()
