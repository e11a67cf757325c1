"""Reading the files that a network client may download, a piece at a time."""

import os
import stat
from pathlib import Path

from pixelyard.drivers.storage.access import resolve_path
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire.nodes import Piece, ReadPiece

MAX_PATH_BYTES = 4096
MAX_PIECE_BYTES = 1 << 20
# Copies of a configuration, and other nodes' keys, which the running one does not name.
_SECRET_SUFFIXES = {".toml", ".key"}


def check_name(name: str) -> None:
    """Refuse what could be no absolute path on any node."""
    if not name.startswith("/"):
        raise CommandError("the path must be absolute")
    if not name.isprintable() or len(name.encode()) > MAX_PATH_BYTES:
        raise CommandError(f"the path must be printable, and at most {MAX_PATH_BYTES} bytes")


def downloadable_path(config: Config, name: str) -> Path:
    """Return the real path of a file that may be downloaded, or raise CommandError or OSError."""
    check_name(name)
    path = resolve_path(config, name, trusted=False)
    if _is_secret(config, path):
        raise CommandError(f"{name} may hold settings or secrets, which are never served")
    if not stat.S_ISREG(path.stat().st_mode):
        raise CommandError(f"{name} is not a regular file")
    return path


def read_piece(config: Config, asked: ReadPiece) -> Piece:
    """Read one piece of a file. The path is checked each time, so nothing stays open in between."""
    path = downloadable_path(config, asked.name)
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW)
    try:
        found = os.fstat(descriptor)
        # A directory on the way may have become a link since the check.
        is_same = os.readlink(f"/proc/self/fd/{descriptor}") == str(path)
        if not is_same or not stat.S_ISREG(found.st_mode):
            raise CommandError(f"{asked.name} was moved while it was being read")
        data = os.pread(descriptor, min(asked.length, MAX_PIECE_BYTES), asked.offset)
    finally:
        os.close(descriptor)
    version = f"{found.st_ino}-{found.st_mtime_ns}-{found.st_size}"
    return Piece(asked.request, found.st_size, version, data)


def _is_secret(config: Config, path: Path) -> bool:
    roots = [config.data_dir]
    if config.control:
        roots += config.control.directories
    real_roots = [Path(os.path.realpath(root)) for root in roots]
    root = max(filter(path.is_relative_to, real_roots), key=lambda each: len(each.parts))
    is_hidden = any(part.startswith(".") for part in path.relative_to(root).parts)
    if is_hidden or _SECRET_SUFFIXES.intersection(path.suffixes):
        return True
    if config.state_dir:  # other systems may keep their state there too
        state_root = Path(os.path.realpath(config.state_dir))
        if path.is_relative_to(state_root) and not root.is_relative_to(state_root):
            return True
    secrets = [
        *config.read_from,
        *(node.key_file for node in config.node),
        *(upload.rclone_config for upload in config.upload),
    ]
    return any(os.path.exists(secret) and path.samefile(secret) for secret in secrets)
