"""Pixel lists: lines of U and V, as people and programs write them."""

import math
import re
from collections.abc import Iterator

from pixelyard.protocol.camera.messages import MAX_STACK_PIXELS
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.text import content_lines

MAX_LIST_BYTES = 80 * MAX_STACK_PIXELS
MAX_TITLE_LINES = 10
_MAX_COORDINATE = 1e9
_NO_VALUE = ("nan", "inf", "infinity", "null", "none")
_DECIMAL_COMMA = re.compile(r"\d,\d{1,20} ?;|; ?\d{1,20},\d")
_ERROR_CELL = re.compile(r"#(N/A|NAME\?|[A-Z/0]{3,5}!)")  # a spreadsheet's, and no comment
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def parse_pixel_list(text: str, source: str, count: int | None = None) -> list[tuple[int, int]]:
    """Return at most `count` pixels, and at least one. Fractions are truncated."""
    pixels: list[tuple[int, int]] = []
    has_decimal_commas = _DECIMAL_COMMA.search(text)
    text = _ERROR_CELL.sub("NaN", text.replace("\u2212", "-"))
    for number, line, fields in _data_rows(text):
        if len(pixels) == count:
            break
        where = f"{source}:{number}"
        if has_decimal_commas and re.search(r"\d\.\d{3}\b", line):
            raise FormatError(f"{where}: {line[:40]!r} may have a thousands mark")
        pixel = _pixel(fields, line, where)
        if len(pixels) == MAX_STACK_PIXELS:
            raise FormatError(f"{source}: more than the limit of {MAX_STACK_PIXELS} pixels")
        pixels.append(pixel)
    if not pixels:
        raise FormatError(f"{source}: holds 0 pixels, and {count or 'some'} are needed")
    return pixels


def padded(pixels: list[tuple[int, int]], count: int) -> list[tuple[int, int]]:
    """Make a short list up to `count` with its last pixel, as HOTM's clients may count too many."""
    return pixels + pixels[-1:] * (count - len(pixels))


def padding_warning(source: str, held: int, count: int) -> str:
    return f"{source} holds {held} pixels, not {count}; the last is repeated"


def _data_rows(text: str) -> Iterator[tuple[int, str, list[str]]]:
    """Yield the number, text and fields of each line after the titles.

    A header picks out U and V.
    """
    titles = 0
    header: list[str] = []
    in_data = False
    for number, line in content_lines(text):
        fields = _fields(line)
        if not fields or line.startswith("%"):
            continue
        if not in_data:
            if header:
                if not re.search(r"\d", line):  # a row of units
                    continue
            elif titles < MAX_TITLE_LINES and _is_title(fields):
                titles += 1
                header = _column_names(fields, line)
                continue
        in_data = True
        if len(fields) == len(header):
            fields = [fields[header.index("u")], fields[header.index("v")]]
        yield number, line, fields


def _pixel(fields: list[str], line: str, where: str) -> tuple[int, int]:
    if len(fields) != 2 or not all(map(_NUMBER.fullmatch, fields)):
        problem = f"{where}: {line[:40]!r} is not two numbers, U and V"
        if "," in line and len(fields) > 2:
            problem += "; write decimals with a point"
        raise FormatError(problem)
    u, v = map(float, fields)
    if not (math.isfinite(u) and math.isfinite(v)):
        raise FormatError(f"{where}: {line[:40]!r} is out of range")
    return _coordinate(u), _coordinate(v)


def _coordinate(value: float) -> int:
    return int(max(-_MAX_COORDINATE, min(value, _MAX_COORDINATE)))


def _fields(line: str) -> list[str]:
    line = line.replace('"', " ").replace("'", " ")
    if ";" in line.rstrip("; ") or re.fullmatch(r"\s*[-+]?\d+,\d+\s+[-+]?\d+,\d+\s*", line):
        line = line.replace(",", ".")  # with another separator, a comma is a decimal mark
    return line.replace(",", " ").replace(";", " ").split()


def _is_title(fields: list[str]) -> bool:
    """Whether a line is a title, such as `U,V` or `Transect 5`, and not a mistyped pixel."""
    numbers = sum(bool(_NUMBER.fullmatch(field)) for field in fields)
    words = len(fields) - numbers
    if not numbers:
        return True
    if len(fields) == 2:
        return fields[0].isalpha() and len(fields[0]) > 2 and fields[0].lower() not in _NO_VALUE
    return words >= 2


def _column_names(fields: list[str], line: str) -> list[str]:
    """Return a header's names, if `U` and `V` are among them and not just words of a title."""
    names = [field.lower() for field in fields]
    is_separated = re.search("[,;\t]\\S", line)
    if "u" in names and "v" in names and (len(names) == 2 or is_separated):
        return names
    return []
