"""Putting one file in an archive, whole and verified or not at all."""

import secrets
from collections.abc import Collection
from contextlib import suppress

from pixelyard.drivers.archive.rclone import Rclone, RcloneError
from pixelyard.protocol.errors import PixelyardError
from pixelyard.protocol.kept_files import KeptFile


class ConflictError(PixelyardError):
    """The archive has a different file of that name."""


def transfer(
    far: Rclone, file: KeptFile, name: str, staging: str, own_versions: Collection[str] = ()
) -> None:
    """Return only once `name` has the content `file.md5`. It gets that name after it is verified.

    A file that is already there gives way only if its MD5 is one of `own_versions`.
    """
    size_there = far.size_of(name)
    if size_there is not None:
        md5_there = ""
        if size_there == file.size or own_versions:
            md5_there = far.md5_of(name, size_there)
        if md5_there == file.md5:
            return
        if md5_there not in own_versions:
            raise ConflictError(name)
    staged = f"{staging}/{secrets.token_hex(8)}"
    try:
        far.send(file.path, staged, file.size)
        if far.md5_of(staged, file.size) != file.md5:
            raise RcloneError("what arrived differs from the file")
        far.rename(staged, name, file.size, may_replace=size_there is not None)
        if far.size_of(staged) is not None:
            raise RcloneError("another file took its name meanwhile")
    except (RcloneError, OSError):
        with suppress(RcloneError):
            far.delete(staged)
        raise
