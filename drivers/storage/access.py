"""What a command may touch, by where it came from."""

import os
import re
from pathlib import Path

from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import CommandError

STATE_DIR = ".pixelyard"
NODES_DIR = "nodes"
_INSTRUMENT = re.compile(r"(camera|array)[0-9]+")


def state_dir(config: Config, *parts: str) -> Path:
    """Return the directory of this system's catalogue, or of a named instrument's journal."""
    root = config.state_dir or Path(config.data_dir, STATE_DIR)
    return Path(root, config.name, *parts)


def former_instruments(config: Config) -> list[str]:
    """Return the instruments that have a journal here, and are no longer in the configuration."""
    names = sorted(path.name for path in state_dir(config).glob("*"))
    return [n for n in names if _INSTRUMENT.fullmatch(n) and n not in config.instruments()]


def node_state_dir(config: Config) -> Path:
    """Return the folder of this node's catalogue.

    Nodes may share a state directory, so all but the controller have a folder in it.
    """
    if config.is_controller:
        return state_dir(config)
    return state_dir(config, NODES_DIR, config.here)


def scratch_dir(config: Config, instrument: str) -> Path:
    """Return the directory for large temporary files: on the data's disk, wherever the state is."""
    return Path(config.data_dir, STATE_DIR, config.name, instrument)


def resolve_path(config: Config, name: str, trusted: bool) -> Path:
    """Make a command's path absolute. An untrusted one must stay under the allowed directories."""
    path = Path(config.data_dir, name)
    if trusted:
        return path
    real = Path(os.path.realpath(path))
    roots = [config.data_dir]
    if config.control:
        roots += config.control.directories
    is_inside = any(real.is_relative_to(os.path.realpath(root)) for root in roots)
    is_state = STATE_DIR in real.parts or real.is_relative_to(os.path.realpath(state_dir(config)))
    if is_state or not is_inside:
        raise CommandError(f"{name} is outside data_dir and [control] directories")
    return real


def check_host(config: Config, host: str, trusted: bool) -> None:
    """Refuse an untrusted command that names a host outside `[control] hosts`."""
    is_allowed = config.control is not None and host in config.control.hosts
    if not trusted and not is_allowed:
        raise CommandError(f"{host} is not in [control] hosts")
