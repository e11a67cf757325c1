"""Pixel lists: lines of U and V, as people and programs write them."""

import math
import re

from pixelyard.protocol.camera.messages import MAX_STACK_PIXELS
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.text import content_lines

MAX_LIST_BYTES = 80 * MAX_STACK_PIXELS
MAX_TITLE_LINES = 10
_NO_VALUE = ("nan", "inf", "infinity", "null", "none")
_DECIMAL_COMMA = re.compile(r"\d,\d{1,20} ?;|; ?\d{1,20},\d")
_ERROR_CELL = re.compile(r"#(N/A|NAME\?|[A-Z/0]{3,5}!)")  # a spreadsheet's, and no comment
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def parse_pixel_list(text: str, source: str, count: int | None = None) -> list[tuple[int, int]]:
    """Return the first `count` pixels, or all of them. Fractions are truncated."""
    pixels: list[tuple[int, int]] = []
    titles = 0
    header: list[str] = []
    decimal_commas = _DECIMAL_COMMA.search(text)
    text = _ERROR_CELL.sub("NaN", text.replace("\u2212", "-"))
    for number, line in content_lines(text):
        if len(pixels) == count:
            break
        fields = _fields(line)
        if not fields or line.startswith("%"):
            continue
        if header and not pixels and not re.search(r"\d", line):  # a row of units
            continue
        if not (pixels or header) and titles < MAX_TITLE_LINES and _is_title(fields):
            names = [field.lower() for field in fields]
            titles, header = titles + 1, names if _is_header(names, line) else []
            continue
        if decimal_commas and re.search(r"\d\.\d{3}\b", line):
            raise FormatError(f"{source}:{number}: {line[:40]!r} may have a thousands mark")
        if header and len(fields) == len(header):
            fields = [fields[header.index(name)] for name in "uv"]
        if len(fields) != 2 or not all(map(_NUMBER.fullmatch, fields)):
            hint = "; write decimals with a point" if "," in line and len(fields) > 2 else ""
            raise FormatError(f"{source}:{number}: {line[:40]!r} is not two numbers, U and V{hint}")
        u, v = (float(field) for field in fields)
        if not (math.isfinite(u) and math.isfinite(v)):
            raise FormatError(f"{source}:{number}: {line[:40]!r} is out of range")
        if len(pixels) == MAX_STACK_PIXELS:
            raise FormatError(f"{source}: more than the limit of {MAX_STACK_PIXELS} pixels")
        u, v = (max(-1e9, min(value, 1e9)) for value in (u, v))
        pixels.append((int(u), int(v)))
    if len(pixels) < (count or 1):
        raise FormatError(f"{source}: holds {len(pixels)} pixels, and {count or 'some'} are needed")
    return pixels


def _fields(line: str) -> list[str]:
    line = line.replace('"', " ").replace("'", " ")
    if ";" in line.rstrip("; ") or re.fullmatch(r"\s*[-+]?\d+,\d+\s+[-+]?\d+,\d+\s*", line):
        line = line.replace(",", ".")  # with another separator, a comma is a decimal mark
    return line.replace(",", " ").replace(";", " ").split()


def _is_title(fields: list[str]) -> bool:
    """Such as `U,V`, `Transect 5` or `2015 cBathy array`, but not a mistyped first pixel."""
    numbers = sum(bool(_NUMBER.fullmatch(field)) for field in fields)
    if len(fields) == 2 and numbers:
        return fields[0].isalpha() and len(fields[0]) > 2 and fields[0].lower() not in _NO_VALUE
    return not numbers or (len(fields) > 2 and len(fields) - numbers > (numbers > 1))


def _is_header(names: list[str], line: str) -> bool:
    """`U` and `V` name columns, unless they are only words of a title."""
    return {"u", "v"} <= set(names) and (len(names) == 2 or bool(re.search("[,;\t]\\S", line)))
