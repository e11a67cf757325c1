"""Whether this host could run a configuration. `check` and `run` both ask, and change nothing."""

import errno
import importlib.util
import os
import shutil
import socket
from collections.abc import Iterator
from pathlib import Path

from pixelyard.actors.checks.archive import archive_problems
from pixelyard.drivers.alerts.sending import url_problem
from pixelyard.drivers.formats.config_file import config_from
from pixelyard.drivers.formats.text_files import read_text
from pixelyard.drivers.ipc.namespace import SHM_DIR
from pixelyard.protocol.camera.pixel_list import MAX_LIST_BYTES, parse_pixel_list
from pixelyard.protocol.config.budget import least_pool_bytes
from pixelyard.protocol.config.limits import KeyProblem, Listener, listeners
from pixelyard.protocol.config.lines import ConfigSource, KeyPath
from pixelyard.protocol.config.system import CameraConfig, Config, RepeatConfig
from pixelyard.protocol.errors import PixelyardError, explain

# A disk that is absent, full or read-only may come right. A path with one of these errors will not.
_HOPELESS = (errno.ENOTDIR, errno.ENAMETOOLONG, errno.ELOOP)
_MAX_NAME_BYTES = 255


def load_config_to_run(path: Path, node: str = "") -> tuple[Config, ConfigSource]:
    """Load a configuration, and refuse it if this host could not run it."""
    source = ConfigSource(str(path), read_text(path))
    config = config_from(path, source, node)
    check_host(config, source)
    return config, source


def check_host(config: Config, source: ConfigSource) -> None:
    """Raise the first problem as a ConfigError. The paths of `config` must be absolute."""
    plan_node = config.planview and config.planview.node
    if plan_node and plan_node not in [node.name for node in config.node]:
        raise source.error(["planview", "node"], f"no [[node]] is called {plan_node}")
    for path, problem in _problems(config.local(), source):
        raise source.error(path, problem)


def _problems(config: Config, source: ConfigSource) -> Iterator[KeyProblem]:
    for key in ("data_dir", "state_dir", "log_dir"):
        if getattr(config, key):
            yield from _directory_problems([key], Path(getattr(config, key)))
    for mount in config.require_mounts:
        yield from _directory_problems(["require_mounts"], Path(mount))
    for array in config.array:
        if any(not each.plugin for each in array.telemetry) and not _is_installed("caproto"):
            yield [*source.path_of(array), "telemetry"], "EPICS needs caproto: pip install caproto"
        if array.driver == "mkir" and (os.path.isfile(array.sl240) or os.path.isdir(array.sl240)):
            yield (
                [*source.path_of(array), "sl240"],
                f"{array.sl240} is not a device, FIFO or socket",
            )
    for camera in config.camera:
        yield from _camera_problems(config, camera, source.path_of(camera))
    if config.planview:
        from pixelyard.actors.checks.planview import planview_problems  # it loads NumPy

        directory = Path(config.data_dir, config.planview.directory)
        yield from _directory_problems(["planview", "directory"], directory)
        yield from planview_problems(config, config.planview)
    if config.selfcheck and config.camera:
        from pixelyard.actors.checks.planview import selfcheck_problems

        yield from selfcheck_problems(config)
    yield from archive_problems(config)
    if config.alerts and config.is_controller:
        for number, url in enumerate(config.alerts.urls, 1):
            if problem := url_problem(url):
                yield ["alerts", "urls"], f"number {number}: {problem}"
    if config.epics and config.is_controller and not _is_installed("caproto"):
        yield ["epics"], "it needs caproto: pip install caproto"
    if config.is_controller:
        for listener in listeners(config):
            if config.here or listener.table[0] != "node":  # on one host there is no link
                yield from _listener_problems(listener)
    yield from _memory_problems(config, source)


def _directory_problems(key: KeyPath, directory: Path) -> Iterator[KeyProblem]:
    if any(len(os.fsencode(part)) > _MAX_NAME_BYTES for part in directory.parts):
        yield key, f"a name in it is longer than the limit of {_MAX_NAME_BYTES} bytes"
    try:
        os.stat(f"{directory}/.")
    except OSError as error:
        if error.errno in _HOPELESS:
            yield key, f"{directory}: {error.strerror}"


def _camera_problems(config: Config, camera: CameraConfig, table: KeyPath) -> Iterator[KeyProblem]:
    for at, repeat in enumerate(camera.collect):
        path: KeyPath = [*table, "collect", at]
        directory = Path(config.data_dir, repeat.directory)
        yield from _directory_problems([*path, "directory"], directory)
        if repeat.format != "ras":
            yield from _format_problems(repeat.format, [*path, "format"])
        if repeat.pixels:
            yield from _stack_problems(repeat, path)
    if any(repeat.instrument for repeat in camera.collect):
        from pixelyard.actors.checks.pixel_instruments import pixel_instrument_problems  # NumPy

        yield from pixel_instrument_problems(config, camera, table)


def _format_problems(name: str, key: KeyPath) -> Iterator[KeyProblem]:
    from pixelyard.drivers.sinks.registry import stack_formats  # it loads NumPy

    formats = stack_formats()
    if name not in formats:
        yield key, f"{name!r} is not one of {', '.join(formats)}"
    elif missing := formats[name].missing_library():
        yield key, missing


def _stack_problems(repeat: RepeatConfig, table: KeyPath) -> Iterator[KeyProblem]:
    try:
        parse_pixel_list(read_text(Path(repeat.pixels), MAX_LIST_BYTES), repeat.pixels)
    except (OSError, PixelyardError) as error:
        yield [*table, "pixels"], explain(error)


def _is_installed(module: str) -> bool:
    return importlib.util.find_spec(module) is not None


def _listener_problems(listener: Listener) -> Iterator[KeyProblem]:
    """Yield a problem if this host cannot listen on an address.

    A port that is in use is let pass: it may be this very configuration that is running.
    """
    interfaces = [name for _, name in socket.if_nameindex()]
    if listener.table[0] == "node" and listener.host in interfaces:  # as ZeroMQ allows
        return
    family = socket.AF_INET6 if ":" in listener.host else socket.AF_INET
    try:
        with socket.socket(family) as trial:
            trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            trial.bind((listener.host, listener.port))
    except (OSError, UnicodeError, TypeError) as error:
        if getattr(error, "errno", None) != errno.EADDRINUSE:
            address = f"{listener.host}:{listener.port}"
            yield listener.key("host"), f"cannot listen on {address}: {explain(error)}"


def _memory_problems(config: Config, source: ConfigSource) -> Iterator[KeyProblem]:
    size_bytes = shutil.disk_usage(SHM_DIR).total
    needed_bytes = 0
    for entry in config.instruments().values():
        needed_bytes += least_pool_bytes(entry)
        if 0 < size_bytes < needed_bytes:  # with no limit, its size is 0
            text = (
                f"{SHM_DIR} has no room for {needed_bytes / 1e6:.0f} MB of pools, as it holds "
                f"{size_bytes / 1e6:.0f} MB; enlarge it or lower pool_slots"
            )
            key = ["pool_slots"] if entry.pool_slots else []
            yield [*source.path_of(entry), *key], text
