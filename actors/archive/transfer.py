"""Putting one file in an archive, whole and verified or not at all."""

import secrets
from collections.abc import Collection
from contextlib import suppress
from pathlib import PurePath

from pixelyard.drivers.archive.rclone import FarFile, Rclone, RcloneError
from pixelyard.protocol.archive.kept_files import KeptFile
from pixelyard.protocol.errors import PixelyardError

_SAME_TIME_S = 1.0  # some stores keep only whole seconds


class ConflictError(PixelyardError):
    """The archive has a different file of that name."""


def transfer(
    far: Rclone, file: KeptFile, name: str, staging: str, own_versions: Collection[str] = ()
) -> FarFile:
    """Send a file unless it is there, and return its copy once that has the content `file.md5`.

    A file that is already there gives way only if its MD5 is one of `own_versions`.
    """
    there = far.find(name)
    if there is not None:
        md5_there = ""
        if there.size == file.size or own_versions:
            md5_there = _md5_of(far, name, file, there.size)
        if md5_there == file.md5:
            return there
        if md5_there not in own_versions:
            raise ConflictError(name)
    if far.is_object_store:
        far.store(file.path, name, may_replace=there is not None)
        _check(far, name, file)
    else:
        _stage_and_rename(far, file, name, staging, may_replace=there is not None)
    return _found(far.find(name))


def _stage_and_rename(
    far: Rclone, file: KeptFile, name: str, staging: str, may_replace: bool
) -> None:
    """Give the copy its name only once it is verified."""
    suffix = PurePath(name).suffix[:16]  # some servers keep the content type that it implies
    staged = f"{staging}/{secrets.token_hex(8)}{suffix}"
    try:
        far.send(file.path, staged)
        _check(far, staged, file)
        far.rename(staged, name, file.size, may_replace)
        if far.find(staged) is not None:
            raise RcloneError("another file took its name meanwhile")
    except (RcloneError, OSError):
        with suppress(RcloneError):
            far.delete(staged)
        raise


def _check(far: Rclone, name: str, file: KeptFile) -> None:
    if _md5_of(far, name, file, file.size) != file.md5:
        raise RcloneError("what arrived differs from the file")


def _md5_of(far: Rclone, name: str, file: KeptFile, size: int) -> str:
    """Return the MD5 of what is there: as the far end gives it, or else by reading it back.

    Cold storage cannot be read back. But an object store checks what it is sent, so an object with
    the size and time of `file`, which rclone stores with it, is that file.
    """
    there = _found(far.find_with_md5(name, size))
    if there.md5:
        return there.md5
    is_same_time = abs(there.mtime_s - file.mtime_ns / 1e9) < _SAME_TIME_S
    if far.is_object_store and there.size == file.size and is_same_time:
        return file.md5
    return far.read_md5(name, there.size)


def _found(there: FarFile | None) -> FarFile:
    if there is None:
        raise RcloneError("its copy has vanished")
    return there
