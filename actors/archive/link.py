"""The link to one archive, which proves where it leads before anything relies on it."""

import errno
import hashlib
import os
import posixpath
import secrets
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from pixelyard.drivers.archive.local_files import archive_name
from pixelyard.drivers.archive.rclone import Rclone, RcloneError
from pixelyard.drivers.archive.territory import Territory, is_data_dir
from pixelyard.drivers.storage.mounts import absent_mounts, check_mounted, check_not_beneath_absent
from pixelyard.protocol.archive.config import STAGING, UploadConfig
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import PixelyardError, explain

MAX_LINK_DOUBLINGS = 3

StartRclone = Callable[[UploadConfig], Rclone]


class SameFileError(PixelyardError):
    """What the archive has, or would have, under a file's name is that file itself."""


class ArchiveLink:
    """Owns a run of rclone, and the waits between tries while the archive cannot be reached.

    One thread opens and closes it. Any other may prove a file apart, or interrupt it.
    """

    def __init__(self, config: Config, upload: UploadConfig, start_rclone: StartRclone) -> None:
        self.upload = upload
        self.fault = ""  # why the latest try failed
        self.retry_at_s = 0.0  # by the host's uptime
        self.is_interrupted = False
        sender = f"{socket.gethostname()} {config.name} {config.here} {config.data_dir}"
        self.staging = f"{STAGING}/{_short_hash(sender)}"
        self._mark = f"from-{_short_hash(f'{sender} {upload.key}')}"
        self._config = config
        self._start_rclone = start_rclone
        self._far: Rclone | None = None
        self._failures = 0
        self._folders_apart: set[str] = set()
        self._proving = threading.Lock()

    @property
    def is_open(self) -> bool:
        return self._far is not None

    def open(self) -> Rclone:
        """Connect if need be. Raises if the archive cannot be reached, or its disk is absent."""
        if self.upload.is_local:
            check_mounted(self._config, Path(self.upload.to))
        far, is_new = self._far, self._far is None
        if far is None:
            far = self._far = self._start_rclone(self.upload)
            far.connect()
        if far.local_root:
            check_mounted(self._config, far.local_root)
            if is_data_dir(self._config, far.local_root):
                raise RcloneError("it is within data_dir")
        if is_new or absent_mounts(self._config):
            self.leave_mark(far)
        return far

    def leave_mark(self, far: Rclone) -> None:
        """Mark the place as an archive. Raises if that fails, or lands where a disk should be.

        A server on this host shows nothing of where it writes, except by what appears there.
        """
        _make(far, f"{STAGING}/{self._mark}")
        if absent_mounts(self._config):
            check_not_beneath_absent(self._config, far.stored_names(self._mark))

    def prove_apart(self, far: Rclone, path: str) -> None:
        """Raise SameFileError unless the file's place in the archive is another than its own."""
        name = archive_name(self._config, path)
        with suppress(FileNotFoundError, NotADirectoryError):
            if far.local_root and os.path.samefile(path, far.local_root / name):
                raise SameFileError(path)
        folder, far_folder = os.path.dirname(path), posixpath.dirname(name)
        with self._proving:
            if folder not in self._folders_apart:
                if self._is_one_folder(far, folder, far_folder):
                    raise SameFileError(path)
                self._folders_apart.add(folder)

    def forget_proofs(self) -> None:
        self._folders_apart.clear()

    def note_success(self) -> None:
        self.fault, self._failures = "", 0

    def note_failure(self, error: Exception, uptime_s: float) -> None:
        """Close the link, and put off the next try for longer than the last."""
        self.close()
        self.fault = explain(error)
        doublings = min(self._failures, MAX_LINK_DOUBLINGS)
        self.retry_at_s = uptime_s + self.upload.retry_s * 2**doublings
        self._failures += 1

    def interrupt(self) -> None:
        """Make the calls that are under way fail."""
        self.is_interrupted = True
        far = self._far
        if far:
            far.kill()

    def close(self) -> None:
        far, self._far = self._far, None
        self.forget_proofs()
        if far:
            far.close()

    def _is_one_folder(self, far: Rclone, folder: str, far_folder: str) -> bool:
        """Whether what is made in one shows in the other.

        Both ways are tried: a server may answer from a cache, and a union writes to only one of
        the places that it reads. An object store may keep whatever it was ever sent, so it is
        written to only if an archive's mark has shown up around the folder.
        """
        if _shows_there(far, folder, far_folder):
            return True
        if far.is_object_store and not Territory(self._config).archive_of(Path(folder)):
            return False
        return _shows_here(far, folder, far_folder)


def _shows_there(far: Rclone, folder: str, far_folder: str) -> bool:
    probe = Path(folder, _probe_name())
    try:
        probe.touch()
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EACCES):
            return False  # such files need sending, and the other way is still tried
        raise
    try:
        return far.find(posixpath.join(far_folder, probe.name)) is not None
    finally:
        probe.unlink(missing_ok=True)


def _shows_here(far: Rclone, folder: str, far_folder: str) -> bool:
    name = _probe_name()
    probe = posixpath.join(far_folder, name)
    _make(far, probe)
    try:
        return os.path.lexists(Path(folder, name))
    finally:
        with suppress(RcloneError):
            if far.is_object_store:
                far.delete(probe)
            else:
                far.remove_folder(probe)


def _make(far: Rclone, name: str) -> None:
    """Make something empty: a folder, which no server puts off writing, if there are folders."""
    if far.is_object_store:
        far.store_empty(name)
    else:
        far.make_folder(name)


def _probe_name() -> str:
    return f"{STAGING}-{secrets.token_hex(8)}"


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]
