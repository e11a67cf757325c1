"""The options that a controller declares for itself, which `configure` takes with the others."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from pixelyard.protocol.array.fits_keys import Value
from pixelyard.protocol.array.settings import OPTIONS
from pixelyard.protocol.commands.grammar import choice, real, switch, text, unknown_option, whole
from pixelyard.protocol.errors import CommandError, ConfigError

MAX_OPTIONS = 200
RESERVED_NAMES = frozenset({"readout", "controller", *(option.name for option in OPTIONS)})
_LARGEST = 2**53


@dataclass(frozen=True)
class Option:
    """One of a controller's own settings. Its type is that of `default`."""

    name: str  # lower-case letters, digits and _
    help: str
    default: Value  # what the controller has once it is open
    choices: tuple[Value, ...] = ()
    low: float = -_LARGEST
    high: float = _LARGEST

    def parsed(self, word: str) -> Value:
        """Return the value that a user's word means, or raise CommandError."""
        value: Value
        if isinstance(self.default, bool):
            return switch(word)
        if isinstance(self.default, str):
            return choice(*map(str, self.choices))(word) if self.choices else text()(word)
        if isinstance(self.default, int) and all(isinstance(each, int) for each in self.choices):
            value = whole(int(self.low), int(self.high))(word)
        else:
            value = real(self.low, self.high)(word)
        if self.choices and value not in self.choices:
            raise CommandError(f"{word} is not one of {', '.join(map(as_word, self.choices))}")
        return value


def as_word(value: Value) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def check_options(options: tuple[Option, ...]) -> None:
    """Raise ConfigError if a controller has declared its options wrongly."""
    if len(options) > MAX_OPTIONS or not all(isinstance(each, Option) for each in options):
        raise ConfigError(f"options must be a list of up to {MAX_OPTIONS} Option")
    names = [option.name for option in options]
    for option in options:
        if not re.fullmatch(r"[a-z][a-z0-9_]{0,37}", option.name):
            raise ConfigError(f"the option {option.name!r} needs a name of a to z, 0 to 9 and _")
        if option.name in RESERVED_NAMES or names.count(option.name) > 1:
            raise ConfigError(f"the name of the option {option.name} is taken")
        try:
            option.parsed(as_word(option.default))
        except CommandError as error:
            raise ConfigError(f"the default of the option {option.name}: {error}") from None


def parsed_options(declared: Iterable[Option], words: Mapping[str, str]) -> dict[str, Value]:
    """Parse the words that `configure` was given for options that are not its own."""
    by_name = {option.name: option for option in declared}
    values = {}
    for name, word in words.items():
        if name not in by_name:
            raise unknown_option(name, OPTIONS, by_name)
        try:
            values[name] = by_name[name].parsed(word)
        except CommandError as error:
            raise CommandError(f"-{name}: {error}") from None
    return values


def present_values(declared: Iterable[Option], given: Mapping[str, Value]) -> dict[str, Value]:
    return {option.name: given.get(option.name, option.default) for option in declared}
