"""From TOML text to a `Config`, with errors that name the file and line."""

import ipaddress
import re
import tomllib
from collections.abc import Callable
from typing import Any

import msgspec

from pixelyard.protocol.config import Config
from pixelyard.protocol.errors import ConfigError, PixelyardError
from pixelyard.protocol.fits_keys import Card, check_card
from pixelyard.protocol.queue_wire import default_name, ipc_name

FromStation = Callable[[int, list[str]], dict[str, Any]]
MAX_NESTING = 16
_CHOICES = {"driver", "format", "bayer", "scene", "log_level", "kind", "interface", "bus"}
_STEP = re.compile(r"\.(\w+)|\[(\d+)\]")


def parse_config(text: str, source: str, from_station: FromStation | None = None) -> Config:
    """Parse and check a configuration. Its paths stay as written.

    `from_station` gives the keys of a camera from its number and its parameter files.
    """
    try:
        table = _folded(tomllib.loads(text), 0)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = found[1] if found else text.count("\n") + 1
        raise ConfigError(f"{source}:{line}: {error}") from None
    except (RecursionError, ValueError) as error:
        raise ConfigError(f"{source}: {error}") from None
    cameras = table.get("camera")
    for at, camera in enumerate(cameras if isinstance(cameras, list) else ()):
        match camera:
            case {"number": int(number), "parameters": [str(), *_] as files} if from_station:
                cameras[at] = _overlaid(from_station(number, [str(name) for name in files]), camera)
    return config_from_table(table, text, source)


def _overlaid(station: dict[str, Any], camera: dict[str, Any]) -> dict[str, Any]:
    """The TOML table beats the station's files, cameraData included."""
    models = {
        model: {key: value for key, value in keys.items() if key not in camera}
        for model, keys in station.get("models", {}).items()
    }
    return station | {"models": models} | camera


def config_from_table(table: dict[str, Any], text: str, source: str) -> Config:
    try:
        config = msgspec.convert(table, Config)
    except msgspec.ValidationError as error:
        problem, _, where = str(error).partition(" - at `$")
        path = [int(index) if index else key for key, index in _STEP.findall(where)]
        if extra := re.match(r"Object contains unknown field `(.*)`", problem):
            path, problem = [*path, extra[1]], "unknown key"
        problem = problem.replace("Object missing required field", "missing key")
        raise _located(text, source, path, problem.replace("enum value", "choice")) from None
    config = msgspec.structs.replace(config, name=config.name or default_name())
    if found := _contradiction(config):
        raise _located(text, source, *found)
    return config


def _folded(value: Any, depth: int, key: str = "") -> Any:
    """Put keys, and values that are choices, into lower case."""
    if depth > MAX_NESTING:
        raise ValueError(f"values nest deeper than the limit of {MAX_NESTING}")
    if isinstance(value, dict):
        folded = {k.lower(): _folded(v, depth + 1, k.lower()) for k, v in value.items()}
        if len(folded) < len(value):
            raise ValueError(f"two keys differ only in letter case among {', '.join(value)}")
        return folded
    if isinstance(value, list):
        return [_folded(item, depth + 1) for item in value]
    return (
        value.lower() if isinstance(value, str) and key in _CHOICES and "." not in value else value
    )


def _contradiction(config: Config) -> tuple[list[Any], str] | None:
    if not config.instruments():
        return [], "no [[array]] or [[camera]] is configured"
    try:
        ipc_name(config.name)
    except ConfigError as error:
        return ["name"], str(error)
    for kind in ("array", "camera"):
        entries = getattr(config, kind)
        numbers = [entry.number for entry in entries]
        for at, number in enumerate(numbers):
            if number in numbers[:at]:
                return [kind, at, "number"], f"{kind} {number} is configured twice"
        for at, entry in enumerate(entries):
            if name := config.source_of(entry):
                source = config.instruments().get(name)
                if not (source and name.startswith(entry.driver)) or config.source_of(source):
                    return [
                        kind,
                        at,
                        "source",
                    ], f"{name} is not a configured {entry.driver} with a device of its own"
                if source.node != entry.node:
                    return [kind, at, "source"], f"{name} is on another node"
    for at, array in enumerate(config.array):
        for table in ("dac", "header"):
            for key in getattr(array, table):
                try:
                    check_card(Card(key, array.header.get(key, 0.0)))
                except PixelyardError as error:
                    return ["array", at, table, key], str(error)
    for table, key in (("control", "token"), ("web", "token"), ("epics", "allow")):
        gateway = getattr(config, table)
        if gateway and not getattr(gateway, key) and not is_loopback(gateway.host):
            return [table, "host"], f"an address off loopback needs the key {key}"
    return None


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _located(text: str, source: str, path: list[Any], problem: str) -> ConfigError:
    """Follow `path` down the text, as far as it goes, to find the line."""
    lines = text.split("\n")
    found = None
    for step, following in zip(path, [*path[1:], None], strict=False):
        if isinstance(step, str):
            pattern = re.compile(rf"""(?i)(^|[\[.{{,])\s*["']?{re.escape(step)}["']?\s*[=\].]""")
            table = re.compile(rf"(?i)\s*\[\[\s*(\w+\.)?{re.escape(step)}\s*\]\]")
            tables = [at for at in range(found or 0, len(lines)) if table.match(lines[at])]
            if isinstance(following, int) and following < len(tables):
                found = tables[following]
            else:
                rest = range(found or 0, len(lines))
                hits = (at for at in rest if pattern.search(lines[at].split("#")[0]))
                found = next(hits, found)
    line = "" if found is None else f":{found + 1}"
    keys = ".".join(step for step in path if isinstance(step, str))
    return ConfigError(f"{source}{line}: {keys + ': ' if keys else ''}{problem}")
