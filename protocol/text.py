"""Text files as people save them: any byte-order mark, encoding or line ending."""

import codecs
import re
import unicodedata
from collections.abc import Iterator

from pixelyard.protocol.errors import FormatError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMENT = re.compile(r"(^|\s)#.*")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 that is mostly Latin letters has a zero in every other byte.
    if data[1::2].count(0) > len(data) // 4:
        return "utf-16-le"
    if data[0::2].count(0) > len(data) // 4:
        return "utf-16-be"
    return "utf-8"


def _as_code_page(stray: re.Match[str]) -> str:
    byte = stray[0].encode(errors="surrogateescape")
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1")


def decode_text(data: bytes, source: str) -> str:
    """Decode a user's file to text with `\\n` line ends. `source` names it in errors."""
    try:
        encoding = _encoding(data)
        # Byte by byte, since a file that several editors have saved can hold both.
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
        text = re.sub("[\udc80-\udcff]", _as_code_page, text)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise FormatError(f"{source}:{line}: unreadable text; save the file as UTF-8") from None
    if "\0" in text:
        raise FormatError(f"{source}: not a text file")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def content_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield (line number, line) without `#` comments, outer space or blank lines."""
    for number, line in enumerate(text.split("\n"), 1):
        content = _COMMENT.sub("", line).strip()
        if content:
            yield number, content


def ascii_text(text: str) -> str:
    """Printable ASCII, for headers and captions: accents are dropped, and the rest is escaped."""
    letters = []
    for letter in unicodedata.normalize("NFC", text):
        base = "".join(
            c for c in unicodedata.normalize("NFKD", letter) if not unicodedata.combining(c)
        )
        if letter.isspace():
            letters.append(" ")
        elif base and base.isascii() and base.isprintable():
            letters.append(base)
        else:
            letters.append(letter.encode("unicode_escape").decode())
    return "".join(letters)


def duration_text(seconds: float) -> str:
    """A rough length of time, in the largest unit of which it has at least two."""
    for unit, unit_s in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * unit_s:
            return f"{seconds / unit_s:.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"
