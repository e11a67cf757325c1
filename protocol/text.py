"""Text files as people save them: any byte-order mark, encoding or line ending."""

import re
import unicodedata
from collections.abc import Iterator

from pixelyard.protocol.errors import FormatError

# Latin-1 is for the five bytes that Windows-1252 leaves undefined.
_ENCODINGS = (
    "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "latin-1",
)  # fmt: skip
_COMMENT = re.compile(r"(^|\s)#.*")


def decode_text(data: bytes, source: str) -> str:
    """Decode a user's file to text with `\\n` line ends. `source` names it in errors."""
    import chardet  # it is slow to import, and the light commands read no text

    sample = data.rstrip(b"\x1a")  # DOS's end-of-file mark makes a short file look binary
    encoding = chardet.detect(
        sample, max_bytes=len(sample) + 1, include_encodings=_ENCODINGS, prefer_superset=True
    )["encoding"]
    if encoding is None:
        raise FormatError(f"{source}: not a text file")
    try:
        text = data.decode(encoding)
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
