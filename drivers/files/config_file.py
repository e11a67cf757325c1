"""Loading a configuration file."""

import grp
import os
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from pixelyard.drivers.files.station_dir import station_in
from pixelyard.drivers.files.text_files import read_text
from pixelyard.drivers.host.registry import CAMERAS, CONTROLLERS, MODULES
from pixelyard.protocol.camera.station import camera_table
from pixelyard.protocol.camera.station_files import Parameter
from pixelyard.protocol.config import ArrayConfig, CameraConfig, Config
from pixelyard.protocol.config_text import parse_config
from pixelyard.protocol.errors import ConfigError


def load_config(path: Path, node: str = "") -> Config:
    """Read and check a configuration, and make its paths absolute."""
    base = path.absolute().parent

    def from_station(number: int, files: list[str]) -> dict[str, Any]:
        directory = (base / files[0]).parent
        names = [os.path.relpath(base / name, directory) for name in files]
        given = [Parameter("cameranumber", str(number), str(path))]
        table = camera_table(station_in(directory), given, names)
        if "source" in table:
            table["source"] = _absolute(directory, table["source"])
        modules = [_plugin(directory, name) for name in table["modules"]]
        return table | {"driver": _plugin(directory, table["driver"]), "modules": modules}

    return resolve_and_check(
        parse_config(read_text(path), str(path), from_station, node), base, str(path)
    )


def resolve_and_check(config: Config, base: Path, source: str) -> Config:
    """Start relative paths at `base`, and check what can be checked without opening a device."""

    def absolute(name: str) -> str:
        return _absolute(base, name)

    def array(a: ArrayConfig) -> ArrayConfig:
        maps = {key: absolute(name) for key, name in a.map_files.items()}
        a = replace(a, driver=_plugin(base, a.driver), sl240=absolute(a.sl240), **maps)
        if isinstance(a.source, str):
            return replace(a, source=config.source_of(a) or absolute(a.source))
        return replace(a, source=tuple(map(absolute, a.source)))

    def camera(c: CameraConfig) -> CameraConfig:
        collect = tuple(replace(repeat, pixels=absolute(repeat.pixels)) for repeat in c.collect)
        c = replace(
            c, driver=_plugin(base, c.driver), modules=tuple(_plugin(base, m) for m in c.modules)
        )
        source = config.source_of(c) or absolute(c.source)
        return replace(c, source=source, log_file=absolute(c.log_file), collect=collect)

    control = config.control
    config = replace(
        config,
        data_dir=absolute(config.data_dir or "."),
        node=tuple(
            replace(n, key_file=absolute(n.key_file or f"{n.name}.key")) for n in config.node
        ),
        log_dir=absolute(config.log_dir),
        control=control and replace(control, directories=tuple(map(absolute, control.directories))),
        array=tuple(map(array, config.array)),
        camera=tuple(map(camera, config.camera)),
    )
    local = config.local()
    needed = [(a.name, name) for a in local.array if a.driver == "replay" for name in a.sources]
    needed += [(c.name, c.source) for c in local.camera if c.driver == "replay"]
    needed += [(a.name, name) for a in local.array for name in a.map_files.values()]
    needed += [
        (c.name, repeat.pixels) for c in local.camera for repeat in c.collect if repeat.pixels
    ]
    for name, file in needed:
        if not os.path.exists(file):
            raise ConfigError(f"{source}: {name} needs {file}, which does not exist")
    for a in local.array:
        CONTROLLERS.check(a.driver, f"{source}: {a.name}")
    for c in local.camera:
        CAMERAS.check(c.driver, f"{source}: {c.name}")
        for module in c.modules:
            MODULES.check(module, f"{source}: {c.name}")
    if config.group and config.group not in {group.gr_name for group in grp.getgrall()}:
        raise ConfigError(f"{source}: group: no group is called {config.group!r}")
    return config


def _plugin(base: Path, name: str) -> str:
    return _absolute(base, name) if name.endswith(".py") else name.lower()


def _absolute(base: Path, name: str) -> str:
    if not name or "://" in name:
        return name
    return os.path.normpath(base / os.path.expanduser(name))
