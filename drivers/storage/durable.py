"""Giving files their final names: only when complete and synced, and never over another file."""

import ctypes
import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pixelyard.drivers.storage.lanes import HungError, note_progress
from pixelyard.protocol.errors import CommandError, explain
from pixelyard.protocol.jobs.causes import Cause, CauseKind

PART = ".part"
_PIECE_BYTES = 16 << 20
_WRITE_AND_WAIT = 7  # sync_file_range's three flags
_AT_FDCWD = -100
_RENAME_NOREPLACE = 1
_CANNOT_SYNC = (errno.EINVAL, errno.EOPNOTSUPP, errno.ENOSYS)
_LIBC = ctypes.CDLL(None, use_errno=True)
_CAUSE_OF_ERRNO = {
    errno.ENOSPC: CauseKind.DISK_FULL,
    errno.EDQUOT: CauseKind.DISK_FULL,
    errno.EROFS: CauseKind.DISK_READ_ONLY,
    errno.ENOENT: CauseKind.DISK_ABSENT,
    errno.ENODEV: CauseKind.DISK_ABSENT,
    errno.ESTALE: CauseKind.DISK_ABSENT,
    errno.ENOTCONN: CauseKind.DISK_ABSENT,
}
_DISK_ERRNOS = {errno.EIO, errno.ETIMEDOUT, *_CAUSE_OF_ERRNO} - {errno.ENOENT}


class NoRoomError(CommandError):
    """A job needs more space than its disk has."""


def cause_of(error: BaseException) -> Cause:
    """Return the typed cause of a failure to write a job."""
    if isinstance(error, HungError):
        return Cause(CauseKind.DISK_HUNG, f"{error.filename} does not answer")
    if isinstance(error, NoRoomError):
        return Cause(CauseKind.DISK_FULL, explain(error))
    if isinstance(error, OSError):
        kind = _CAUSE_OF_ERRNO.get(error.errno or 0, CauseKind.WRITE_FAILED)
        return Cause(kind, error.strerror or explain(error))
    return Cause(CauseKind.BAD_REQUEST, explain(error))


def refusal_cause_of(error: BaseException) -> Cause:
    """Return the typed cause of a request's refusal.

    The names in a request have never been used, so one that is absent, forbidden or of the wrong
    kind is the request's fault. Only an error that no name can cause is put down to the disk.
    """
    if isinstance(error, OSError) and error.errno not in _DISK_ERRNOS:
        return Cause(CauseKind.BAD_REQUEST, explain(error))
    return cause_of(error)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        sync_open(descriptor)
    finally:
        os.close(descriptor)


def sync_open(descriptor: int) -> None:
    """Sync an open file. A large one goes piece by piece, so that a slow disk shows progress."""
    size = os.fstat(descriptor).st_size
    for at in range(0, size - _PIECE_BYTES, _PIECE_BYTES):
        piece = ctypes.c_int64(at), ctypes.c_int64(_PIECE_BYTES)
        if _LIBC.sync_file_range(descriptor, *piece, _WRITE_AND_WAIT):
            code = ctypes.get_errno()
            if code in (errno.EIO, errno.ENOSPC):  # fsync would not report it a second time
                raise OSError(code, os.strerror(code))
        note_progress()
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:  # some network file systems, for a directory
            raise
    note_progress()


def write_at(descriptor: int, data: bytes | memoryview, at: int) -> int:
    """Write all of `data`, and return the offset after it."""
    view = memoryview(data)
    while view:
        written = os.pwrite(descriptor, view[:_PIECE_BYTES], at)
        at, view = at + written, view[written:]
        note_progress()
    return at


def copy_start(source: int, destination: int, size: int) -> None:
    """Copy the first `size` bytes of one open file to another."""
    for at in range(0, size, _PIECE_BYTES):
        wanted = min(_PIECE_BYTES, size - at)
        data = os.pread(source, wanted, at)
        if len(data) < wanted:
            raise OSError(errno.EIO, "the working file has been cut short")
        write_at(destination, data, at)


def part_name(directory: Path) -> Path:
    """Return a new hidden name for a temporary file in `directory`."""
    return directory / f".{secrets.token_hex(6)}{PART}"


@contextmanager
def staged(directory: Path) -> Iterator[Path]:
    """Yield a temporary name in `directory`, and afterwards remove whatever still has it."""
    part = part_name(directory)
    try:
        yield part
    finally:
        remove_if_possible(part)


def remove_if_possible(path: Path) -> None:
    """Remove a temporary file, ignoring errors: its disk may have gone or turned read-only."""
    try:
        path.unlink()
    except OSError:
        return


def sync_removals(directory: Path) -> None:
    """Sync a directory from which files were removed, ignoring errors.

    Otherwise a power cut could bring back files that the journal, on another disk, has forgotten.
    """
    with suppress(OSError):
        sync(directory)


def publish(part: Path, names: Iterable[Path]) -> Path:
    """Move a finished file to the first of `names` that is free, and return that name."""
    sync(part)
    name = give_name(part, names)
    sync(name.parent)
    return name


def give_name(part: Path, names: Iterable[Path]) -> Path:
    """Move a file to the first of `names` that is free, and return that name.

    Unlike with `publish`, the caller syncs the file before and the directory after.
    """
    name = part
    for name in names:
        if _claim(part, name):
            return name
    raise FileExistsError(errno.EEXIST, "File exists", str(name))


def _claim(part: Path, name: Path) -> bool:
    if os.path.lexists(name):
        return False
    try:
        os.link(part, name)  # unlike rename, this cannot replace a file that has just appeared
    except FileExistsError:
        return False
    except OSError:  # file systems with no links say so with many errnos
        return _rename_if_free(part, name)
    part.unlink()
    return True


def _rename_if_free(part: Path, name: Path) -> bool:
    rename = getattr(_LIBC, "renameat2", None)
    if rename and not rename(_AT_FDCWD, bytes(part), _AT_FDCWD, bytes(name), _RENAME_NOREPLACE):
        return True
    if os.path.lexists(name):
        return False
    os.rename(part, name)
    return True


def write_new(data: bytes, names: Iterable[Path], directory: Path) -> Path:
    """Write `data` durably under the first of `names` that is free, and return that name."""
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


def make_directory(path: Path) -> None:
    """Make a directory and its parents, synced so that they survive a power cut."""
    if not path.is_dir():
        make_directory(path.parent)
        path.mkdir(exist_ok=True)
        sync(path.parent)


def place_of(directory: Path) -> str:
    """Return a directory's identity, which tells it from another that is mounted in its place.

    It stays the same after a reboot.
    """
    return f"{os.statvfs(directory).f_fsid:x}:{directory.stat().st_ino:x}"


def check_room(directory: Path, needed_bytes: int) -> None:
    """Refuse a job that cannot be written to `directory`."""
    if not directory.is_dir():
        raise CommandError(f"directory {directory} does not exist")
    if os.statvfs(directory).f_flag & os.ST_RDONLY:
        raise OSError(errno.EROFS, "not writable: its disk is read-only", str(directory))
    if not os.access(directory, os.W_OK | os.X_OK):
        raise CommandError(f"directory {directory} is not writable")
    _try_making_a_file(directory)
    free = shutil.disk_usage(directory).free
    if needed_bytes > free:
        raise NoRoomError(
            f"{directory} has {free / 1e6:.1f} MB free and this needs {needed_bytes / 1e6:.1f} MB"
        )


def _try_making_a_file(directory: Path) -> None:
    """Raise OSError if a trial file shows the disk to be read-only or failing.

    A file system that has stopped after an error may still call itself writable.
    """
    try:
        os.close(os.open(directory, os.O_TMPFILE | os.O_WRONLY))
    except OSError as error:
        if error.errno in (errno.EROFS, errno.EIO):
            raise OSError(error.errno, f"not writable: {error.strerror}", str(directory)) from None


def low_space(directory: Path, min_free_mb: float) -> str:
    """Return a warning if the directory has less than `min_free_mb` free, or else ""."""
    free_mb = shutil.disk_usage(directory).free / 1e6
    if free_mb >= min_free_mb:
        return ""
    return f"{directory} has only {free_mb:.0f} MB free"
