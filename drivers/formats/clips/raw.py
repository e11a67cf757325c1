"""A raw file as a clip."""

from collections.abc import Generator
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from pixelyard.drivers.formats.argus.raw_file import RawReader
from pixelyard.drivers.formats.clips.interface import Clip, ClipFrame, Start
from pixelyard.drivers.formats.text_files import NamedFileError

_LAST_EPOCH = 2**32 - 1


class RawClip(Clip):
    """A raw file as a clip.

    Its frames keep their shutter and gain. `begin_s` is when the collection was due.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with RawReader(path) as reader:
            first = next(reader.frames(), None)
            if first is None:
                raise NamedFileError(f"{path}: holds no whole frame")
            header = reader.header
            self.frame_count = reader.whole_frames or header.number("frameCount")
        self.description = header.description
        self.camera = header.number("cameraNumber")
        self.site = header.fields.get("sitename", "")
        self.begin_s = begin_epoch(reader)
        self._first_s = first[0].time_s
        if 0 < self._first_s <= _LAST_EPOCH:
            self.start = Start(self._first_s)

    def frames(self, threads: int = 1) -> Generator[ClipFrame, None, None]:
        count = 0
        with RawReader(self.path) as reader:
            for stamp, pixels in reader.frames():
                count += 1
                # The reader may use its buffer again while this frame is still held.
                yield ClipFrame(stamp.time_s - self._first_s, partial(_whole, pixels.copy()), stamp)
            if warning := shortfall(reader, count):
                self.warnings.append(warning)


def _whole(pixels: NDArray[Any], _: object) -> NDArray[Any]:
    return pixels


def begin_epoch(reader: RawReader) -> int:
    """Return when the collection was due, or 0 if the header is damaged."""
    epoch = reader.header.number("begin")
    if epoch > _LAST_EPOCH:
        return 0
    return epoch


def shortfall(reader: RawReader, frames: int) -> str:
    """Return a warning if the file ended early, and otherwise an empty string."""
    promised = reader.header.number("frameCount")
    warning = f"has {frames} of {promised} frames"
    if reader.cut_short:
        return f"{warning}, then part of one"
    if frames < promised:
        return warning
    return ""
