"""Two ways to read `send`'s shell arguments as a command.

Joined with spaces, they may be a whole command, a run of options or a piece of a Tcl list. That
reading wins whenever the command table accepts it. Otherwise an argument is one word.
"""

import re

from pixelyard.protocol.commands.table import GENERAL, parse_command
from pixelyard.protocol.commands.words import join_words, split_words
from pixelyard.protocol.errors import CommandError

WAIT_FLAG = "--wait"
_OPTION = re.compile(r"-[A-Za-z]\w*")
_MAX_ARGUMENTS_IN_BRACES = 300


def command_line(arguments: list[str]) -> str:
    """Return the first reading that is a command, or else the one whose refusal will say most.

    A last `--wait` that the command has no place for is left out.
    """
    readings = [" ".join(arguments), _grouped(arguments)]
    for line in readings:
        if _is_command(line):
            return line
    if arguments[-1] == WAIT_FLAG and len(arguments) > 1:
        return command_line(arguments[:-1])
    if len(arguments) <= _count_through_verb(arguments) + 1:  # most likely all of its words
        return readings[0]
    return readings[1]


def other_reading(arguments: list[str]) -> str | None:
    """Return the line with each argument as one word, where that is a different command as well."""
    grouped = _grouped(arguments)
    try:
        if parse_command(" ".join(arguments)) != parse_command(grouped):
            return grouped
    except CommandError:
        pass
    return None


def _grouped(arguments: list[str]) -> str:
    """Return a line with each argument after the verb as one word.

    Lists and runs of options are left as they are.
    """
    at = _count_through_verb(arguments)
    pieces = arguments[:at]
    while at < len(arguments):
        end = _end_of_group(arguments, at)
        piece = " ".join(arguments[at:end])
        is_value = bool(_OPTION.fullmatch(arguments[at - 1].rpartition(" ")[2]))
        is_options = bool(_OPTION.match(piece)) and not is_value
        if not (is_options or _is_one_word(piece)):
            piece = join_words([piece])
        pieces.append(piece)
        at = end
    return " ".join(pieces)


def _count_through_verb(arguments: list[str]) -> int:
    """Count the arguments that name the command. All do for `tcl`, which splits its own words."""
    words: list[str] = []
    for count, argument in enumerate(arguments, 1):
        words += argument.split()
        if words and words[0].lower() == "tcl":
            break
        if len(words) > 1 or (words and GENERAL.find(words[0])):
            return count
    return len(arguments)


def _end_of_group(arguments: list[str], start: int) -> int:
    """Return where the group of arguments that begins at `start` ends.

    The shell hands over `{0 0 8 16}` as four arguments, which belong together.
    """
    if arguments[start].startswith(("{", '"')):
        last = min(len(arguments), start + _MAX_ARGUMENTS_IN_BRACES)
        for end in range(start + 1, last + 1):
            if _words_in(" ".join(arguments[start:end])):
                return end
    return start + 1


def _is_one_word(text: str) -> bool:
    return len(_words_in(text)) == 1


def _words_in(text: str) -> list[str]:
    """Return the words of a Tcl list, or none if it is not one."""
    try:
        return split_words(text)
    except CommandError:
        return []


def _is_command(line: str) -> bool:
    try:
        parse_command(line)
    except CommandError:
        return False
    return True
