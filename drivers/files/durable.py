"""Giving files their final names: only when complete and synced, and never over another file."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pixelyard.protocol.errors import CommandError

PART = ".part"


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_at(descriptor: int, data: bytes | memoryview, at: int) -> int:
    """Write all of `data`, and return the offset after it."""
    view = memoryview(data)
    while view:
        written = os.pwrite(descriptor, view, at)
        at, view = at + written, view[written:]
    return at


def part_name(directory: Path) -> Path:
    return directory / f".{secrets.token_hex(6)}{PART}"


@contextmanager
def staged(directory: Path) -> Iterator[Path]:
    """A temporary name in `directory`. Whatever still has that name afterwards is removed."""
    part = part_name(directory)
    try:
        yield part
    finally:
        part.unlink(missing_ok=True)


def publish(part: Path, names: Iterable[Path]) -> Path:
    """Move a finished file to the first of `names` that is free, and return that name."""
    sync(part)
    name = part
    for name in names:
        if _claim(part, name):
            sync(name.parent)
            return name
    raise FileExistsError(errno.EEXIST, "File exists", str(name))


def _claim(part: Path, name: Path) -> bool:
    if os.path.lexists(name):
        return False
    try:
        os.link(part, name)  # unlike rename, this cannot replace a file that has just appeared
    except FileExistsError:
        return False
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.EOPNOTSUPP):
            raise
        os.rename(part, name)  # FAT and some network file systems have no links
    else:
        part.unlink()
    return True


def write_new(data: bytes, names: Iterable[Path], directory: Path) -> Path:
    with staged(directory) as part:
        part.write_bytes(data)
        return publish(part, names)


def replace_state(path: Path, data: bytes) -> None:
    """Atomically rewrite one of pixelyard's own state files."""
    with staged(path.parent) as part:
        part.write_bytes(data)
        sync(part)
        os.replace(part, path)
    sync(path.parent)


def check_room(directory: Path, needed_bytes: int) -> None:
    """Refuse a job that cannot be written to `directory`."""
    if not directory.is_dir():
        raise CommandError(f"directory {directory} does not exist")
    if not os.access(directory, os.W_OK | os.X_OK):
        raise CommandError(f"directory {directory} is not writable")
    free = shutil.disk_usage(directory).free
    if needed_bytes > free:
        raise CommandError(
            f"{directory} has {free / 1e6:.1f} MB free and this needs {needed_bytes / 1e6:.1f} MB"
        )


def low_space(directory: Path, min_free_mb: float) -> str:
    """A warning, if there is cause for one."""
    free_mb = shutil.disk_usage(directory).free / 1e6
    return f"{directory} has only {free_mb:.0f} MB free" if free_mb < min_free_mb else ""
