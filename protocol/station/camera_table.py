"""From a station's HOTM files to the keys of a `[[camera]]` table."""

from collections.abc import Iterable
from typing import Any

from pixelyard.protocol.camera.description import BAYER_ORDERS, NOT_BAYER
from pixelyard.protocol.camera.urls import public_source
from pixelyard.protocol.errors import ConfigError, FormatError
from pixelyard.protocol.station import symbols
from pixelyard.protocol.station.files import COMMAND_LINE, Parameter, parse_mapping
from pixelyard.protocol.station.frames import HARDWARE_DRIVERS, frame_keys
from pixelyard.protocol.station.parameters import Parameters, Station
from pixelyard.protocol.text import content_lines

DRIVERS = {
    "micropix": "iidc",
    "gige": "genicam",
    "gigespin": "genicam",
    "linkedcamera": "genicam",
    "testpattern": "sim",
}
IIDC_FEATURES = (
    "brightness", "exposure", "sharpness", "whitebalance", "whitebalancer", "whitebalanceb",
    "hue", "saturation", "gamma", "iris", "focus", "temperature", "trigger", "triggerdelay",
    "whiteshading", "zoom", "pan", "tilt", "opticalfilter", "capturesize", "capturequality",
)  # fmt: skip
_DEMON = ("demon", "demon2")
_SPINNAKER_MODULES = ("gigespin", "linkedcamera")  # hotmSpin has gigeSpin linked into it
_SPINNAKER_FPS = 2.0
_SPINNAKER_PACKET_DELAY = 6250.0
_SOFTWARE_TRIGGER = 7
_TRIGGER_INTERVAL_US = 500_000
_PER_FRAME_TOPICS = {"frames", "times", "auto"}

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


def camera_table(station: Station, given: list[Parameter], files: list[str]) -> dict[str, Any]:
    """Return the `[[camera]]` keys that a station's parameter files stand for.

    `given` come from the command line, and beat the files.
    """
    parameters = Parameters(station, given, files)
    number = parameters.whole("cameranumber")
    module = parameters.get("cameramodule", _module_name)
    if number is None:
        raise ConfigError("no camera number: give -c N or cameraNumber")
    if module is None:
        raise ConfigError("no parameter file gives a cameramodule")
    library = module.rpartition("/")[2].lower()
    driver = DRIVERS.get(library) or _plugin_file(station, module) or module.lower()
    is_spinnaker = library in _SPINNAKER_MODULES
    trace = _traces(parameters)
    if not station.logs_to_terminal:
        trace -= _PER_FRAME_TOPICS
    table: dict[str, Any] = {"number": number, "driver": driver, "trace": sorted(trace)}
    table["serial"] = _identity(station, parameters, number, required=driver in HARDWARE_DRIVERS)
    table |= frame_keys(station, parameters, driver, _SPINNAKER_FPS if is_spinnaker else None)
    table["site"] = parameters.get("sitename", str)
    table["version"] = parameters.get("programversion", str)
    table["source"] = parameters.get("camerasource", str)
    raw_order = parameters.get("cameraraworder", _bayer_order)
    table["bayer"] = parameters.get("camerabayer", _bayer_order) or raw_order
    table["features"] = _features(parameters)
    if driver == "genicam":
        table["features"] |= _packet_features(parameters, is_spinnaker)
    if is_spinnaker and parameters.whole("camerahflip"):
        table["flip_y"] = True  # as gigeSpin does, despite the name
    table |= _trigger_keys(parameters)
    table |= _modules(station, parameters)
    table["startup"] = _startup_lines(station, number)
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
    """Return NAME.py, to be loaded where HOTM would load NAME.so, or None if there is none."""
    file = name.removesuffix(".py") + ".py"
    if name == file or station.read(file) is not None:
        return file
    return None


def _modules(station: Station, parameters: Parameters) -> dict[str, Any]:
    """Return the keys for the processing modules.

    A module's parameters are those whose names begin with its own.
    """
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


def _traces(parameters: Parameters) -> set[str]:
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


def _identity(station: Station, parameters: Parameters, number: int, required: bool) -> str | None:
    named = parameters.get("cameramapfile", str)
    name = station.map_file or named or "cameraMapping"
    text = station.read(name)
    mapping = parse_mapping(text or "", name, station.warn)
    if required and number not in mapping:
        problem = "there is no such file" if text is None else "it has no line for it"
        raise ConfigError(f"{name}: cannot find camera {number}: {problem}")
    return mapping.get(number)


def _bayer_order(word: str) -> str:
    order = word.upper()
    if order in (NOT_BAYER, "NONE"):
        return "none"
    if order and order not in BAYER_ORDERS:
        raise FormatError(f"{word[:40]!r} is not {', '.join(BAYER_ORDERS)} or {NOT_BAYER}")
    return order.lower()


def _trigger_keys(parameters: Parameters) -> dict[str, Any]:
    mode = parameters.get(
        "cameratrigger", lambda word: symbols.trigger_mode(parameters.resolved(word))
    )
    source = parameters.whole("cameratriggersource") or 0
    interval_us = parameters.number("camerainterval")
    if mode is None:
        return {}
    keys = {"trigger": True, "trigger_mode": mode}
    if not 0 <= source <= _SOFTWARE_TRIGGER:
        where = parameters.all["cameratriggersource"].where
        raise FormatError(f"{where}: cameratriggersource: give a line, 0 to 6, or 7 for software")
    if source != _SOFTWARE_TRIGGER:
        return keys | {"trigger_source": f"Line{source}"}
    if interval_us is None:
        interval_us = _TRIGGER_INTERVAL_US
    return keys | {"trigger_source": "software", "trigger_interval_s": interval_us / 1e6}


def _features(parameters: Parameters) -> dict[str, float]:
    """Return the features that are set. Shutter and gain are register codes, not seconds and dB."""
    names = [name for name in IIDC_FEATURES if name != "trigger"]
    values = {name: parameters.number(f"camera{name}") for name in names}
    values |= {f"{name}code": parameters.number(f"camera{name}") for name in ("shutter", "gain")}
    for name in ("whitebalancer", "whitebalanceb"):
        if values[name] == -1:  # HOTM's way to leave it alone
            del values[name]
    return {name: value for name, value in values.items() if value is not None}


def _packet_features(parameters: Parameters, is_spinnaker: bool) -> dict[str, float]:
    size = parameters.number("cameramtu")
    delay = parameters.number("interpacketdelay")
    if delay is None and is_spinnaker:
        delay = _SPINNAKER_PACKET_DELAY
    values = {"packetsize": size, "gevscpd": delay}
    return {name: value for name, value in values.items() if value is not None}


def _report(
    station: Station,
    parameters: Parameters,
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
    return f"{parameter.name}: {public_source(parameter.value)} ({parameter.where})"


def _lookup_line(name: str, parameters: Parameters) -> str:
    if name in parameters.all:
        return f"{name}: set"
    return f"{name}: not set"
