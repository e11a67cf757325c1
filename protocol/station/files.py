"""The small text files of an Argus station."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from pixelyard.protocol.camera.messages import MAX_STACK_PIXELS
from pixelyard.protocol.commands.grammar import real, whole
from pixelyard.protocol.commands.words import split_words
from pixelyard.protocol.errors import CommandError, FormatError
from pixelyard.protocol.text import content_lines

MAX_SCHEDULE_LINES = 64
COMMAND_LINE = "command line"
Warn = Callable[[str], object]


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put `where`, a file and line, before the message of any error in what is parsed."""
    try:
        yield
    except (FormatError, CommandError) as error:
        raise FormatError(f"{where}: {error}") from None


@dataclass(frozen=True)
class Parameter:
    """One `name: value`. `where` is its file and line, or COMMAND_LINE."""

    name: str
    value: str
    where: str


def parse_parameters(text: str, source: str, warn: Warn) -> Iterator[Parameter]:
    """Parse `name: value` lines. Names lose their case, spaces and underscores."""
    for number, line in content_lines(text):
        name, colon, value = line.partition(":")
        if colon and name.strip():
            yield Parameter(re.sub(r"[\s_]", "", name.lower()), value.strip(), f"{source}:{number}")
        else:
            warn(f"{source}:{number}: {line[:40]!r} is not 'name: value'; ignored")


def parse_mapping(text: str, source: str, warn: Warn) -> dict[int, str]:
    """Parse a mapping of camera numbers to UIDs (`0x...`) or serial numbers."""
    mapping: dict[int, str] = {}
    for number, line in content_lines(text):
        found = re.fullmatch(
            r"([0-9]{1,6})\s*[:\s]\s*(0x[0-9a-f]{1,16}|[0-9]{1,20})(\s.*)?", line, re.I
        )
        if found is None:
            warn(f"{source}:{number}: {line[:40]!r} is not a camera number and an id; ignored")
        elif int(found[1]) in mapping:
            warn(f"{source}:{number}: camera {found[1]} is mapped again; the first line wins")
        elif found[2].lower().startswith("0x"):
            mapping[int(found[1])] = f"0x{int(found[2], 16):016x}"
        else:
            mapping[int(found[1])] = found[2]
    return mapping


@dataclass(frozen=True)
class ScheduledStack:
    """One line of a schedule. An `output` of `-` means the Argus name, and 0 `pixels` all."""

    where: str
    camera: int
    output: str
    frames: int
    skip: int
    delay_s: float
    pixels: int
    pixel_file: str


def parse_schedule(text: str, source: str) -> list[ScheduledStack]:
    """Parse a PIXel Toolbox schedule: `camera add - frames skip delay pixelcount pixelfile`."""
    stacks: list[ScheduledStack] = []
    for number, line in content_lines(text):
        where = f"{source}:{number}"
        with located(where):
            words = split_words(line)
            if len(words) < 8 or words[1].lower() != "add":
                raise FormatError("expected: camera add - frames skip delay pixelcount pixelfile")
            if len(stacks) == MAX_SCHEDULE_LINES:
                raise FormatError(f"more than the limit of {MAX_SCHEDULE_LINES} collections")
            stacks.append(
                ScheduledStack(
                    where,
                    whole(1, 255)(words[0]),
                    words[2],
                    whole(1, 2**31 - 1)(words[3]),
                    whole(0, 1_000_000)(words[4]),
                    real(0, 2**32 - 1)(words[5]),
                    abs(whole(-MAX_STACK_PIXELS, MAX_STACK_PIXELS)(words[6])),
                    " ".join(words[7:]),
                )
            )
    if not stacks:
        raise FormatError(f"{source}: holds no collections")
    return stacks
