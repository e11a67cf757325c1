"""A station, and the parameters that its files and its command line give."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from pixelyard.protocol.errors import ConfigError
from pixelyard.protocol.station import symbols
from pixelyard.protocol.station.files import Parameter, Warn, located, parse_parameters
from pixelyard.protocol.text import content_lines

Value = TypeVar("Value")


@dataclass(frozen=True)
class Station:
    """A station's files and environment, and where remarks about them go.

    `read` returns a file's text, or None if there is no such file.
    """

    read: Callable[[str], str | None]
    warn: Warn
    tell: Callable[[str, str], object] = lambda topic, text: None
    map_file: str = ""  # from the environment, as is the next
    data_file: str = ""
    logs_to_terminal: bool = False
    modules: Sequence[str] = ()  # those that are installed


class Parameters:
    """A station's parameters by name. The first value wins, and `used` records each look-up."""

    def __init__(self, station: Station, given: Iterable[Parameter], files: Iterable[str]) -> None:
        self.modules: list[Parameter] = []
        self.all = {parameter.name: parameter for parameter in given}
        self.used: list[str] = []
        self._from_command_line = set(self.all)
        self._symbols = _own_symbols(station)
        for name in files:
            text = station.read(name)
            if text is None:
                raise ConfigError(f"{name}: no such parameter file")
            for parameter in parse_parameters(text, name, station.warn):
                self._add(parameter, station.warn)

    def _add(self, parameter: Parameter, warn: Warn) -> None:
        name = parameter.name
        if name == "module":
            self.modules.append(parameter)
        elif name not in self.all:
            self.all[name] = parameter
        elif name not in self._from_command_line:
            warn(f"{parameter.where}: {name} is set again; {self.all[name].where} wins")

    def get(self, name: str, parse: Callable[[str], Value]) -> Value | None:
        """Return a parameter's parsed value, or None if it is not set, and note the look-up."""
        self.used.append(name)
        parameter = self.all.get(name)
        if parameter is None:
            return None
        with located(f"{parameter.where}: {name}"):
            return parse(parameter.value)

    def resolved(self, word: str) -> str:
        """Return the value of one of the station's own symbols.

        Any other word is returned as it is.
        """
        return self._symbols.get(symbols.bare(word), word)

    def number(self, name: str) -> float | None:
        return self.get(name, lambda word: symbols.number(self.resolved(word)))

    def whole(self, name: str) -> int | None:
        value = self.number(name)
        if value is None:
            return None
        return int(value)


def _own_symbols(station: Station) -> dict[str, str]:
    values = {}
    for _, line in content_lines(station.read("dc1394ParamList") or ""):
        words = line.replace(":", " ").replace("=", " ").replace(",", " ").split()
        if len(words) == 2:
            values[symbols.bare(words[0])] = words[1]
    return values
