"""The one parser of FITS headers, however carelessly they were written. It loads no NumPy.

fitsio's parser of cards does not serve: it leaves quotes doubled, joins no CONTINUE cards, and
takes `1.5D2` for text.
"""

import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator

from pixelyard.protocol.array.fits_keys import Card, Value
from pixelyard.protocol.errors import FormatError

BLOCK_BYTES = 2880
LINE_BYTES = 80
MAX_HEADER_BLOCKS = 10_000
FILE_START = b"SIMPLE  ="
EXTENSION_START = b"XTENSION="
COMMENTARY = ("COMMENT", "HISTORY")

_TEXT = re.compile(r"\s*'((?:[^']|'')*)'\s*(?:/(.*))?", re.DOTALL)
_INTEGER = re.compile(r"[+-]?[0-9]+")
_REAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([EeDd][+-]?[0-9]+)?")


class Header:
    """A header's items, by key.

    Of two with one key the first counts, and one with no value is absent.
    """

    def __init__(self, cards: Iterable[Card]) -> None:
        self.cards = list(cards)
        self._by_key = {card.key: card for card in reversed(self.cards)}

    def __contains__(self, key: str) -> bool:
        return key in self._by_key

    def values(self) -> dict[str, Value]:
        """Return each item's value by its key."""
        return {key: card.value for key, card in self._by_key.items()}

    def inheriting(self, primary: "Header") -> "Header":
        """Return this header, with the primary's items where it has none of its own."""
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
        """Return the value as text, which is empty if the item is absent."""
        if key not in self:
            return ""
        return str(self.value(key)).strip()

    def number(self, key: str) -> float | None:
        """Return the value if it is a finite number, in quotes or not."""
        value = _unquoted_value(self.text(key))
        if isinstance(value, bool | str) or not math.isfinite(value):
            return None
        return float(value)

    def integer(self, key: str) -> int | None:
        """Return the value if it is a whole number, however it is written."""
        value = self.value(key)
        if isinstance(value, int) and not isinstance(value, bool):
            return value
        number = self.number(key)
        if number is None or not number.is_integer():
            return None
        return int(number)

    def positive(self, key: str) -> float | None:
        """Return the value if it is above zero. Instruments write 0 or -9999 for "unknown"."""
        number = self.number(key)
        if number is None or number <= 0:
            return None
        return number


def read_header(read: Callable[[int], bytes], label: str, keys: Collection[str] = ()) -> Header:
    """Read the header that comes next in a file, given the file's `read`.

    `label` names the HDU in errors. If `keys` are given, only those items are parsed, for speed.
    """
    lines = _lines_before_end(read, label)
    if keys:
        lines = _lines_of_keys(lines, keys)
    return parse_header(lines)


def _lines_before_end(read: Callable[[int], bytes], label: str) -> Iterator[str]:
    for number in range(MAX_HEADER_BLOCKS):
        block = read(BLOCK_BYTES)
        if len(block) < BLOCK_BYTES:
            raise FormatError(f"cut short in the header of {label}")
        if number and block.startswith(EXTENSION_START):
            raise FormatError(f"the header of {label} has no END")
        text = block.decode("latin-1").replace("\0", " ")
        for start in range(0, BLOCK_BYTES, LINE_BYTES):
            if text[start : start + 8].rstrip() == "END":
                return
            yield text[start : start + LINE_BYTES]
    raise FormatError(f"the header of {label} has no END in {MAX_HEADER_BLOCKS} blocks")


def _lines_of_keys(lines: Iterable[str], keys: Collection[str]) -> Iterator[str]:
    is_wanted = False
    for line in lines:
        key = line[:8].strip().upper()
        if key != "CONTINUE":
            is_wanted = key in keys
        if is_wanted:
            yield line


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


def axis_lengths(header: Header, key: str, label: str) -> tuple[int, ...]:
    """Return the lengths of the axes that `key` (NAXIS or ZNAXIS) counts, the slowest first."""
    axes = range(_count(header, key, label), 0, -1)
    return tuple(_count(header, f"{key}{axis}", label) for axis in axes)


def pixel_bits(header: Header, key: str, label: str) -> int:
    """Return the value of `key` (BITPIX or ZBITPIX), which is negative for floating point."""
    bits = header.integer(key)
    if bits is None or bits not in (8, 16, 32, 64, -32, -64):
        raise FormatError(f"the header of {label} is damaged: {key} is not a pixel type")
    return bits


def data_bytes(header: Header, label: str) -> int:
    """Return the size of the data that follow a header, without their padding."""
    item_bytes = abs(pixel_bits(header, "BITPIX", label)) // 8
    dims = axis_lengths(header, "NAXIS", label)
    if not dims:
        return 0
    items = math.prod(dims)
    if "XTENSION" in header and "PCOUNT" in header:
        items += _count(header, "PCOUNT", label)
    return items * item_bytes


def _count(header: Header, key: str, label: str) -> int:
    count = header.integer(key)
    if count is None or not 0 <= count < 2**63:
        raise FormatError(f"the header of {label} is damaged: {key} is not a count")
    return count
