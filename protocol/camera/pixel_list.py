"""Pixel lists: lines of U and V, as people and programs write them."""

import math
import re

from pixelyard.protocol.camera.messages import MAX_STACK_PIXELS
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.text import content_lines

MAX_LIST_BYTES = 80 * MAX_STACK_PIXELS
MAX_TITLE_LINES = 10
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def parse_pixel_list(text: str, source: str, count: int | None = None) -> list[tuple[int, int]]:
    """Return the first `count` pixels, or all of them. Fractions are truncated."""
    pixels: list[tuple[int, int]] = []
    titles = 0
    swapped = False
    for number, line in content_lines(text.replace("\u2212", "-")):
        if len(pixels) == count:
            break
        fields = _fields(line)
        if not fields or line.startswith("%"):
            continue
        if not pixels and _is_title(fields):
            titles += 1
            if titles <= MAX_TITLE_LINES and not _looks_like_data(fields):
                swapped = [field.lower() for field in fields] == ["v", "u"]
                continue
        if len(fields) != 2 or not all(map(_NUMBER.fullmatch, fields)):
            hint = "; write decimals with a point" if "," in line and len(fields) > 2 else ""
            raise FormatError(f"{source}:{number}: {line[:40]!r} is not two numbers, U and V{hint}")
        u, v = (float(field) for field in fields)
        if not (math.isfinite(u) and math.isfinite(v)):
            raise FormatError(f"{source}:{number}: {line[:40]!r} is out of range")
        if len(pixels) == MAX_STACK_PIXELS:
            raise FormatError(f"{source}: more than the limit of {MAX_STACK_PIXELS} pixels")
        u, v = (max(-1e9, min(value, 1e9)) for value in (u, v))
        pixels.append((int(v), int(u)) if swapped else (int(u), int(v)))
    if len(pixels) < (count or 1):
        raise FormatError(f"{source}: holds {len(pixels)} pixels, and {count or 'some'} are needed")
    return pixels


def _fields(line: str) -> list[str]:
    line = line.replace('"', " ").replace("'", " ")
    if ";" in line.rstrip("; ") or re.fullmatch(r"\s*[-+]?\d+,\d+\s+[-+]?\d+,\d+\s*", line):
        line = line.replace(",", ".")  # with another separator, a comma is a decimal mark
    return line.replace(",", " ").replace(";", " ").split()


def _is_title(fields: list[str]) -> bool:
    """A line such as `U,V` or `2015 cBathy array`."""
    wordy = len(fields) > 2 and any(field.isalpha() for field in fields)
    return wordy or not _NUMBER.fullmatch(fields[0])


def _looks_like_data(fields: list[str]) -> bool:
    """A mistyped first pixel must not pass for a title."""
    return len(fields) == 2 and (fields[0].lower() in ("nan", "inf") or fields[0][0].isdigit())
