"""From TOML text to a `Config`, with errors that name the file and line."""

import ipaddress
import re
import tomllib
from collections.abc import Callable, Collection, Iterator
from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from pixelyard.protocol.array.detector import choose_detector
from pixelyard.protocol.array.fits_keys import Card, check_card, check_keyword
from pixelyard.protocol.camera.urls import public_source
from pixelyard.protocol.config.limits import (
    KeyProblem,
    model_problems,
    number_problems,
    peer_problems,
    port_problems,
    stack_problems,
)
from pixelyard.protocol.config.lines import ConfigSource, KeyPath
from pixelyard.protocol.config.system import ArrayConfig, CameraConfig, Config
from pixelyard.protocol.errors import ConfigError, PixelyardError
from pixelyard.protocol.wire.queue_wire import default_name, ipc_name

Converted = TypeVar("Converted", bound=msgspec.Struct)
FromStation = Callable[[int, list[str]], dict[str, Any]]
MAX_NESTING = 16
_MAX_FITS_INTEGER = 2**63 - 1
_CHOICES = {
    "driver", "format", "bayer", "scene", "log_level", "kind", "interface", "bus",
    "detector", "like", "order", "counts", "reference", "reference_output", "without_upload",
}  # fmt: skip
_INTERNAL_KEYS = ("here", "read_from")
_USERS_OWN_TABLES = ("header", "start", "end", "genicam")  # their keys are not ours
_STEP = re.compile(r"\.(\w+)|\[(\d+)\]")


def parse_config(
    text: str, source: str, from_station: FromStation | None = None, here: str = ""
) -> Config:
    """Parse and check a configuration. Its paths stay as written.

    `from_station` gives the keys of a camera from its number and its parameter files.
    """
    table = read_table(ConfigSource(source, text))
    for key in _INTERNAL_KEYS:
        if key in table:
            raise ConfigSource(source, text).error([key], "unknown key")
    _add_station_keys(table, from_station, here)
    return _as_node(config_from_table(table, text, source), here, source)


def read_table(source: ConfigSource) -> dict[str, Any]:
    """Parse TOML into a table whose keys are in lower case."""
    try:
        table: dict[str, Any] = _lower_cased(tomllib.loads(source.text), 0)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = source.text.count("\n") + 1
        if found:
            line = int(found[1])
        raise ConfigError(f"{source.name}:{line}: {error}") from None
    except (RecursionError, ValueError) as error:
        raise ConfigError(f"{source.name}: {error}") from None
    return table


def converted(table: dict[str, Any], kind: type[Converted], source: ConfigSource) -> Converted:
    """Convert a table to `kind`, or raise a ConfigError that names the line and the key."""
    for path, complaint in number_problems(table, []):
        raise source.error(path, complaint)
    try:
        return msgspec.convert(table, kind)
    except msgspec.ValidationError as error:
        raise source.error(*_validation_problem(error, kind.__struct_fields__)) from None


def _add_station_keys(table: dict[str, Any], from_station: FromStation | None, here: str) -> None:
    """Complete each camera that names parameter files. `table` has not been checked yet."""
    cameras = table.get("camera")
    if not isinstance(cameras, list):
        return
    for at, camera in enumerate(cameras):
        match camera:
            case {"parameters": _} if here and camera.get("node", _controller_name(table)) != here:
                cameras[at] = {"driver": "sim"} | camera  # its files are on its own node
            case {"number": int(number), "parameters": [str(), *_] as files} if from_station:
                cameras[at] = _overlaid(from_station(number, [str(name) for name in files]), camera)


def _controller_name(table: dict[str, Any]) -> object:
    nodes = table.get("node")
    if not isinstance(nodes, list):
        return None
    for node in nodes:
        if isinstance(node, dict) and node.get("address"):
            return node.get("name")
    return None


def _as_node(config: Config, here: str, source: str) -> Config:
    if not here:
        return config
    names = [node.name for node in config.node]
    if here not in names:
        raise ConfigError(
            f"{source}: no [[node]] is called {here}; it has: {', '.join(names) or 'none'}"
        )
    config = replace(config, here=here)
    config = replace(config, data_dir=config.this_node.data_dir or config.data_dir)
    if config.is_controller:
        return config
    if _is_on_one_host(config):  # its queues must not have the controller's names
        config = replace(config, name=f"{config.name}-{here}")
    return config.local()


def _is_on_one_host(config: Config) -> bool:
    host, _, _ = config.controller.address.rpartition(":")
    return is_loopback(host.strip("[]"))


def _overlaid(station: dict[str, Any], camera: dict[str, Any]) -> dict[str, Any]:
    """Lay a camera's TOML table over the keys from the station's files, cameraData included."""
    models = {
        model: {key: value for key, value in keys.items() if key not in camera}
        for model, keys in station.get("models", {}).items()
    }
    return station | {"models": models} | camera


def config_from_table(table: dict[str, Any], text: str, source: str) -> Config:
    """Check a table whose keys are in lower case. `text` serves only to find an error's line."""
    _note_given_rates(table, ConfigSource(source, text))
    config = converted(table, Config, ConfigSource(source, text))
    config = replace(config, name=config.name or default_name())
    problem = next(_contradictions(config), None)
    if problem:
        raise ConfigSource(source, text).error(*problem)
    return config


def _note_given_rates(table: dict[str, Any], source: ConfigSource) -> None:
    cameras = table.get("camera")
    if not isinstance(cameras, list):
        return
    for at, camera in enumerate(cameras):
        if isinstance(camera, dict):
            if "has_fps" in camera:
                raise source.error(["camera", at, "has_fps"], "unknown key")
            cameras[at] = camera | {"has_fps": "fps" in camera}


def _validation_problem(error: msgspec.ValidationError, top_keys: Collection[str]) -> KeyProblem:
    """Return the key and the complaint in an error. msgspec gives the path only in its message."""
    problem, _, where = str(error).partition(" - at `$")
    path: KeyPath = [key or int(index) for key, index in _STEP.findall(where)]
    extra = re.match(r"Object contains unknown field `(.*)`", problem)
    if extra and path and extra[1] in top_keys and extra[1] not in _INTERNAL_KEYS:
        return [*path, extra[1]], "unknown key here; move it to the top, above the first [table]"
    if extra:
        return [*path, extra[1]], "unknown key"
    problem = problem.replace("Object missing required field", "missing key")
    return path, problem.replace("enum value", "choice")


def _lower_cased(value: Any, depth: int, key: str = "") -> Any:
    """Put keys, and values that are choices, into lower case."""
    if depth > MAX_NESTING:
        raise ValueError(f"values nest deeper than the limit of {MAX_NESTING}")
    if isinstance(value, dict):
        folded = {}
        for name, item in value.items():
            known_as = "" if key in _USERS_OWN_TABLES else name.lower()
            folded[name.lower()] = _lower_cased(item, depth + 1, known_as)
        if len(folded) < len(value):
            raise ValueError(f"two keys differ only in letter case among {', '.join(value)}")
        return folded
    if isinstance(value, list):
        return [_lower_cased(item, depth + 1, key) for item in value]
    if isinstance(value, str) and key in _CHOICES and "." not in value:  # a dot means a file
        return value.lower()
    return value


def _contradictions(config: Config) -> Iterator[KeyProblem]:
    """Yield the ways in which the tables disagree.

    Take only the first: each check relies on those before it.
    """
    if not config.instruments():
        yield [], "no [[array]] or [[camera]] is configured"
    try:
        ipc_name(config.name)
    except ConfigError as error:
        yield ["name"], str(error)
    yield from _instrument_problems(config, "array", config.array)
    yield from _instrument_problems(config, "camera", config.camera)
    for at, array in enumerate(config.array):
        yield from _array_problems(at, array)
    yield from _unguarded_gateways(config)
    yield from _unknown_nodes(config)
    if config.node:
        yield from _node_problems(config)
    yield from port_problems(config)
    yield from peer_problems(config)
    yield from model_problems(config)
    yield from stack_problems(config)


def _instrument_problems(
    config: Config, kind: str, entries: tuple[ArrayConfig | CameraConfig, ...]
) -> Iterator[KeyProblem]:
    numbers = [entry.number for entry in entries]
    for at, number in enumerate(numbers):
        if number in numbers[:at]:
            yield [kind, at, "number"], f"{kind} {number} is configured twice"
    for at, entry in enumerate(entries):
        name = config.source_of(entry)
        if not name:
            continue
        path: KeyPath = [kind, at, "source"]
        source = config.instruments().get(name)
        if source is None or not name.startswith(entry.driver) or config.source_of(source):
            shown = public_source(name)
            yield path, f"{shown} is not a configured {entry.driver} with a device of its own"
        elif source.node != entry.node:
            yield path, f"{name} is on another node"


def _array_problems(at: int, array: ArrayConfig) -> Iterator[KeyProblem]:
    if array.driver in ("sim", "mkir"):  # the others learn a plain detector's size from reads
        try:
            choose_detector(array.detector)
        except ConfigError as error:
            yield ["array", at, "detector"], str(error)
    for table in ("dac", "header"):
        for key in getattr(array, table):
            try:
                check_card(Card(key, array.header.get(key, 0.0)))
            except PixelyardError as error:
                yield ["array", at, table, key], str(error)
    for number, telemetry in enumerate(array.telemetry):
        for moment in ("start", "end"):
            for key in getattr(telemetry, moment):
                try:
                    check_keyword(key)
                except PixelyardError as error:
                    yield ["array", at, "telemetry", number, moment], str(error)
    for key, value in array.header.items():
        if isinstance(value, int) and value > _MAX_FITS_INTEGER:
            yield ["array", at, "header", key], "a FITS integer has 64 bits, with its sign"
        if key.upper() in ("COMMENT", "HISTORY") and not isinstance(value, str):
            yield ["array", at, "header", key], f"{key.upper()} must be a string"


def _unguarded_gateways(config: Config) -> Iterator[KeyProblem]:
    for table, key in (("control", "token"), ("web", "token"), ("epics", "allow")):
        gateway = getattr(config, table)
        if gateway and not getattr(gateway, key) and not is_loopback(gateway.host):
            yield [table, "host"], f"an address off loopback needs the key {key}"


def _unknown_nodes(config: Config) -> Iterator[KeyProblem]:
    names = [node.name for node in config.node]
    for kind in ("array", "camera"):
        for at, entry in enumerate(getattr(config, kind)):
            if entry.node and entry.node not in names:
                yield [kind, at, "node"], f"no [[node]] is called {entry.node}"


def _node_problems(config: Config) -> Iterator[KeyProblem]:
    controllers = [node for node in config.node if node.address]
    if len(controllers) != 1:
        yield ["node", 0], "one node, the controller, must have an address"
        return
    names = [node.name for node in config.node]
    keys = [node.key.lower() for node in config.node]
    needs_keys = any(keys) or not _is_on_one_host(config)
    for at, node in enumerate(config.node):
        if node.name in names[:at]:
            yield ["node", at, "name"], f"node {node.name} is configured twice"
        if needs_keys and (not node.key or keys[at] in keys[:at]):
            yield ["node", at], "every node needs a key of its own; pixelyard keys makes them"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
