"""Finished files as they are now on this node's disks."""

import gzip
import hashlib
import os
import stat
import zlib
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from pixelyard.drivers.catalogue.rebuild.headers import UNREADABLE, read_fits_headers
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.archive.kept_files import UNSEEN, FileState, KeptFile
from pixelyard.protocol.array.dhs_pairing import IMAGE_ID
from pixelyard.protocol.config.system import Config

ELSEWHERE = "_elsewhere"
CHUNK_BYTES = 1 << 18


def archive_name(config: Config, path: str) -> str:
    """Return a file's name in an archive: its path below data_dir, or else below ELSEWHERE.

    In the second case its whole path is kept.
    """
    for resolve in (os.path.normpath, os.path.realpath):
        file, root = Path(resolve(path)), resolve(config.data_dir)
        if file.is_relative_to(root):
            return str(file.relative_to(root))
    return ELSEWHERE + os.path.normpath(path)


def is_dataset(config: Config, path: str) -> bool:
    """Whether it is in the DHS store, where the other array may yet complete it."""
    return path.endswith(".fits") and archive_name(config, path).startswith("dhs/")


def images_in(dataset: str) -> list[str]:
    """Return the id of each of a dataset's images, or none if it cannot be read."""
    try:
        headers = read_fits_headers(Path(dataset), frozenset([IMAGE_ID, "DHSVERS"]))
        return [str(header.values()[IMAGE_ID]) for header in headers.channels.values()]
    except UNREADABLE:
        return []


def find(config: Config, path: str) -> FileState | None:
    """Return the state of the regular file of that name, or of its gzipped form, or None.

    Raises if its disk is absent.
    """
    for name in (path, f"{path}.gz"):
        try:
            status = os.lstat(name)
        except (FileNotFoundError, NotADirectoryError):
            continue
        if stat.S_ISREG(status.st_mode):
            return FileState(name, status.st_size, status.st_mtime_ns)
    check_mounted(config, Path(path))
    check_mounted(config, Path(config.data_dir))  # to which it may have been moved
    os.stat(config.data_dir)
    return None


def as_it_is_now(config: Config, file: KeptFile) -> KeptFile | None:
    """Return the file's present state, or None. Gzipping the same content is no change."""
    state = find(config, file.path)
    if state is None:
        return None
    if state == file.state:
        return file
    now = file._replace(path=state.path, size=state.size, mtime_ns=state.mtime_ns, md5="")
    is_gzipped = state.path != file.path
    if file.size == UNSEEN and (is_gzipped or state.mtime_ns <= file.mtime_ns):
        return now
    if is_gzipped and _unzips_to(state.path, file):
        return now
    return now._replace(origin="changed")


def md5_of(path: str) -> str:
    with open(path, "rb", buffering=0) as file:
        return digest(iter(partial(file.read, CHUNK_BYTES), b""))[0]


def digest(chunks: Iterable[bytes]) -> tuple[str, int]:
    """Return the MD5 and the size. More of rclone's backends give MD5 than any other hash."""
    md5, size = hashlib.md5(usedforsecurity=False), 0
    for chunk in chunks:
        md5.update(chunk)
        size += len(chunk)
    return md5.hexdigest(), size


def unzipped_digest(path: str) -> tuple[str, int] | None:
    """Return the MD5 and size of a gzipped file's content, or None if it cannot be unzipped."""
    try:
        with gzip.open(path) as unzipped:
            return digest(iter(partial(unzipped.read, CHUNK_BYTES), b""))
    except (EOFError, zlib.error, gzip.BadGzipFile):
        return None


def _unzips_to(path: str, file: KeptFile) -> bool:
    md5, size = unzipped_digest(path) or ("", None)
    return size == file.size and file.md5 in ("", md5)
