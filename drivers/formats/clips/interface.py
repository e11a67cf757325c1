"""What every reader of a camera's recording provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from numpy.typing import NDArray

from pixelyard.imaging.camera.colour import Points
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.jobs.causes import Cause
from pixelyard.protocol.wire.messages import Stamp

VIDEO_SUFFIXES = (
    ".264", ".3gp", ".asf", ".avi", ".flv", ".h264", ".h265", ".hevc", ".m2ts", ".m4v", ".mjpeg",
    ".mjpg", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".mts", ".mxf", ".ogv", ".ts", ".webm",
    ".wmv", ".y4m",
)  # fmt: skip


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
        self.warnings: list[str] = []

    @abstractmethod
    def frames(self, threads: int = 1) -> Generator[ClipFrame, None, None]:
        """Yield every frame in order, the unreadable ones too."""
