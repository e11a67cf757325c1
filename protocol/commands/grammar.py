"""How a command is declared. Parsing, help, completion and the reference page follow from it."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pixelyard.protocol.commands.suggestions import MAX_WORD_LETTERS, did_you_mean, suggestions
from pixelyard.protocol.commands.words import join_words
from pixelyard.protocol.errors import CommandError

Parser = Callable[[str], Any]
REQUIRED: Any = object()
_MAX_MARKS = 4
_OTHER_OPTION = re.compile(r"[-\u2013]+[A-Za-z]\w{0,63}")
_MAX_LISTED_NAMES = 32


def real(low: float, high: float) -> Callable[[str], float]:
    """Return a parser of finite numbers from `low` to `high` inclusive."""

    def parse(word: str) -> float:
        try:
            value = float(word)
        except ValueError:
            raise CommandError(f"{word!r} is not a number") from None
        if not (math.isfinite(value) and low <= value <= high):
            raise CommandError(f"{word} is outside {low:.15g} to {high:.15g}")
        return value

    return parse


def whole(low: int, high: int) -> Callable[[str], int]:
    """Return a parser of decimal or `0x` integers from `low` to `high` inclusive."""

    def parse(word: str) -> int:
        base = 16 if word.lower().startswith("0x") else 10
        try:
            value = int(word, base)
        except ValueError:
            raise CommandError(f"{word!r} is not a whole number") from None
        if not low <= value <= high:
            raise CommandError(f"{word} is outside {low} to {high}")
        return value

    return parse


def choice(*names: str) -> Callable[[str], str]:
    """Return a parser that ignores letter case, and returns the name as it is declared."""

    def parse(word: str) -> str:
        for name in names:
            if name.lower() == word.lower():
                return name
        hint = did_you_mean(suggestions(word, names))
        raise CommandError(f"{word!r} is not one of {', '.join(names)}{hint}")

    return parse


def switch(word: str) -> bool:
    """Parse `on` or `off`, or their like: `1`, `true`, `yes`."""
    word = choice("0", "1", "off", "on", "false", "true", "no", "yes")(word)
    return word in ("1", "on", "true", "yes")


def keyword(name: str) -> Callable[[str], bool]:
    """Return a parser of a word that is either there or not, such as AVERAGE."""
    return lambda word: bool(choice(name)(word))


def text(limit: int = 1024) -> Callable[[str], str]:
    """Return a parser of any text of up to `limit` characters, with no NUL."""

    def parse(word: str) -> str:
        if len(word) > limit:
            raise CommandError(f"longer than the limit of {limit} characters")
        if "\0" in word:
            raise CommandError("holds a NUL character")
        return word

    return parse


def unknown(what: str, word: str, known: Iterable[str]) -> CommandError:
    """Return the error for a word that is not `known`, with a guess at it, or else the choices."""
    names = list(known)
    hint = did_you_mean(suggestions(word, names))
    if not hint and 0 < len(names) <= _MAX_LISTED_NAMES:
        hint = f"; the choices are {', '.join(names)}"
    return CommandError(f"unknown {what} {word[:MAX_WORD_LETTERS]!r}{hint}")


@dataclass(frozen=True)
class Arg:
    """A positional argument. With `rest`, its parser gets all remaining words as a list.

    In one that `is_prose`, a `#` begins no comment.
    """

    name: str
    parse: Callable[[Any], Any]
    default: Any = REQUIRED
    rest: bool = False
    is_prose: bool = False

    def usage(self) -> str:
        name = self.name.upper()
        if self.rest:
            name += "..."
        if self.default is REQUIRED:
            return name
        return f"[{name}]"


@dataclass(frozen=True)
class Option:
    """A `-name value` setting. With `several`, its parser gets a list of words.

    `unit` is told to someone who calls the option by another name, and so may expect another unit.
    """

    name: str
    parse: Callable[[Any], Any]
    help: str
    several: bool = False
    unit: str = ""


@dataclass(frozen=True)
class Command:
    """One command. Its handler is `step` if it only adds a step to a script, and otherwise the
    method `FAMILY_name` of the actor that serves the family."""

    name: str
    help: str
    args: tuple[Arg, ...] = ()
    options: tuple[Option, ...] = ()
    aliases: tuple[str, ...] = ()
    step: Callable[..., Any] | None = None
    other_options: str = ""  # the key in `changes` for options that only the handler can judge

    def usage(self) -> str:
        words = [self.name, *(arg.usage() for arg in self.args)]
        if self.options:
            words.append("[-OPTION VALUE]...")
        return " ".join(words)

    def parse(self, words: list[str]) -> dict[str, Any]:
        """Parse words into the handler's keyword arguments. Options come as one, `changes`."""
        if self.options:
            return {"changes": self._parse_options(words)}
        if len(words) > len(self.args) and not (self.args and self.args[-1].rest):
            raise CommandError(f"too many words; usage: {self.usage()}")
        values = {}
        for at, arg in enumerate(self.args):
            if at < len(words) and arg.rest:
                values[arg.name] = _value(arg.name, arg.parse, words[at:])
            elif at < len(words):
                values[arg.name] = _value(arg.name, arg.parse, words[at])
            elif arg.default is REQUIRED:
                raise CommandError(f"missing {arg.name} from {self.name} command")
            else:
                values[arg.name] = arg.default
        return values

    def parse_before_comment(self, words: list[str]) -> dict[str, Any]:
        """Parse words that a comment may follow. `#5` begins one only as a last resort."""
        marks = [at for at, word in enumerate(words) if word.startswith("#")]
        lone = [at for at in marks if words[at] == "#"]
        if any(arg.is_prose for arg in self.args):
            lone = []
        for end in [*lone[:_MAX_MARKS], len(words), *marks[:_MAX_MARKS]]:
            with suppress(CommandError):
                return self.parse(words[:end])
        return self.parse(words[: marks[0]] if marks else words)

    def _parse_options(self, words: list[str]) -> dict[str, Any]:
        options = {option.name: option for option in self.options}
        changes: dict[str, Any] = {}
        at = 0
        while at < len(words):
            option = options.get(option_name(words[at]))
            end = at + 2
            if option is None:
                name = option_name(words[at])
                if not (
                    self.other_options and _OTHER_OPTION.fullmatch(words[at]) and end <= len(words)
                ):
                    raise unknown_option(name, self.options)
                changes.setdefault(self.other_options, {})[name] = text()(words[at + 1])
                at = end
                continue
            if end > len(words):
                raise CommandError(f"-{option.name} needs a value")
            given: str | list[str] = words[at + 1]
            if option.several:
                while end < len(words) and not words[end].startswith("-"):
                    end += 1
                given = words[at + 1 : end]
            changes[option.name] = _value(f"-{option.name}", option.parse, given)
            at = end
        return changes


def unknown_option(name: str, known: Iterable[Option], others: Iterable[str] = ()) -> CommandError:
    """Return the error for an option that is neither `known` nor among `others`."""
    options = {option.name: option for option in known}
    problem = str(unknown("option", name, [*options, *others]))
    for meant in suggestions(name, options):
        if options[meant].unit:
            problem += f" (-{meant} is in {options[meant].unit})"
    return CommandError(problem)


def option_name(word: str) -> str:
    """Return the name in `-name`. Text pasted from a document may have an en dash."""
    return word.lstrip("-\u2013").lower()


def _value(name: str, parse: Callable[[Any], Any], given: str | list[str]) -> Any:
    try:
        return parse(given)
    except CommandError as error:
        raise CommandError(f"{name}: {error}") from None


@dataclass(frozen=True)
class Family:
    """The commands of one kind of command object."""

    name: str
    title: str
    help: str
    commands: tuple[Command, ...]

    def names(self) -> list[str]:
        return [command.name for command in self.commands]

    def find(self, word: str) -> Command | None:
        """Return the command with that name or alias, in any letter case, or None."""
        wanted = option_name(word)
        for command in self.commands:
            if wanted == command.name.lower() or wanted in command.aliases:
                return command
        return None


def described(values: Mapping[str, object], option: str) -> str:
    """Return the reply to `cget`: one value, or all as a Tcl list of `-name value`."""
    shown = {name: _as_word(value) for name, value in values.items()}
    if not option:
        return join_words([word for name, value in shown.items() for word in (f"-{name}", value)])
    for name, value in shown.items():
        if name.lower() == option:
            return value
    raise unknown("option", option, shown)


def _as_word(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    return str(value)
