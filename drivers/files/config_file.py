"""Loading a configuration file."""

import grp
import os
from collections.abc import Iterator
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

    config = parse_config(read_text(path), str(path), from_station, node)
    return resolve_and_check(config, base, str(path))


def resolve_and_check(config: Config, base: Path, source: str) -> Config:
    """Start relative paths at `base`, and check what can be checked without opening a device."""
    config = _with_absolute_paths(config, base)
    local = config.local()
    for name, file in _needed_files(local):
        if not os.path.exists(file):
            raise ConfigError(f"{source}: {name} needs {file}, which does not exist")
    _check_plugins(local, source)
    if config.group and config.group not in {group.gr_name for group in grp.getgrall()}:
        raise ConfigError(f"{source}: group: no group is called {config.group!r}")
    return config


def _with_absolute_paths(config: Config, base: Path) -> Config:
    control = config.control
    if control:
        directories = tuple(_absolute(base, name) for name in control.directories)
        control = replace(control, directories=directories)
    nodes = []
    for node in config.node:
        key_file = node.key_file or f"{node.name}.key"
        nodes.append(replace(node, key_file=_absolute(base, key_file)))
    return replace(
        config,
        data_dir=_absolute(base, config.data_dir or "."),
        state_dir=_absolute(base, config.state_dir),
        require_mounts=tuple(_absolute(base, name) for name in config.require_mounts),
        node=tuple(nodes),
        log_dir=_absolute(base, config.log_dir),
        control=control,
        array=tuple(_resolved_array(array, config, base) for array in config.array),
        camera=tuple(_resolved_camera(camera, config, base) for camera in config.camera),
    )


def _resolved_array(array: ArrayConfig, config: Config, base: Path) -> ArrayConfig:
    maps = {key: _absolute(base, name) for key, name in array.map_files.items()}
    driver = _plugin(base, array.driver)
    array = replace(array, driver=driver, sl240=_absolute(base, array.sl240), **maps)
    if isinstance(array.source, str):
        return replace(array, source=config.source_of(array) or _absolute(base, array.source))
    return replace(array, source=tuple(_absolute(base, name) for name in array.source))


def _resolved_camera(camera: CameraConfig, config: Config, base: Path) -> CameraConfig:
    camera = replace(camera, driver=_plugin(base, camera.driver))
    collect = [replace(repeat, pixels=_absolute(base, repeat.pixels)) for repeat in camera.collect]
    return replace(
        camera,
        modules=tuple(_plugin(base, module) for module in camera.modules),
        source=config.source_of(camera) or _absolute(base, camera.source),
        log_file=_absolute(base, camera.log_file),
        collect=tuple(collect),
    )


def _needed_files(config: Config) -> Iterator[tuple[str, str]]:
    """Each file that must exist, after the name of the instrument that reads it."""
    for array in config.array:
        if array.driver == "replay":
            for file in array.sources:
                yield array.name, file
    for camera in config.camera:
        if camera.driver == "replay":
            yield camera.name, camera.source
    for array in config.array:
        for file in array.map_files.values():
            yield array.name, file
    for camera in config.camera:
        for repeat in camera.collect:
            if repeat.pixels:
                yield camera.name, repeat.pixels


def _check_plugins(config: Config, source: str) -> None:
    for array in config.array:
        CONTROLLERS.check(array.driver, f"{source}: {array.name}")
    for camera in config.camera:
        CAMERAS.check(camera.driver, f"{source}: {camera.name}")
        for module in camera.modules:
            MODULES.check(module, f"{source}: {camera.name}")


def _plugin(base: Path, name: str) -> str:
    if name.endswith(".py"):
        return _absolute(base, name)
    return name.lower()


def _absolute(base: Path, name: str) -> str:
    if not name or "://" in name:
        return name
    return os.path.normpath(base / os.path.expanduser(name))
