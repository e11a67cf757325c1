"""Whether any other program reads a shared segment. Readers need do nothing to be noticed."""

import fcntl
import os
import signal


def has_had_reader(descriptor: int) -> bool:
    """Whether the file is open elsewhere, or has been read or mapped since the last call.

    The caller must have opened it only once. Where Linux cannot say, the answer is yes.
    """
    try:
        return _was_accessed(descriptor) or _is_open_elsewhere(descriptor)
    except OSError:
        return True


def _was_accessed(descriptor: int) -> bool:
    found = os.fstat(descriptor)
    if found.st_atime_ns:
        os.utime(descriptor, ns=(0, found.st_mtime_ns))
        return True
    return bool(os.fstatvfs(descriptor).f_flag & os.ST_NOATIME)


def _is_open_elsewhere(descriptor: int) -> bool:
    """Try for a write lease, which only a file's sole user gets. A mapping counts as a user."""
    # Whoever opens the file meanwhile sends a signal. SIGURG, unlike the default, is ignored.
    fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
    try:
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_WRLCK)
    except BlockingIOError:
        return True
    fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    return False
