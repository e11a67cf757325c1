"""From TOML text to a `Config`, with errors that name the file and line."""

import ipaddress
import re
import tomllib
from collections.abc import Callable
from typing import Any

import msgspec
from msgspec.structs import replace

from pixelyard.protocol.array.detector import choose_detector
from pixelyard.protocol.config import Config
from pixelyard.protocol.errors import ConfigError, PixelyardError
from pixelyard.protocol.fits_keys import Card, check_card
from pixelyard.protocol.queue_wire import default_name, ipc_name

FromStation = Callable[[int, list[str]], dict[str, Any]]
MAX_NESTING = 16
_CHOICES = {
    "driver", "format", "bayer", "scene", "log_level", "kind", "interface", "bus",
    "detector", "like", "order", "counts", "reference",
}  # fmt: skip
_STEP = re.compile(r"\.(\w+)|\[(\d+)\]")


def parse_config(
    text: str, source: str, from_station: FromStation | None = None, here: str = ""
) -> Config:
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
    if "here" in table:
        raise _located(text, source, ["here"], "unknown key")
    cameras = table.get("camera")
    for at, camera in enumerate(cameras if isinstance(cameras, list) else ()):
        match camera:
            case {"parameters": _} if here and camera.get("node", _controller(table)) != here:
                cameras[at] = {"driver": "sim"} | camera  # its files are on its own node
            case {"number": int(number), "parameters": [str(), *_] as files} if from_station:
                cameras[at] = _overlaid(from_station(number, [str(name) for name in files]), camera)
    return _as_node(config_from_table(table, text, source), here, source)


def _controller(table: dict[str, Any]) -> object:
    nodes = table.get("node")
    listed = [n for n in nodes if isinstance(n, dict)] if isinstance(nodes, list) else []
    return next((node.get("name") for node in listed if node.get("address")), None)


def _as_node(config: Config, here: str, source: str) -> Config:
    if not here:
        return config
    if here not in (names := [node.name for node in config.node]):
        raise ConfigError(
            f"{source}: no [[node]] is called {here}; it has: {', '.join(names) or 'none'}"
        )
    config = replace(config, here=here)
    config = replace(config, data_dir=config.this_node.data_dir or config.data_dir)
    if config.is_controller:
        return config
    one_host = is_loopback(config.controller.address.rpartition(":")[0].strip("[]"))
    return replace(config.local(), name=f"{config.name}-{here}" if one_host else config.name)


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
    config = replace(config, name=config.name or default_name())
    if found := _contradiction(config) or _node_contradiction(config):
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
        return [_folded(item, depth + 1, key) for item in value]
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
        if array.driver in ("sim", "mkir"):  # the others learn a plain detector's size from reads
            try:
                choose_detector(array.detector)
            except ConfigError as error:
                return ["array", at, "detector"], str(error)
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


def _node_contradiction(config: Config) -> tuple[list[Any], str] | None:
    names = [node.name for node in config.node]
    for kind in ("array", "camera"):
        for at, entry in enumerate(getattr(config, kind)):
            if entry.node and entry.node not in names:
                return [kind, at, "node"], f"no [[node]] is called {entry.node}"
    if not names:
        return None
    if sum(bool(node.address) for node in config.node) != 1:
        return ["node", 0], "one node, the controller, must have an address"
    keys = [node.key.lower() for node in config.node]
    keyed = any(keys) or not is_loopback(config.controller.address.rpartition(":")[0].strip("[]"))
    for at, node in enumerate(config.node):
        if node.name in names[:at]:
            return ["node", at, "name"], f"node {node.name} is configured twice"
        if keyed and (not node.key or keys[at] in keys[:at]):
            return ["node", at], "every node needs a key of its own; pixelyard keys makes them"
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
