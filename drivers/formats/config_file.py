"""Loading a configuration file."""

import grp
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from pixelyard.drivers.formats.argus.station_dir import station_in
from pixelyard.drivers.formats.text_files import read_text
from pixelyard.drivers.host.registry import CAMERAS, CONTROLLERS, MODULES, TELEMETRY
from pixelyard.protocol.archive.config import HookConfig, UploadConfig
from pixelyard.protocol.camera.urls import public_source
from pixelyard.protocol.config.lines import ConfigSource, KeyPath
from pixelyard.protocol.config.parsing import parse_config
from pixelyard.protocol.config.system import ArrayConfig, CameraConfig, Config
from pixelyard.protocol.errors import ConfigError
from pixelyard.protocol.station.camera_table import camera_table
from pixelyard.protocol.station.files import Parameter


def load_config(path: Path, node: str = "") -> Config:
    """Read and check a configuration, and make its paths absolute."""
    return config_from(path, ConfigSource(str(path), read_text(path)), node)


def config_from(path: Path, source: ConfigSource, node: str) -> Config:
    """Do as `load_config` does, with the text that has been read from `path`."""
    base = path.absolute().parent
    files_read = [path.absolute()]

    def from_station(number: int, files: list[str]) -> dict[str, Any]:
        directory = (base / files[0]).parent
        names = [os.path.relpath(base / name, directory) for name in files]
        given = [Parameter("cameranumber", str(number), str(path))]
        table = camera_table(station_in(directory, files_read), given, names)
        if "source" in table:
            table["source"] = _absolute(directory, table["source"])
        modules = [_plugin(directory, name) for name in table["modules"]]
        return table | {"driver": _plugin(directory, table["driver"]), "modules": modules}

    config = parse_config(source.text, source.name, from_station, node)
    config = replace(config, read_from=tuple(str(file) for file in files_read))
    return resolve_and_check(config, base, source)


def resolve_and_check(config: Config, base: Path, source: ConfigSource) -> Config:
    """Start relative paths at `base`, and check what can be checked without opening a device."""
    config = _with_absolute_paths(config, base)
    local = config.local()
    for entry, key, file in _needed_files(local):
        if not os.path.exists(file):
            where = source.where([*source.path_of(entry), *key])
            shown = public_source(file)
            raise ConfigError(f"{where}: {entry.name} needs {shown}, which does not exist")
    _check_plugins(local, source)
    if config.group and config.group not in {group.gr_name for group in grp.getgrall()}:
        raise source.error(["group"], f"no group is called {config.group!r}")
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
        site_file=_absolute(base, config.site_file),
        state_dir=_absolute(base, config.state_dir),
        require_mounts=tuple(_absolute(base, name) for name in config.require_mounts),
        node=tuple(nodes),
        log_dir=_absolute(base, config.log_dir),
        control=control,
        upload=tuple(_resolved_upload(upload, base) for upload in config.upload),
        hook=config.hook and _resolved_hook(config.hook, base),
        array=tuple(_resolved_array(array, config, base) for array in config.array),
        camera=tuple(_resolved_camera(camera, config, base) for camera in config.camera),
    )


def _resolved_upload(upload: UploadConfig, base: Path) -> UploadConfig:
    if upload.is_local:
        upload = replace(upload, to=_absolute(base, upload.to))
    return replace(upload, rclone_config=_absolute(base, upload.rclone_config))


def _resolved_hook(hook: HookConfig, base: Path) -> HookConfig:
    """Make the path of the hook's program absolute.

    A bare name is left to be looked for on the PATH.
    """
    program, *arguments = hook.command
    if "/" in program:
        program = _absolute(base, program)
    return replace(hook, command=(program, *arguments))


def _resolved_array(array: ArrayConfig, config: Config, base: Path) -> ArrayConfig:
    maps = {key: _absolute(base, name) for key, name in array.map_files.items()}
    driver = _plugin(base, array.driver)
    array = replace(array, driver=driver, sl240=_absolute(base, array.sl240), **maps)
    telemetry = [replace(each, plugin=_plugin(base, each.plugin)) for each in array.telemetry]
    array = replace(array, telemetry=tuple(telemetry))
    if array.archon:  # its source is an address
        return replace(array, archon=replace(array.archon, acf=_absolute(base, array.archon.acf)))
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


def _needed_files(config: Config) -> Iterator[tuple[ArrayConfig | CameraConfig, KeyPath, str]]:
    """Yield (instrument, key, file) for each file that must exist."""
    for array in config.array:
        if array.driver == "replay":
            for file in array.sources:
                yield array, ["source"], file
    for camera in config.camera:
        if camera.driver == "replay":
            yield camera, ["source"], camera.source
    for array in config.array:
        for key, file in array.map_files.items():
            yield array, [key], file
        if array.archon:
            yield array, ["archon", "acf"], array.archon.acf
    for camera in config.camera:
        for at, repeat in enumerate(camera.collect):
            if repeat.pixels:
                yield camera, ["collect", at, "pixels"], repeat.pixels


def _check_plugins(config: Config, source: ConfigSource) -> None:
    def where(entry: ArrayConfig | CameraConfig, key: str) -> str:
        return f"{source.where([*source.path_of(entry), key])}: {entry.name}"

    for array in config.array:
        CONTROLLERS.check(array.driver, where(array, "driver"))
        for telemetry in array.telemetry:
            if telemetry.plugin:
                TELEMETRY.check(telemetry.plugin, where(array, "telemetry"))
    for camera in config.camera:
        CAMERAS.check(camera.driver, where(camera, "driver"))
        for module in camera.modules:
            MODULES.check(module, where(camera, "modules"))


def _plugin(base: Path, name: str) -> str:
    if name.endswith(".py"):
        return _absolute(base, name)
    return name.lower()


def _absolute(base: Path, name: str) -> str:
    if not name or "://" in name:
        return name
    return os.path.normpath(base / os.path.expanduser(name))
