"""From a station's HOTM files to the keys of a `[[camera]]` table."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from pixelyard.protocol.camera import symbols
from pixelyard.protocol.camera.station_files import (
    COMMAND_LINE,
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
_LEAST_SENSOR_WIDTH = 640
_LEAST_SENSOR_HEIGHT = 480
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
        self.used.append(name)
        parameter = self.all.get(name)
        if parameter is None:
            return None
        with located(f"{parameter.where}: {name}"):
            return parse(parameter.value)

    def number(self, name: str) -> float | None:
        return self.get(name, lambda word: symbols.number(self._symbols.get(word.upper(), word)))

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
            values[words[0].upper()] = words[1]
    return values


def camera_table(station: Station, given: list[Parameter], files: list[str]) -> dict[str, Any]:
    """`given` come from the command line, and beat the files."""
    parameters = _Parameters(station, given, files)
    number = parameters.whole("cameranumber")
    module = parameters.get("cameramodule", _module_name)
    if number is None:
        raise ConfigError("no camera number: give -c N or cameraNumber")
    if module is None:
        raise ConfigError("no parameter file gives a cameramodule")
    driver = DRIVERS.get(module.lower()) or _plugin_file(station, module) or module.lower()
    trace = _traces(parameters)
    table: dict[str, Any] = {"number": number, "driver": driver, "trace": sorted(trace)}
    table["serial"] = _identity(station, parameters, number, required=driver in _MAPPED_DRIVERS)
    table |= _frame_keys(station, parameters, driver)
    table["site"] = parameters.get("sitename", str)
    table["version"] = parameters.get("programversion", str)
    table["source"] = parameters.get("camerasource", str)
    table["bayer"] = parameters.get("camerabayer", str.lower)
    table["features"] = features = _features(parameters)
    trigger = int(features.pop("trigger", 0))
    if trigger:
        table |= {"trigger": True, "trigger_mode": max(trigger - symbols.FIRST_TRIGGER_MODE, 0)}
    table |= _modules(station, parameters)
    table["startup"] = _startup_lines(station, number)
    if station.simulate:
        table |= {"driver": "sim", "source": None}
    _report(station, parameters, trace, files, table)
    return {key: value for key, value in table.items() if value is not None}


def _startup_lines(station: Station, number: int) -> list[dict[str, str]]:
    return [
        {"where": f"{name}:{line}", "command": command}
        for name in ("cam0X.startup", f"cam{number:02d}.startup")
        for line, command in content_lines(station.read(name) or "")
    ]


def _module_name(value: str) -> str:
    return value.removeprefix("./").removesuffix(".so")


def _plugin_file(station: Station, name: str) -> str | None:
    """Where HOTM would load NAME.so, NAME.py is loaded."""
    file = name.removesuffix(".py") + ".py"
    if name == file or station.read(file) is not None:
        return file
    return None


def _modules(station: Station, parameters: _Parameters) -> dict[str, Any]:
    """A module's parameters are those whose names begin with its own."""
    modules = []
    settings: dict[str, str | None] = {}
    for line in parameters.modules:
        name = _module_name(line.value)
        if name.lower() in _DEMON:
            continue
        found = _plugin_file(station, name)
        if found is None and name.lower() in station.modules:
            found = name.lower()
        if found:
            modules.append(found)
            stem = found.rpartition("/")[2].removesuffix(".py").replace("_", "").lower()
            settings |= {
                key: parameters.get(key, str) for key in parameters.all if key.startswith(stem)
            }
        else:
            station.warn(f"{line.where}: there is no module {line.value}; ignored")
    return {"modules": list(dict.fromkeys(modules)), "module_parameters": settings}


def _traces(parameters: _Parameters) -> set[str]:
    trace = set()
    if parameters.whole("debug"):
        trace.add("debug")
    for name, bits in (
        ("verbose", _VERBOSE),
        ("diskverbose", _VERBOSE),
        ("cameraverbose", _CAMERA_VERBOSE),
    ):
        mask = parameters.whole(name) or 0
        trace |= {topic for bit, topic in bits.items() if mask & bit}
    return trace


def _identity(station: Station, parameters: _Parameters, number: int, required: bool) -> str | None:
    named = parameters.get("cameramapfile", str)
    name = station.map_file or named or "cameraMapping"
    text = station.read(name)
    mapping = parse_mapping(text or "", name, station.warn)
    if required and number not in mapping:
        problem = "there is no such file" if text is None else "it has no line for it"
        raise ConfigError(f"{name}: cannot find camera {number}: {problem}")
    return mapping.get(number)


def _frame_keys(station: Station, parameters: _Parameters, driver: str) -> dict[str, Any]:
    """Size, format and rate: the model's defaults, then the parameters."""
    models = parse_camera_data(station.read("cameraData") or "", "cameraData", station.warn)
    model = parameters.get("cameramodel", str) or {"sim": "testpattern", "replay": "replay"}.get(
        driver
    )
    if station.simulate and model is None:
        model = next(iter(models), None)
    given = _given_frame_keys(parameters)
    models = {name.lower(): _windowed(keys, given) for name, keys in models.items()}
    keys = models.get(str(model).lower(), given) | {"model": model}
    if "window" in given:
        left, top, width, height = given["window"]
        keys.setdefault("width", max(left + width, _LEAST_SENSOR_WIDTH))
        keys.setdefault("height", max(top + height, _LEAST_SENSOR_HEIGHT))
    # A real camera tells its model only when it is opened.
    is_real = driver in _MAPPED_DRIVERS and not station.simulate
    is_fully_given = "width" in given and "fps" in given
    if is_real and not is_fully_given:
        return keys | {"models": models}
    return keys | {"models": {}}


def _given_frame_keys(parameters: _Parameters) -> dict[str, Any]:
    given: dict[str, Any] = parameters.get("cameramode", mode_keys) or {}
    fps = parameters.get("cameraframerate", _rate)
    if fps:
        given["fps"] = fps
    parameters.get("cameraformat", symbols.is_format_7)  # only checked: the mode implies it
    left = parameters.whole("cameraleft") or 0
    top = parameters.whole("cameratop") or 0
    width = parameters.whole("camerax")
    height = parameters.whole("cameray")
    if width and height:
        given["window"] = [left, top, width, height]
    return given


def _windowed(defaults: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """A format-7 mode with no window of its own takes the whole of the model's frame."""
    keys = defaults | given
    if "format7" in keys and "width" not in given:
        keys.setdefault("window", [0, 0, keys["width"], keys["height"]])
    return keys


def _rate(word: str) -> float:
    """A symbol, its number (32 to 39), or else frames a second."""
    is_plain = word.replace(".", "", 1).isdecimal() and word not in map(str, range(32, 40))
    if is_plain:
        return symbols.number(word)
    return symbols.frame_rate(word)


def _features(parameters: _Parameters) -> dict[str, float]:
    """Shutter and gain are register codes here, not seconds and dB."""
    values = {name: parameters.number(f"camera{name}") for name in IIDC_FEATURES}
    values |= {f"{name}code": parameters.number(f"camera{name}") for name in ("shutter", "gain")}
    return {name: value for name, value in values.items() if value is not None}


def _report(
    station: Station,
    parameters: _Parameters,
    trace: set[str],
    files: list[str],
    table: dict[str, Any],
) -> None:
    for name, parameter in parameters.all.items():
        if name not in parameters.used:
            station.warn(f"{parameter.where}: {name} is not used; ignored")
    if "commandline" in trace:
        for parameter in parameters.all.values():
            if parameter.where == COMMAND_LINE:
                station.tell("commandline", _shown(parameter))
    lines_by_topic: dict[str, Iterable[str]] = {
        "files": [f"read {name}" for name in files],
        "parameters": map(_shown, parameters.all.values()),
        "lookups": [_lookup_line(name, parameters) for name in parameters.used],
        "mapping": [f"camera {table['number']} is {table['serial'] or 'not mapped'}"],
    }
    for topic, lines in lines_by_topic.items():
        if topic in trace:
            for line in lines:
                station.tell(topic, line)


def _shown(parameter: Parameter) -> str:
    return f"{parameter.name}: {parameter.value} ({parameter.where})"


def _lookup_line(name: str, parameters: _Parameters) -> str:
    if name in parameters.all:
        return f"{name}: set"
    return f"{name}: not set"
