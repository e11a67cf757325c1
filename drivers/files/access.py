"""What a command may touch, by where it came from."""

import os
from pathlib import Path

from pixelyard.protocol.config import Config
from pixelyard.protocol.errors import CommandError

STATE_DIR = ".pixelyard"


def state_dir(config: Config, instrument: str) -> Path:
    return Path(config.data_dir, STATE_DIR, config.name, instrument)


def resolve_path(config: Config, name: str, trusted: bool) -> Path:
    """Make a command's path absolute. An untrusted one must stay under the allowed directories."""
    path = Path(config.data_dir, name)
    if trusted:
        return Path(os.path.normpath(path)) if ".." not in path.parts else path
    real = Path(os.path.realpath(path))
    extra = config.control.directories if config.control else ()
    roots = [os.path.realpath(root) for root in (config.data_dir, *extra)]
    if STATE_DIR in real.parts or not any(real.is_relative_to(root) for root in roots):
        raise CommandError(f"{name} is outside data_dir and [control] directories")
    return real


def check_host(config: Config, host: str, trusted: bool) -> None:
    if not trusted and host not in (config.control.hosts if config.control else ()):
        raise CommandError(f"{host} is not in [control] hosts")
