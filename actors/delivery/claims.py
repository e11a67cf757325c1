"""What an instrument's deliveries have claimed, so that they keep out of each other's way."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class Claims:
    """The names that are about to be given, and the space that running jobs still need.

    Any thread may call it, and none holds its lock while asking a disk.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._names: set[Path] = set()
        self._space: dict[str, tuple[int, int]] = {}  # a device and bytes, by job

    @contextmanager
    def names(self, paths: list[Path]) -> Iterator[bool]:
        """Reserve file names for the length of the block, and yield whether they are all free."""
        with self._lock:
            is_ours = self._names.isdisjoint(paths)
            if is_ours:
                self._names.update(paths)
        try:
            yield is_ours and not any(map(os.path.lexists, paths))
        finally:
            if is_ours:
                with self._lock:
                    self._names.difference_update(paths)

    def claim_space(self, job_id: str, device: int, size: int) -> None:
        """Record that a job still needs `size` bytes on a device, in place of its last claim."""
        self._space[job_id] = device, size

    def release_space(self, job_id: str) -> None:
        self._space.pop(job_id, None)

    def space_claimed(self, directory: Path) -> int:
        """Return the bytes that running jobs have claimed on this directory's disk."""
        try:
            device = directory.stat().st_dev
        except OSError:
            return 0
        return sum(size for each, size in self._space.copy().values() if each == device)
