"""What every reader of a camera's recording provides."""

import hashlib
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from pixelyard import __version__
from pixelyard.drivers.formats.text_files import open_regular
from pixelyard.imaging.camera.colour import Points
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.jobs.causes import Cause
from pixelyard.protocol.wire.messages import Stamp

VIDEO_SUFFIXES = (
    ".264", ".265", ".3g2", ".3gp", ".asf", ".avi", ".dav", ".dv", ".flv", ".h264", ".h265",
    ".hevc", ".m2ts", ".m2v", ".m4v", ".mjpeg", ".mjpg", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg",
    ".mts", ".mxf", ".ogv", ".qt", ".ts", ".vob", ".webm", ".wmv", ".y4m",
)  # fmt: skip
_DIGESTED_BYTES = 1 << 18  # at each end of a file


def digest_of(paths: Iterable[Path], *more: object, end_bytes: int = _DIGESTED_BYTES) -> str:
    """Return a short digest of files' lengths and ends, and of `more`. Copies have the same."""
    digest = hashlib.sha256(repr(more).encode())
    for path in paths:
        with open_regular(path) as file:
            size = os.fstat(file.fileno()).st_size
            digest.update(b"%d" % size)
            for offset in (0, max(size - end_bytes, 0)):
                digest.update(os.pread(file.fileno(), end_bytes, offset))
    return digest.hexdigest()[:16]


def is_video(path: Path) -> bool:
    return path.suffix.lower() in VIDEO_SUFFIXES


class UnreadableFrameError(FormatError):
    """One frame cannot be had. Those after it may be."""

    def __init__(self, cause: Cause) -> None:
        super().__init__(str(cause))
        self.cause = cause


class ClipFrame(NamedTuple):
    """A frame, `offset_s` after the first. Of `exposure`, only the shutter and gain count.

    `read` gives the pixels, valid until the next `read`, or raises UnreadableFrameError. If it is
    given points, only those pixels need be right. A frame that is not read costs little.
    """

    offset_s: float
    read: Callable[[Points | None], NDArray[Any]]
    exposure: Stamp = Stamp(0, 0.0)

    @classmethod
    def unreadable(cls, offset_s: float, cause: Cause) -> "ClipFrame":
        def read(_: Points | None) -> NoReturn:
            raise UnreadableFrameError(cause)

        return cls(offset_s, read)


class FrameRun(NamedTuple):
    """Frames that lie in one flat array, at `starts`, so that they can be summed where they are."""

    frames: list[tuple[float, Stamp]]  # each one's offset and exposure, as in a ClipFrame
    data: NDArray[Any]
    starts: NDArray[np.int64]


class Start(NamedTuple):
    """When a recording began, in seconds since 1970. `doubt` is for the user, if there is any."""

    time_s: float
    doubt: str = ""


class Clip(ABC):
    """A recording that has at least one readable frame. It holds no file open between uses.

    What the recording does not say is None, or 0 for `frame_count`. Without `has_times`, each
    frame's offset is only its number. `warnings` may grow as the frames are read.
    """

    description: Description

    def __init__(self, path: Path) -> None:
        self.path = path
        self.start: Start | None = None
        self.has_times = True
        self.frame_count = 0
        self.camera: int | None = None
        self.site = ""
        self.version = f"pixelyard {__version__}"  # of the program that recorded it
        self.rate_note = ""  # if its times are not those at which it plays
        self.warnings: list[str] = []

    @abstractmethod
    def frames(self, threads: int = 1, first: int = 0) -> Generator[ClipFrame, None, None]:
        """Yield every frame in order, the unreadable ones too, from the one numbered `first`."""

    def runs(self) -> Generator[FrameRun, None, None]:
        """Yield as many of the first frames as can be had without copying, which may be none."""
        yield from ()

    @abstractmethod
    def digest(self) -> str:
        """Return what tells this recording from others. A copy of it has the same."""
