"""From a station's HOTM files to the keys of a `[[camera]]` table."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from pixelyard.protocol.camera import symbols
from pixelyard.protocol.camera.station_files import (
    Parameter,
    Warn,
    located,
    mode_keys,
    parse_camera_data,
    parse_mapping,
    parse_parameters,
)
from pixelyard.protocol.errors import ConfigError
from pixelyard.protocol.text import content_lines

Value = TypeVar("Value")

DRIVERS = {"micropix": "iidc", "gige": "genicam", "gigespin": "genicam", "testpattern": "sim"}
IIDC_FEATURES = (
    "brightness", "exposure", "sharpness", "whitebalance", "whitebalancer", "whitebalanceb",
    "hue", "saturation", "gamma", "iris", "focus", "temperature", "trigger", "triggerdelay",
    "whiteshading", "zoom", "pan", "tilt", "opticalfilter", "capturesize", "capturequality",
)  # fmt: skip
_DEMON = ("demon", "demon2")
_MAPPED_DRIVERS = ("iidc", "genicam")

# The bits of `verbose` and `diskVerbose`, then of `cameraVerbose`, and what each has traced.
_VERBOSE = {
    0x1: "commandline",
    0x2: "camera",
    0x8: "mapping",
    0x10: "commands",
    0x20: "files",
    0x40: "frames",
    0x80: "times",
    0x100: "frames",
    0x200: "memory",
    0x10000000: "lookups",
    0x20000000: "parameters",
}
_CAMERA_VERBOSE = {
    1: "camera",
    2: "camera",
    4: "frames",
    8: "camera",
    16: "camera",
    32: "features",
    64: "mapping",
    128: "auto",
}


@dataclass(frozen=True)
class Station:
    """`read` returns a file's text, or None if there is no such file."""

    read: Callable[[str], str | None]
    warn: Warn
    tell: Callable[[str, str], object] = lambda topic, text: None
    map_file: str = ""  # from the environment
    simulate: bool = False
    modules: Sequence[str] = ()  # those that are installed


class _Parameters:
    def __init__(self, station: Station, given: Iterable[Parameter], files: Iterable[str]) -> None:
        self.modules: list[Parameter] = []
        self.all = {parameter.name: parameter for parameter in given}
        self.used: list[str] = []
        overridden = set(self.all)
        self._symbols = {}
        for _, line in content_lines(station.read("dc1394ParamList") or ""):
            words = line.replace(":", " ").replace("=", " ").replace(",", " ").split()
            if len(words) == 2:
                self._symbols[words[0].upper()] = words[1]
        for name in files:
            text = station.read(name)
            if text is None:
                raise ConfigError(f"{name}: no such parameter file")
            for p in parse_parameters(text, name, station.warn):
                if p.name == "module":
                    self.modules.append(p)
                elif self.all.setdefault(p.name, p) is not p and p.name not in overridden:
                    station.warn(f"{p.where}: {p.name} is set again; {self.all[p.name].where} wins")

    def get(self, name: str, parse: Callable[[str], Value]) -> Value | None:
        self.used.append(name)
        if (parameter := self.all.get(name)) is None:
            return None
        with located(f"{parameter.where}: {name}"):
            return parse(parameter.value)

    def number(self, name: str) -> float | None:
        return self.get(name, lambda word: symbols.number(self._symbols.get(word.upper(), word)))

    def whole(self, name: str) -> int | None:
        value = self.number(name)
        return None if value is None else int(value)


def camera_table(station: Station, given: list[Parameter], files: list[str]) -> dict[str, Any]:
    """`given` come from the command line, and beat the files."""
    p = _Parameters(station, given, files)
    number = p.whole("cameranumber")
    module = p.get("cameramodule", _module_name)
    if number is None:
        raise ConfigError("no camera number: give -c N or cameraNumber")
    if module is None:
        raise ConfigError("no parameter file gives a cameramodule")
    driver = DRIVERS.get(module.lower()) or _plugin_file(station, module) or module.lower()
    trace = _traces(p)
    table: dict[str, Any] = {"number": number, "driver": driver, "trace": sorted(trace)}
    table["serial"] = _identity(station, p, number, required=driver in _MAPPED_DRIVERS)
    table |= _picture(station, p, driver)
    for key, name in (
        ("site", "sitename"),
        ("version", "programversion"),
        ("source", "camerasource"),
    ):
        table[key] = p.get(name, str)
    table["bayer"] = p.get("camerabayer", str.lower)
    table["features"] = features = _features(p)
    if trigger := int(features.pop("trigger", 0)):
        table |= {"trigger": True, "trigger_mode": max(trigger - symbols.FIRST_TRIGGER_MODE, 0)}
    table |= _modules(station, p)
    table["startup"] = [
        {"where": f"{name}:{line}", "command": command}
        for name in ("cam0X.startup", f"cam{number:02d}.startup")
        for line, command in content_lines(station.read(name) or "")
    ]
    if station.simulate:
        table |= {"driver": "sim", "source": None}
    _report(station, p, trace, files, table)
    return {key: value for key, value in table.items() if value is not None}


def _module_name(value: str) -> str:
    return value.removeprefix("./").removesuffix(".so")


def _plugin_file(station: Station, name: str) -> str | None:
    """Where HOTM would load NAME.so, NAME.py is loaded."""
    file = name.removesuffix(".py") + ".py"
    return file if name == file or station.read(file) is not None else None


def _modules(station: Station, p: _Parameters) -> dict[str, Any]:
    """A module's parameters are those whose names begin with its own."""
    modules = []
    parameters: dict[str, str | None] = {}
    for line in p.modules:
        name = _module_name(line.value)
        if name.lower() in _DEMON:
            continue
        if found := _plugin_file(station, name) or (
            name.lower() in station.modules and name.lower()
        ):
            modules.append(found)
            stem = found.rpartition("/")[2].removesuffix(".py").replace("_", "").lower()
            parameters |= {key: p.get(key, str) for key in p.all if key.startswith(stem)}
        else:
            station.warn(f"{line.where}: there is no module {line.value}; ignored")
    return {"modules": list(dict.fromkeys(modules)), "module_parameters": parameters}


def _traces(p: _Parameters) -> set[str]:
    trace = {"debug"} if p.whole("debug") else set()
    for name, bits in (
        ("verbose", _VERBOSE),
        ("diskverbose", _VERBOSE),
        ("cameraverbose", _CAMERA_VERBOSE),
    ):
        mask = p.whole(name) or 0
        trace |= {topic for bit, topic in bits.items() if mask & bit}
    return trace


def _identity(station: Station, p: _Parameters, number: int, required: bool) -> str | None:
    named = p.get("cameramapfile", str)
    name = station.map_file or named or "cameraMapping"
    text = station.read(name)
    mapping = parse_mapping(text or "", name, station.warn)
    if required and number not in mapping:
        problem = "there is no such file" if text is None else "it has no line for it"
        raise ConfigError(f"{name}: cannot find camera {number}: {problem}")
    return mapping.get(number)


def _picture(station: Station, p: _Parameters, driver: str) -> dict[str, Any]:
    """Size, format and rate: the model's defaults, then the parameters."""
    models = parse_camera_data(station.read("cameraData") or "", "cameraData", station.warn)
    model = p.get("cameramodel", str) or {"sim": "testpattern", "replay": "replay"}.get(driver)
    if station.simulate and model is None:
        model = next(iter(models), None)
    given: dict[str, Any] = p.get("cameramode", mode_keys) or {}
    if fps := p.get("cameraframerate", _rate):
        given["fps"] = fps
    p.get("cameraformat", symbols.is_format_7)
    left, top, width, height = (p.whole(f"camera{name}") for name in ("left", "top", "x", "y"))
    if width and height:
        given["window"] = [left or 0, top or 0, width, height]
    models = {name.lower(): _windowed(keys, given) for name, keys in models.items()}
    keys = models.get(str(model).lower(), given) | {"model": model}
    if width and height:
        keys.setdefault("width", max(width + (left or 0), 640))
        keys.setdefault("height", max(height + (top or 0), 480))
    # A real camera tells its model only when it is opened.
    asks = driver in _MAPPED_DRIVERS and not station.simulate and not {"width", "fps"} <= set(given)
    return keys | {"models": models if asks else {}}


def _windowed(defaults: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """A format-7 mode with no window of its own takes the whole of the model's frame."""
    keys = defaults | given
    if "format7" in keys and "width" not in given:
        keys.setdefault("window", [0, 0, keys["width"], keys["height"]])
    return keys


def _rate(word: str) -> float:
    """A symbol, its number (32 to 39), or else frames a second."""
    is_plain = word.replace(".", "", 1).isdecimal() and word not in map(str, range(32, 40))
    return symbols.number(word) if is_plain else symbols.frame_rate(word)


def _features(p: _Parameters) -> dict[str, float]:
    """Shutter and gain are register codes here, not seconds and dB."""
    values = {name: p.number(f"camera{name}") for name in IIDC_FEATURES}
    values |= {f"{name}code": p.number(f"camera{name}") for name in ("shutter", "gain")}
    return {name: value for name, value in values.items() if value is not None}


def _report(
    station: Station, p: _Parameters, trace: set[str], files: list[str], table: dict[str, Any]
) -> None:
    for name, parameter in p.all.items():
        if name not in p.used:
            station.warn(f"{parameter.where}: {name} is not used; ignored")
    given = [f"{x.name}: {x.value} ({x.where})" for x in p.all.values()]
    for topic, lines in {
        "commandline": [line for line in given if line.endswith("(command line)")],
        "files": [f"read {name}" for name in files],
        "parameters": given,
        "lookups": [f"{name}: {'set' if name in p.all else 'not set'}" for name in p.used],
        "mapping": [f"camera {table['number']} is {table['serial'] or 'not mapped'}"],
    }.items():
        for line in lines if topic in trace else ():
            station.tell(topic, line)
