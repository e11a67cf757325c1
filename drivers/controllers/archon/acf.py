"""An Archon's configuration file, as STA's GUI and Caltech's tools write it."""

import re
from dataclasses import dataclass
from pathlib import Path

from pixelyard.drivers.formats.text_files import NamedFileError, read_text
from pixelyard.protocol.commands.grammar import unknown
from pixelyard.protocol.errors import ConfigError

MAX_LINES = 16_384  # that the controller's memory holds
MAX_LINE_LENGTH = 2000
_SPLIT_FRAME = 2
_PARAMETER_KEY = re.compile(r"PARAMETER[0-9]+")
_PARAMETER = re.compile(r"\s*([A-Za-z_]\w*)\s*=\s*(.*?)\s*", re.ASCII)
_TAP = re.compile(r"(?i)\s*A[DM][0-9]+[LR]\s*(,.*)?")
_LABEL_KEY = re.compile(r"(MOD[0-9]+/\w+)_LABEL([0-9]+)")

Section = dict[str, tuple[str, int]]  # each key's value and line


@dataclass(frozen=True)
class Geometry:
    """The frames that the taps make. The controller puts each tap's pixels in their place."""

    width: int
    height: int
    dtype: str
    stripes: int  # the taps, if they all lie side by side


@dataclass(frozen=True)
class Acf:
    """A configuration, with its keys and values as the controller takes them."""

    path: Path
    lines: dict[str, str]
    geometry: Geometry

    @property
    def parameters(self) -> dict[str, str]:
        """The timing script's parameters, with their first values."""
        found = (_parameter_in(key, value) for key, value in self.lines.items())
        return {each[1]: each[2] for each in found if each}

    def parameter_named(self, name: str) -> str:
        """Return a parameter's name as the script spells it, or raise ConfigError."""
        spellings = [each for each in self.parameters if each.lower() == name.lower()]
        if not spellings:
            raise ConfigError(str(unknown(f"parameter of {self.path}:", name, self.parameters)))
        return name if name in spellings else spellings[0]

    def voltage_key(self, name: str) -> str:
        """Return the key of the bias whose label is `name`, but for spaces and punctuation."""
        labels = {}
        for key, label in self.lines.items():
            found = _LABEL_KEY.fullmatch(key)
            if found and label.strip() and f"{found[1]}_V{found[2]}" in self.lines:
                labels[f"{found[1]}_V{found[2]}"] = _plain(label)
        keys = [key for key, label in labels.items() if label == _plain(name)]
        if len(keys) > 1:
            raise ConfigError(f"{self.path}: {' and '.join(keys)} both have the label {name}")
        if not keys:
            raise ConfigError(str(unknown(f"bias of {self.path}:", name, labels.values())))
        return keys[0]

    def differences(self, held: dict[str, str]) -> list[str]:
        """Return the keys for which a controller holds something else. Parameters may vary."""
        return [key for key, value in self.lines.items() if not _is_same(key, value, held.get(key))]


def read_acf(path: Path, mode: str = "") -> Acf:
    """Read a file, with the changes that its [MODE_DEFAULT] and then any other `mode` make."""
    sections = _sections(path)
    config = sections.get("CONFIG")
    if not config:
        raise NamedFileError(f"{path}: has no [CONFIG] section")
    modes = {name[5:]: section for name, section in sections.items() if name.startswith("MODE_")}
    if mode and mode.upper() not in modes:
        raise ConfigError(str(unknown(f"mode of {path}:", mode, modes)))
    for name in ("DEFAULT", mode.upper()):
        _apply_mode(config, modes.get(name, {}))
    if len(config) > MAX_LINES:
        raise NamedFileError(f"{path}: has more than the limit of {MAX_LINES} lines")
    return Acf(path, {key: value for key, (value, _) in config.items()}, _geometry(config, path))


def _sections(path: Path) -> dict[str, Section]:
    sections: dict[str, Section] = {}
    section: Section = {}
    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), 1):
        key, has_value, value = line.partition("=")
        if not line or line[0] in "#;":
            continue
        if heading := re.fullmatch(r"\[\s*(\w+)\s*\]", line):
            section = sections.setdefault(heading[1].upper(), {})
            continue
        if not (has_value and key) or len(line) > MAX_LINE_LENGTH:
            problem = f"is not KEY=VALUE, of up to {MAX_LINE_LENGTH} characters"
            raise NamedFileError(f"{path}:{number}: {line[:40]!r} {problem}")
        key = key.strip().upper().replace("\\", "/")
        value = " ".join(value.strip().strip('"').split("\t"))
        if section.setdefault(key, (value, number))[0] != value:
            raise NamedFileError(f"{path}:{number}: {key} is given on line {section[key][1]} too")
    return sections


def _apply_mode(config: Section, mode: Section) -> None:
    """Make the changes of a mode's `ACF:` lines, each of which names a parameter or a key."""
    parameters = {}
    for key, (value, _) in config.items():
        if found := _parameter_in(key, value):
            parameters[found[1].upper()] = key, found[1]
    for key, (value, number) in mode.items():
        kind, _, name = key.partition(":")
        if kind == "ACF" and name in parameters:
            key, spelling = parameters[name]
            config[key] = f"{spelling}={value}", number
        elif kind == "ACF":
            config[name] = value, number


def _geometry(config: Section, path: Path) -> Geometry:
    def count(key: str, default: int | None = None) -> int:
        if key not in config and default is not None:
            return default
        if key not in config:
            raise NamedFileError(f"{path}: has no {key}")
        value, line = config[key]
        if not re.fullmatch(r"[0-9]{1,5}", value) or (default is None and not int(value)):
            raise NamedFileError(f"{path}:{line}: {key} is {value[:40]!r}, which is not a count")
        return int(value)

    taps = 0
    for number in range(count("TAPLINES")):
        value, line = config.get(f"TAPLINE{number}", ("", 0))
        if value.strip() and not _TAP.fullmatch(value):
            raise NamedFileError(f"{path}:{line}: {value[:40]!r} is not a tap such as AD1L,1,0")
        taps += bool(value.strip())
    is_split = count("FRAMEMODE", 0) == _SPLIT_FRAME
    if not taps or (is_split and taps % 2):
        raise NamedFileError(f"{path}: {taps} taps make no frame in this FRAMEMODE")
    pixels, lines = count("PIXELCOUNT"), count("LINECOUNT")
    dtype = "<u4" if count("SAMPLEMODE", 0) else "<u2"
    if is_split:
        return Geometry(taps // 2 * pixels, 2 * lines, dtype, 0)
    return Geometry(taps * pixels, lines, dtype, taps)


def _parameter_in(key: str, value: str) -> re.Match[str] | None:
    return _PARAMETER.fullmatch(value) if _PARAMETER_KEY.fullmatch(key) else None


def _plain(label: str) -> str:
    return re.sub(r"[\W_]", "", label).upper()


def _is_same(key: str, ours: str, held: str | None) -> bool:
    if held is None:
        return False
    ours, held = (text.encode("ascii", "replace").decode().strip('" ') for text in (ours, held))
    if _PARAMETER_KEY.fullmatch(key):
        return ours.partition("=")[0] == held.partition("=")[0]
    return ours == held or ours.startswith(f"{held}=")  # Caltech's emulator keeps no more
