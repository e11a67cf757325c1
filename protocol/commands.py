"""The one table of commands, and the parser that every gateway's text goes through."""

import re
from dataclasses import dataclass
from typing import Any

from pixelyard.protocol.array.commands import ACQUIRE, CLOCK, IDAC, IMAGE, OUT
from pixelyard.protocol.camera.commands import CAMERA
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.grammar import Arg, Command, Family, real, switch, text, unknown
from pixelyard.protocol.queue_wire import MAX_COMMAND_BYTES
from pixelyard.protocol.words import split_words

SM = Family(
    "sm",
    "SM",
    "The status monitor.",
    (
        Command("status", "Reply `OK`, or `ERROR` and the cause.", aliases=("cget", "configure")),
        Command("recover", "Deliver any held images, and leave ERROR."),
        Command("report", "Reply with the JSON that `pixelyard status --json` prints."),
        Command(
            "inject",
            "Make an actor act out a fault. Needs `fault_injection = true`.",
            (
                Arg("actor", text(80)),
                Arg("fault", str.lower, "crash"),
                Arg("value", real(0, 1e9), 0),
            ),
        ),
    ),
)

GENERAL = Family(
    "general",
    "General",
    "Commands that belong to no object.",
    (
        Command(
            "help", "List objects, or describe commands.", (Arg("topic", list, [], rest=True),)
        ),
        Command("events", "Send this client events as they happen.", (Arg("on", switch, True),)),
        Command(
            "source",
            "Run a Tcl macro file, with the other words in `$argv`, and reply with its result.",
            (Arg("file", text()), Arg("words", list, [], rest=True)),
        ),
        Command("tcl", "Run the rest of the line as Tcl.", (Arg("script", str),)),
    ),
)

FAMILIES = {f.name: f for f in (ACQUIRE, CLOCK, IDAC, IMAGE, OUT, SM, CAMERA, GENERAL)}
ARRAY_FAMILIES = ("acquire", "clock", "idac", "image", "out")
DESTINATION_OBJECTS = {"ff": "ff", "fs": "fs", "dhs": "dhs", "ql": "ql", "quicklook": "ql"}
OBJECTS = [*(name for name in FAMILIES if name != "general"), *DESTINATION_OBJECTS]

_OBJECT = re.compile(r"([a-z]*)([0-9]{0,6})")


@dataclass(frozen=True)
class Parsed:
    family: Family
    number: int | None
    destination: str
    command: Command
    arguments: dict[str, Any]


def find_object(word: str) -> tuple[Family, int | None, str] | None:
    """The family, number and destination that a word such as `FF2` or `7` names."""
    match = _OBJECT.fullmatch(word.lower())
    name, digits = match.groups() if match else ("", "")
    name = name or ("camera" if digits else "")
    if name not in OBJECTS:
        return None
    return (
        FAMILIES.get(name, OUT),
        int(digits) if digits else None,
        DESTINATION_OBJECTS.get(name, ""),
    )


def parse_command(line: str) -> Parsed:
    if len(line) > MAX_COMMAND_BYTES:
        raise CommandError(f"command is longer than the limit of {MAX_COMMAND_BYTES} bytes")
    first, *others = line.split(None, 1) or [""]
    rest = "".join(others)
    if not first:
        raise CommandError("empty command; try help")
    if command := GENERAL.find(first):
        words = [rest] if command.name == "tcl" and rest else split_words(rest)
        return Parsed(GENERAL, None, "", command, command.parse(words))
    found = find_object(first)
    if found is None:
        raise unknown("command object", first, [*OBJECTS, *(c.name for c in GENERAL.commands)])
    family, number, destination = found
    words = split_words(rest)
    if family is OUT and not destination and words and words[0].lower() in DESTINATION_OBJECTS:
        destination = DESTINATION_OBJECTS[words.pop(0).lower()]
    if not words:
        raise CommandError(f"{first} needs a command; try help {family.name}")
    command = family.find(words[0])
    if command is None and family is CAMERA:
        raise CommandError(f"bad command: {words[0][:100]}")
    if command is None:
        raise unknown(f"{family.title} command", words[0], [c.name for c in family.commands])
    return Parsed(family, number, destination, command, command.parse(words[1:]))
