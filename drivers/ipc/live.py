"""The live stream: the latest images of one instrument, in POSIX shared memory.

The writer never waits for a reader. docs/reference/interfaces.md gives the layout.
"""

import json
import math
import mmap
import os
import struct
import threading
import time
from contextlib import suppress
from typing import Any

import numpy as np
import posix_ipc
from numpy.typing import NDArray

from pixelyard.drivers.ipc.audience import has_had_reader
from pixelyard.drivers.ipc.namespace import (
    MODE,
    SHM_DIR,
    aligned,
    create_segment,
    remove_segment,
    share,
)
from pixelyard.drivers.ipc.renewal import keep_renewed
from pixelyard.protocol.errors import ConfigError, FormatError
from pixelyard.protocol.wire.queue_wire import ipc_name

MAGIC = b"PXYLIVE\0"
VERSION = 1
SLOTS = 3
FOLLOWED_SLOTS = 16  # for readers that want every image
_POLL_S = 0.004
_WATCHED_FOR_S = 1.5  # after the last sign of a reader
_UNWATCHED_EVERY_S = 2.0
HEADER_BYTES = 64
INFO_BYTES = 65536
_HEADER = struct.Struct("<8sIIQ")  # magic, version, slots, bytes in a slot; then the count
_COUNT_AT = _HEADER.size  # of the images published so far
_IDENTITY_AT = _COUNT_AT + 8  # the same in a segment that goes on from a removed one
# A slot starts with its image's count, then the length of the JSON description, then that.
_LENGTH_AT = 8
_TEXT_AT = 16


def _word(memory: mmap.mmap, offset: int) -> NDArray[np.uint64]:
    """Return a view of an aligned 64-bit word, which is read and written whole."""
    return np.frombuffer(memory, np.uint64, 1, offset)


class LiveWriter:
    """Owns a stream's segment and semaphore. One thread publishes, and any may renew.

    A slot's count is zero while it is being written, so a reader can tell a torn image.
    """

    def __init__(
        self,
        system: str,
        instrument: str,
        image_bytes: int,
        group: str = "",
        followed: bool = False,
    ) -> None:
        self._slots = FOLLOWED_SLOTS if followed else SLOTS
        self.image_bytes = image_bytes
        self._name = ipc_name(system, instrument, "live")
        self._slot_bytes = INFO_BYTES + aligned(image_bytes)
        self._group = group
        self._segment_path = SHM_DIR / self._name[1:]
        self._semaphore_path = SHM_DIR / f"sem.{self._name[1:]}"
        self._lock = threading.Lock()
        self._is_closed = False
        self._remove()
        self._semaphore = self._create_semaphore()
        self._memory = self._new_segment(HEADER_BYTES + self._slots * self._slot_bytes)
        self._watched_s = self._published_s = -math.inf
        _HEADER.pack_into(self._memory, 0, MAGIC, VERSION, self._slots, self._slot_bytes)
        _word(self._memory, _IDENTITY_AT)[0] = time.monotonic_ns()
        self.count = 0
        keep_renewed(self._name, self)

    def publish(self, image: NDArray[Any], info: dict[str, Any]) -> None:
        """Overwrite the oldest image. An `info` that is too long to fit is left out."""
        basics = {"dtype": image.dtype.str, "shape": image.shape}
        text = json.dumps(info | basics).encode()
        if len(text) > INFO_BYTES - _TEXT_AT:
            text = json.dumps(basics).encode()
        if self._slots == FOLLOWED_SLOTS:  # its readers cannot wait for the regular renewal
            self.renew()
        with self._lock:
            self._write_slot(image, text)

    def is_due(self) -> bool:
        """Whether to publish the next image: each for a reader, or else one now and then."""
        with self._lock:
            if self._file.closed:
                return False
            now_s = time.monotonic()
            if self._semaphore.value == 0 or has_had_reader(self._file.fileno()):
                self._watched_s = now_s
            is_watched = now_s - self._watched_s < _WATCHED_FOR_S
            return is_watched or now_s - self._published_s > _UNWATCHED_EVERY_S

    def renew(self) -> None:
        """Make the segment and the semaphore again, as they were, if they have been removed."""
        with self._lock, suppress(OSError, ConfigError, posix_ipc.Error):  # the next call retries
            if self._is_closed:
                return
            if not self._semaphore_path.exists():
                removed, self._semaphore = self._semaphore, self._create_semaphore()
                removed.close()
            if not self._segment_path.exists():
                self._copy_to_new_segment()

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            self._semaphore.close()
            self._file.close()
            self._remove()

    def _write_slot(self, image: NDArray[Any], text: bytes) -> None:
        start = HEADER_BYTES + self.count % self._slots * self._slot_bytes
        self.count += 1
        self._published_s = time.monotonic()
        _word(self._memory, start)[0] = 0
        struct.pack_into(f"<Q{len(text)}s", self._memory, start + _LENGTH_AT, len(text), text)
        pixels = np.frombuffer(self._memory, image.dtype, image.size, start + INFO_BYTES)
        pixels.reshape(image.shape)[...] = image
        _word(self._memory, start)[0] = self.count
        _word(self._memory, _COUNT_AT)[0] = self.count
        if self._semaphore.value == 0:
            self._semaphore.release()

    def _new_segment(self, size: int) -> mmap.mmap:
        """Make the segment, and map it through the one descriptor that `is_due` asks about."""
        create_segment(self._name, size, self._group).close()
        self._file = open(self._segment_path, "r+b", buffering=0)  # noqa: SIM115
        return mmap.mmap(self._file.fileno(), size)

    def _create_semaphore(self) -> posix_ipc.Semaphore:
        semaphore = posix_ipc.Semaphore(self._name, posix_ipc.O_CREX, MODE)
        with open(self._semaphore_path, "rb") as file:
            share(file.fileno(), self._group)
        return semaphore

    def _copy_to_new_segment(self) -> None:
        """Move the stream to a new segment.

        It goes by way of private memory, so that /dev/shm need not have room for both.
        """
        private = mmap.mmap(-1, len(self._memory))
        private.write(self._memory)
        self._memory = private
        _word(private, _COUNT_AT)[0] = 0  # readers must find nothing until the copy is whole
        self._file.close()
        segment = self._new_segment(len(private))
        segment.write(private)
        _word(segment, _COUNT_AT)[0] = self.count
        self._memory = segment

    def _remove(self) -> None:
        remove_segment(self._name)
        with suppress(posix_ipc.ExistentialError):
            posix_ipc.unlink_semaphore(self._name)


class LiveReader:
    """Follows a stream across restarts of its writer, and never returns a torn image."""

    def __init__(self, system: str, instrument: str) -> None:
        self._path = SHM_DIR / ipc_name(system, instrument, "live")[1:]
        self._memory: mmap.mmap | None = None
        self._inode = self._identity = self._seen = 0
        self._has_place = False  # whether there is a place in the stream to go on from

    def skip(self) -> None:
        """Pass over every image so far."""
        self.read()
        self._has_place = True

    @property
    def place(self) -> tuple[int, int]:
        """The stream's identity, and the count of the last image read."""
        return self._identity, self._seen

    def go_on_from(self, identity: int, count: int) -> None:
        """Take up another reader's `place`."""
        self._identity, self._seen = identity, count
        self._has_place = True

    def follow(self, timeout_s: float) -> tuple[NDArray[Any], dict[str, Any]] | None:
        """Wait for the image after the last one read, or the oldest that is left."""
        deadline_s = time.monotonic() + timeout_s
        found = self.read(in_order=self._has_place)
        while found is None and time.monotonic() < deadline_s:
            time.sleep(_POLL_S)
            found = self.read(in_order=self._has_place)
        if found is not None:
            self._has_place = True
        return found

    def read(self, in_order: bool = False) -> tuple[NDArray[Any], dict[str, Any]] | None:
        """Copy the latest image and its description, or return None if there is nothing new."""
        memory = self._attached()
        if not in_order:
            self._memory = None  # a mapping that is kept would ask for every image
        if memory is None:
            return None
        magic, version, slots, slot_bytes = _HEADER.unpack_from(memory)
        count = int(_word(memory, _COUNT_AT)[0])
        if count == 0:
            return None
        identity = int(_word(memory, _IDENTITY_AT)[0]) or self._inode
        if identity != self._identity:
            self._identity, self._seen = identity, 0
        if count == self._seen:
            return None
        if (magic, version) != (MAGIC, VERSION):
            raise FormatError(f"{self._path} is not a live stream of version {VERSION}")
        if in_order:
            oldest_safe = count - slots + 2  # the one before it is the next to be overwritten
            count = max(self._seen + 1, oldest_safe)
        start = HEADER_BYTES + (count - 1) % slots * slot_bytes
        length = min(int(_word(memory, start + _LENGTH_AT)[0]), INFO_BYTES)
        text = memory[start + _TEXT_AT : start + _TEXT_AT + length]
        if _word(memory, start)[0] != count:
            return None
        info = json.loads(text)
        image = np.ndarray(info["shape"], info["dtype"], memory, start + INFO_BYTES).copy()
        if _word(memory, start)[0] != count:  # the writer came round again while we copied
            return None
        self._seen = count
        return image, info | {"count": count}

    def _attached(self) -> mmap.mmap | None:
        try:
            with open(self._path, "rb") as file:
                found = os.fstat(file.fileno())
                if found.st_size and (self._memory is None or found.st_ino != self._inode):
                    self._memory = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)
                    self._inode = found.st_ino
        except FileNotFoundError:
            self._memory = None
        return self._memory
