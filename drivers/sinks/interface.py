"""What a file format provides. To add one, subclass one of these and name it in `registry`."""

import errno
import fcntl
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, ClassVar, Generic, TypeVar

from numpy.typing import NDArray

from pixelyard.drivers.storage.durable import PART, remove_if_possible
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Collection, CollectionKind
from pixelyard.protocol.camera.names import ARGUS_NAME
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.jobs.outputs import CameraHeader, CollectionSpec
from pixelyard.protocol.wire.messages import Stamp

Item = TypeVar("Item")
CameraFrame = tuple[Stamp, NDArray[Any]]
Checkpoint = Callable[[], object]


@dataclass(frozen=True)
class Survivors:
    """What a working file still held when it was reopened."""

    last_time_s: float = 0.0  # of the last good item
    damaged: dict[int, float] = field(default_factory=dict)  # the likely time of each unusable item
    is_unreadable: bool = False  # so not even the number of its items is known


class Sink(ABC, Generic[Item]):
    """A writer that turns items into files of one format. Its working file, if any, is `part`.

    One thread calls it at a time, and every failure of the disk is an OSError. It picks no names,
    and knows nothing of gaps, the journal or rescue.
    """

    part_suffix: ClassVar[str] = PART
    needs_part: ClassVar[bool] = True  # else what it holds is in memory

    def __init__(self, part: Path) -> None:
        self.part = part
        self.count = 0

    def create(self) -> None:
        """Make the working file, but never over one that exists."""

    def reopen(self) -> Survivors:
        """Take over the working file of an earlier process, and set `count`."""
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(self.part))

    @abstractmethod
    def write(self, items: list[Item]) -> None:
        """Add these. If it raises, `count` says how many there are."""

    def checkpoint(self) -> Checkpoint:
        """Return work for another thread, which makes the items so far survive a power cut."""
        return lambda: None

    @abstractmethod
    def names(self, attempt: int) -> list[str]:
        """Return the final files' names. Attempts count from 0, and no two give the same name."""

    def complete_in_place(self) -> bool:
        """Turn the working file into the one final file, if this format can."""
        return False

    @abstractmethod
    def export(self, index: int, name: str, path: Path) -> None:
        """Write the final file at `index` of `names` to `path`. The working file is only read."""

    def count_in(self, path: Path) -> int:
        """Return the number of items in a file that has just been completed or exported."""
        return self.count

    def close(self) -> None:
        """Let go of open files and of memory."""

    def remove(self) -> None:
        """Close, and delete the working file."""
        self.close()
        remove_if_possible(self.part)


class CollectionSink(Sink[CameraFrame]):
    """A format for one `kind` of collection. `suffix` chooses among those of a kind."""

    kind: ClassVar[CollectionKind]
    suffix: ClassVar[str] = ""

    def __init__(self, spec: CollectionSpec, part: Path) -> None:
        super().__init__(part)
        self.collection = spec.collection
        self.description = spec.description

    @classmethod
    def missing_library(cls) -> str:
        """Return what to install, if this host cannot write the format."""
        return ""

    @classmethod
    def check(cls, collection: Collection) -> None:
        """Raise CommandError if this format cannot hold the collection."""
        if missing := cls.missing_library():
            raise CommandError(missing)

    @classmethod
    @abstractmethod
    def bytes_needed(cls, collection: Collection, description: Description, frames: int) -> int:
        """Return the disk space that so many frames will take."""

    @classmethod
    def read_header(cls, path: Path, file: BinaryIO, size: int | None) -> CameraHeader | None:
        """Return what a rebuild can learn from a final file, or None if it is of another format.

        `file` has been unzipped if need be, and then its `size` is not known. This default goes by
        an Argus name, so it finds the turns of a series, without their frame counts.
        """
        argus = ARGUS_NAME.fullmatch(path.name.removesuffix(".gz"))
        if not (cls.suffix and argus and argus["ending"].endswith(cls.suffix)):
            return None
        return CameraHeader(cls.kind, int(argus["camera"]), float(argus["epoch"]), 0, 0)

    def names(self, attempt: int) -> list[str]:
        name = Path(self.collection.path)
        if attempt:
            name = name.with_stem(f"{name.stem}_{attempt + 1}")
        return [name.name]

    def gaps_stem(self, attempt: int) -> str:
        """Return the name that a gaps file is put beside."""
        return self.names(attempt)[0]


def open_working_file(path: Path, flags: int) -> int:
    """Open and lock a working file, and return its descriptor.

    The lock keeps a write that has hung from landing in the file's next use.
    """
    descriptor = os.open(path, flags | os.O_NOFOLLOW, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise OSError(errno.EBUSY, "an earlier write has not returned", str(path)) from None
    except OSError:  # this file system has no locks
        pass
    return descriptor
