"""Directories that must be mount points, so that nothing is written to the disk beneath them."""

import errno
import os
import re
from pathlib import Path

from pixelyard.protocol.config import Config


class NotMountedError(OSError):
    """A disk that `require_mounts` names is not there."""


def absent_mounts(config: Config) -> list[str]:
    """It asks only the kernel's table, so a disk that has hung cannot hold it up."""
    if not config.require_mounts:
        return []
    mounted = _mount_points()
    return [
        name
        for name in config.require_mounts
        if name not in mounted and os.path.realpath(name) not in mounted
    ]


def check_mounted(config: Config, path: Path) -> None:
    """Raise NotMountedError if `path` belongs on a disk that is absent."""
    for name in absent_mounts(config):
        if Path(os.path.realpath(path)).is_relative_to(os.path.realpath(name)):
            raise NotMountedError(errno.ENODEV, "not mounted", name)


def has_stopped(device: int) -> bool:
    """Whether a file system takes no more writes after an error. `statvfs` may not show that."""
    number = f"{os.major(device)}:{os.minor(device)}".encode()
    for line in Path("/proc/self/mountinfo").read_bytes().splitlines():
        fields = line.split(b" ")
        if fields[2] == number and {b"emergency_ro", b"shutdown"} & set(fields[-1].split(b",")):
            return True
    return False


def _mount_points() -> set[str]:
    lines = Path("/proc/self/mountinfo").read_bytes().splitlines()
    escaped = (line.split(b" ")[4] for line in lines)
    return {os.fsdecode(re.sub(rb"\\([0-7]{3})", _unescaped, name)) for name in escaped}


def _unescaped(octal: re.Match[bytes]) -> bytes:
    return bytes([int(octal[1], 8)])
