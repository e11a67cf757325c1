"""Directories that must be mount points, so that nothing is written to the disk beneath them."""

import errno
import itertools
import os
import re
from collections.abc import Collection
from pathlib import Path

from pixelyard.protocol.config.system import Config

MAX_FOLDERS_BENEATH = 10_000
_NETWORK_TYPES = (b"nfs", b"nfs4", b"cifs", b"smb3", b"ceph", b"9p", b"afs", b"lustre", b"fuse")


class NotMountedError(OSError):
    """A disk that `require_mounts` names is not there."""


def absent_mounts(config: Config) -> list[str]:
    """Return those of `require_mounts` that are not mounted.

    It asks only the kernel's table, so a disk that has hung cannot hold it up.
    """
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


def check_not_beneath_absent(config: Config, names: Collection[str]) -> None:
    """Raise NotMountedError if something with one of these names lies where a disk should be."""
    for mount in absent_mounts(config):
        for _, folders, files in itertools.islice(os.walk(mount), MAX_FOLDERS_BENEATH):
            if not set(names).isdisjoint(folders + files):
                raise NotMountedError(errno.ENODEV, "not mounted", mount)


def has_stopped(device: int) -> bool:
    """Whether a file system takes no more writes after an error. `statvfs` may not show that."""
    options = (set(fields[-1].split(b",")) for fields in _mounts_of(device))
    return any({b"emergency_ro", b"shutdown"} & each for each in options)


def is_over_network(device: int) -> bool:
    """Whether a file system's files may have to cross a link to be read."""
    types = (fields[fields.index(b"-") + 1] for fields in _mounts_of(device))
    return any(each.partition(b".")[0] in _NETWORK_TYPES for each in types)


def _mounts_of(device: int) -> list[list[bytes]]:
    """Return the fields of each of a device's lines in the kernel's table."""
    number = f"{os.major(device)}:{os.minor(device)}".encode()
    lines = Path("/proc/self/mountinfo").read_bytes().splitlines()
    return [fields for fields in (line.split(b" ") for line in lines) if fields[2] == number]


def _mount_points() -> set[str]:
    lines = Path("/proc/self/mountinfo").read_bytes().splitlines()
    escaped = (line.split(b" ")[4] for line in lines)
    return {os.fsdecode(re.sub(rb"\\([0-7]{3})", _unescaped, name)) for name in escaped}


def _unescaped(octal: re.Match[bytes]) -> bytes:
    return bytes([int(octal[1], 8)])
