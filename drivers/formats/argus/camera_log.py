"""A camera's own plain log, as HOTM's stations have it."""

import os
import stat
import time
from collections.abc import Callable
from pathlib import Path

MAX_BYTES = 10 << 20


class CameraLog:
    """A camera's log file, which becomes `NAME.1` when it is full.

    It is opened for each entry, so that a cleaner of /tmp cannot leave it holding a deleted file.
    """

    def __init__(self, path: Path, check_disk: Callable[[Path], object] = id) -> None:
        self._path = path
        self._check_disk = check_disk

    def write(self, text: str) -> None:
        with open(self._open(os.O_APPEND), "a", errors="replace") as file:
            file.write(f"{time.time():.3f} {text}\n")
            full = file.tell() > MAX_BYTES
        if full:
            os.replace(self._path, f"{self._path}.1")

    def clear(self) -> None:
        with open(self._open(0), "w") as file:
            file.truncate()

    def _open(self, flags: int) -> int:
        self._check_disk(self._path)
        self._path.parent.mkdir(parents=True, exist_ok=True)
        # Anyone can plant a link or a FIFO in /tmp.
        flags |= os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW | os.O_NONBLOCK
        descriptor = os.open(self._path, flags, 0o644)
        found = os.fstat(descriptor)
        if not stat.S_ISREG(found.st_mode) or found.st_nlink > 1:
            os.close(descriptor)
            raise OSError(0, "not a plain file of its own", str(self._path))
        return descriptor
