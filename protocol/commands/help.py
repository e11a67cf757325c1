"""Help, completion and the reference page, all drawn from the command table."""

from pixelyard.protocol.commands.grammar import Command, Family
from pixelyard.protocol.commands.table import (
    FAMILIES,
    GENERAL,
    OBJECTS,
    find_object,
    unknown_command,
    unknown_object,
)


def help_lines(topic: list[str]) -> list[str]:
    """Return the reply to `help`, `help OBJECT` or `help OBJECT COMMAND`."""
    if not topic:
        lines = [f"{f.title}: {f.help}" for f in FAMILIES.values() if f is not GENERAL]
        return [*lines, *map(_line, GENERAL.commands), "More: help OBJECT [COMMAND]"]
    command = GENERAL.find(topic[0])
    if command:
        return [_line(command)]
    found = find_object(topic[0])
    if found is None:
        raise unknown_object("topic", topic[0])
    family = found[0]
    if len(topic) == 1:
        return [*map(_line, family.commands)]
    command = family.find(topic[1])
    if command is None:
        raise unknown_command(family, topic[1])
    return [_line(command), *(f"  -{option.name}: {option.help}" for option in command.options)]


def _line(command: Command) -> str:
    return f"{command.usage()}: {command.help}"


def completions(before: list[str], objects: list[str]) -> list[str]:
    """Return the words that may follow `before`. `objects` are the command objects that exist."""
    if not before:
        return [*objects, *(command.name for command in GENERAL.commands)]
    if before[0].lower() == "help":
        return completions(before[1:], OBJECTS)
    found = find_object(before[0])
    if found is None:
        return []
    if len(before) == 1:
        return [command.name for command in found[0].commands]
    command = found[0].find(before[1])
    if command and command.name == "cget":
        command = found[0].find("configure")
    if command is None:
        return []
    return [f"-{option.name}" for option in command.options]


def reference_page() -> str:
    """Return the text of docs/reference/commands.md."""
    introduction = (
        "A command is an object, then words. Letter case does not matter. Words are grouped as in "
        "a Tcl list, by braces or double quotes. An object's number picks the array or camera; "
        "without one, the lowest-numbered is meant. Relative paths start at `data_dir`.\n\n"
        "`pixelyard commands` prints this page from the command table."
    )
    return "\n\n".join(["# Commands", introduction, *map(_section, FAMILIES.values())]) + "\n"


def _section(family: Family) -> str:
    rows = [f"## {family.title}", "", family.help, "", "| Command | Does |", "|---|---|"]
    rows += [f"| `{command.usage()}` | {command.help} |" for command in family.commands]
    for command in family.commands:
        if command.options:
            rows += ["", "| Option | Meaning |", "|---|---|"]
            rows += [f"| `-{option.name}` | {option.help} |" for option in command.options]
    return "\n".join(rows)
