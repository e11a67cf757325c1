"""The items of one FITS header, however carelessly they were written."""

import math
import re
from collections.abc import Iterable

from pixelyard.protocol.array.fits_keys import Card, Value

COMMENTARY = ("COMMENT", "HISTORY")

_TEXT = re.compile(r"\s*'((?:[^']|'')*)'\s*(?:/(.*))?", re.DOTALL)
_INTEGER = re.compile(r"[+-]?[0-9]+")
_REAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([EeDd][+-]?[0-9]+)?")


class Header:
    """Items by key. Of two with one key the first counts, and one with no value is absent."""

    def __init__(self, cards: Iterable[Card]) -> None:
        self.cards = list(cards)
        self._by_key = {card.key: card for card in reversed(self.cards)}

    def __contains__(self, key: str) -> bool:
        return key in self._by_key

    def inheriting(self, primary: "Header") -> "Header":
        """This header, and the primary's items where it has none of its own."""
        return Header([*self.cards, *primary.cards])

    def value(self, key: str) -> Value | None:
        if key not in self:
            return None
        return self._by_key[key].value

    def comment(self, key: str) -> str:
        if key not in self:
            return ""
        return self._by_key[key].comment

    def text(self, key: str) -> str:
        """The value as text, which is empty if the item is absent."""
        if key not in self:
            return ""
        return str(self.value(key)).strip()

    def number(self, key: str) -> float | None:
        """The value if it is a finite number, in quotes or not."""
        value = _unquoted_value(self.text(key))
        if isinstance(value, bool | str) or not math.isfinite(value):
            return None
        return float(value)

    def integer(self, key: str) -> int | None:
        value = self.value(key)
        if isinstance(value, int) and not isinstance(value, bool):
            return value
        number = self.number(key)
        if number is None or not number.is_integer():
            return None
        return int(number)

    def positive(self, key: str) -> float | None:
        """The value if it is above zero. Instruments write 0 or -9999 for "unknown"."""
        number = self.number(key)
        if number is None or number <= 0:
            return None
        return number


def parse_header(lines: Iterable[str]) -> Header:
    """Parse 80-character lines. Those that are neither items nor comments are left out."""
    cards: list[Card] = []
    for line in lines:
        key = line[:8].strip().upper()
        if key in COMMENTARY:
            cards.append(Card(key, line[8:].rstrip()))
        elif key == "CONTINUE" and cards and str(cards[-1].value).endswith("&"):
            start = cards.pop()
            rest, comment = _value_and_comment(line[8:])
            cards.append(Card(start.key, f"{str(start.value)[:-1]}{rest}", comment))
        elif line[8:9] == "=" and line[9:].partition("/")[0].strip():
            cards.append(Card(key, *_value_and_comment(line[9:])))
    return Header(cards)


def _value_and_comment(field: str) -> tuple[Value, str]:
    quoted = _TEXT.match(field)
    if quoted:
        return quoted[1].replace("''", "'").rstrip(), (quoted[2] or "").strip()
    word, _, comment = field.partition("/")
    return _unquoted_value(word.strip()), comment.strip()


def _unquoted_value(word: str) -> Value:
    if word in ("T", "F"):
        return word == "T"
    if _INTEGER.fullmatch(word) and len(word) <= 80:
        return int(word)
    if _REAL.fullmatch(word):
        return float(word.upper().replace("D", "E"))
    return word
