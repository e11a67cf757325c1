"""The one table of commands, and the parser that every gateway's text goes through."""

import re
from dataclasses import dataclass
from typing import Any

from pixelyard.protocol.array.commands import ACQUIRE, CLOCK, IDAC, IMAGE, OUT
from pixelyard.protocol.camera.commands import CAMERA
from pixelyard.protocol.commands.grammar import (
    Arg,
    Command,
    Family,
    option_name,
    real,
    switch,
    text,
    unknown,
)
from pixelyard.protocol.commands.suggestions import MAX_WORD_LETTERS, did_you_mean, suggestions
from pixelyard.protocol.commands.words import split_words
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.jobs.history_command import HISTORY
from pixelyard.protocol.wire.queue_wire import MAX_COMMAND_BYTES

SM = Family(
    "sm",
    "SM",
    "The status monitor.",
    (
        Command("status", "Reply `OK`, or `ERROR` and the cause.", aliases=("cget", "configure")),
        Command("recover", "Deliver any held images, and leave ERROR."),
        Command("report", "Reply with the JSON that `pixelyard status --json` prints."),
        HISTORY,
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
    """A valid command. `number` is None, and `destination` empty, where none was given."""

    family: Family
    number: int | None
    destination: str
    command: Command
    arguments: dict[str, Any]


def find_object(word: str) -> tuple[Family, int | None, str] | None:
    """Return the family, number and destination that a word such as `FF2` or `7` names."""
    match = _OBJECT.fullmatch(word.lower())
    if match is None:
        return None
    name, digits = match.groups()
    number = None
    if digits:
        number = int(digits)
        name = name or "camera"
    if name in DESTINATION_OBJECTS:
        return OUT, number, DESTINATION_OBJECTS[name]
    if name in OBJECTS:
        return FAMILIES[name], number, ""
    return None


def parse_command(line: str) -> Parsed:
    """Parse a line. Anything that the table does not declare is a CommandError, with a hint."""
    if len(line) > MAX_COMMAND_BYTES:
        raise CommandError(f"command is longer than the limit of {MAX_COMMAND_BYTES} bytes")
    if not line.strip():
        raise CommandError("empty command; try help")
    first, *others = line.split(maxsplit=1)
    rest = "".join(others)
    command = GENERAL.find(first)
    if command is None:
        return _parse_for_object(first, rest)
    if command.name == "tcl" and rest:  # Tcl splits its own words
        return Parsed(GENERAL, None, "", command, command.parse([rest]))
    return Parsed(GENERAL, None, "", command, command.parse(split_words(rest)))


def _parse_for_object(first: str, rest: str) -> Parsed:
    found = find_object(first)
    if found is None:
        raise unknown_object("command object", first)
    family, number, destination = found
    words = split_words(rest)
    if family is OUT and not destination and words and words[0].lower() in DESTINATION_OBJECTS:
        destination = DESTINATION_OBJECTS[words.pop(0).lower()]
    if not words:
        raise CommandError(f"{first} needs a command; try help {family.name}")
    command = family.find(words[0])
    if command is None and family is CAMERA:
        raise _bad_camera_command(first, words[0])
    if command is None:
        raise unknown_command(family, words[0])
    parse = command.parse if family is CAMERA else command.parse_before_comment
    return Parsed(family, number, destination, command, parse(words[1:]))


def unknown_object(what: str, word: str) -> CommandError:
    """Return the error for a first word.

    It may be a misspelt object, or a command with no object.
    """
    name = word.rstrip("0123456789")
    number = word[len(name) :][:6]
    meant = (
        _whole_commands(word, ACQUIRE, SM)
        or [each + number for each in suggestions(name, OBJECTS)]
        or suggestions(word, GENERAL.names())
        or [f"Acquire {each}" for each in suggestions(word, ACQUIRE.names())]
        or [f"SM {each}" for each in suggestions(word, SM.names())]
    )
    hint = did_you_mean(meant) or "; try help"
    return CommandError(f"unknown {what} {word[:MAX_WORD_LETTERS]!r}{hint}")


def unknown_command(family: Family, word: str) -> CommandError:
    """Return the error for a second word.

    It may be an option with no `configure`, or one of SM's.
    """
    configure = family.find("configure")
    options = [option.name for option in configure.options] if configure else []
    meant = (
        [f"configure -{name}" for name in options if name == option_name(word)]
        or suggestions(word, family.names())
        or [f"configure -{name}" for name in suggestions(word, options)]
        or _whole_commands(word, SM, ACQUIRE)
    )
    what = f"{family.title} command"
    if not meant:
        return unknown(what, word, family.names())
    return CommandError(f"unknown {what} {word[:MAX_WORD_LETTERS]!r}{did_you_mean(meant)}")


def _whole_commands(word: str, *families: Family) -> list[str]:
    """Return the first of the families' commands that is called `word`, with its object."""
    for family in families:
        for name in family.names():
            if name.lower() == word.lower():
                return [f"{family.title} {name}"]
    return []


def _bad_camera_command(target: str, word: str) -> CommandError:
    """Return the error for an unknown camera command.

    HOTM's scripts give a bare number as the target, and get HOTM's reply to the letter.
    """
    problem = f"bad command: {word[:100]}"
    if not target.isdigit():
        problem += did_you_mean(suggestions(word, CAMERA.names()))
    return CommandError(problem)
