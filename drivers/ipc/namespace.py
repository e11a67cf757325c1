"""Owning a system's name, and with it the POSIX IPC objects that carry that name."""

import errno
import fcntl
import grp
import mmap
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import posix_ipc
import sysv_ipc

from pixelyard.protocol.errors import ConfigError
from pixelyard.protocol.wire.queue_wire import ipc_name

MODE = 0o660
LEGACY_KEYS = (0x100, 0x200, 0x300)  # plus the camera number: header, frame, description
SHM_DIR = Path("/dev/shm")
_CACHE_LINE_BYTES = 64


def share(descriptor: int, group: str) -> None:
    """Open an IPC object to `group`, whatever the umask is."""
    os.fchmod(descriptor, MODE)
    if group:
        try:
            os.fchown(descriptor, -1, grp.getgrnam(group).gr_gid)
        except PermissionError:
            raise ConfigError(f"group: this user is not a member of {group}") from None


def aligned(size: int) -> int:
    """Round a size in bytes up to whole cache lines."""
    return (size + _CACHE_LINE_BYTES - 1) // _CACHE_LINE_BYTES * _CACHE_LINE_BYTES


def create_segment(name: str, size: int, group: str) -> mmap.mmap:
    """Make a new segment. Its memory is reserved now, so that using it cannot raise SIGBUS."""
    remove_segment(name)
    segment = posix_ipc.SharedMemory(name, posix_ipc.O_CREX, MODE)
    try:
        share(segment.fd, group)
        os.posix_fallocate(segment.fd, 0, size)
        return mmap.mmap(segment.fd, size)
    except OSError as error:
        segment.unlink()
        if error.errno != errno.ENOSPC:
            raise
        raise ConfigError(
            f"{SHM_DIR} has no room for {size / 1e6:.0f} MB; enlarge it or lower pool_slots"
        ) from None
    finally:
        segment.close_fd()


def remove_segment(name: str) -> None:
    with suppress(posix_ipc.ExistentialError):
        posix_ipc.unlink_shared_memory(name)


def remove_legacy_segments(camera: int) -> None:
    for key in LEGACY_KEYS:
        with suppress(sysv_ipc.ExistentialError, sysv_ipc.PermissionsError):
            segment = sysv_ipc.SharedMemory(key + camera)
            segment.detach()
            segment.remove()


def sweep(name: str, *parts: str) -> None:
    """Remove the segments and semaphores below a name."""
    stem = ipc_name(name, *parts)[1:]
    for path in [*SHM_DIR.glob(f"{stem}.*"), *SHM_DIR.glob(f"sem.{stem}.*")]:
        path.unlink(missing_ok=True)


class NameClaim:
    """Owns the lock file that holds a name against a second copy. One thread uses it."""

    def __init__(self, name: str, what: str) -> None:
        self._name = name
        self._what = what or f"a pixelyard named {name}"
        self._path = SHM_DIR / ipc_name(name)[1:]
        self._descriptor = self._lock()

    def renew(self) -> None:
        """Make the lock file again if it has been removed, as logind does at a logout."""
        if self._is_held():
            return
        with suppress(OSError, ConfigError):  # the next call tries again
            removed, self._descriptor = self._descriptor, self._lock()
            os.close(removed)

    def release(self) -> None:
        """Give up the name, and remove its IPC objects unless another copy has taken it."""
        self.renew()
        if self._is_held():
            _clear(self._name)
            self._path.unlink(missing_ok=True)
        os.close(self._descriptor)

    def _is_held(self) -> bool:
        return os.fstat(self._descriptor).st_nlink > 0

    def _lock(self) -> int:
        while True:
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, MODE)
            with ExitStack() as on_failure:
                on_failure.callback(os.close, descriptor)
                try:
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    owner = os.read(descriptor, 20).decode(errors="replace")
                    raise ConfigError(f"{self._what} is already running (pid {owner})") from None
                if not os.fstat(descriptor).st_nlink:
                    continue  # the last owner removed it between our open and our lock
                os.ftruncate(descriptor, 0)
                os.write(descriptor, str(os.getpid()).encode())
                on_failure.pop_all()
                return descriptor


@contextmanager
def claimed(name: str, what: str = "") -> Iterator[NameClaim]:
    """Hold a name against a second copy. What a killed owner left behind is removed."""
    claim = NameClaim(name, what)
    try:
        _clear(name)
        yield claim
    finally:
        claim.release()


def _clear(name: str) -> None:
    sweep(name)
    with suppress(posix_ipc.ExistentialError):
        posix_ipc.unlink_message_queue(ipc_name(name, "commands"))
