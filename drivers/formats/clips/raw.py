"""A raw file as a clip."""

import hashlib
from collections.abc import Generator
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from pixelyard.drivers.formats.argus.raw_file import RawReader
from pixelyard.drivers.formats.clips.interface import Clip, ClipFrame, FrameRun, Start
from pixelyard.drivers.formats.text_files import NamedFileError

_LAST_EPOCH = 2**32 - 1
_DIGESTED_STEP = 61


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
            digest = hashlib.sha256(repr((header.fields, first[0].time_s)).encode())
            digest.update(first[1].reshape(-1)[::_DIGESTED_STEP].tobytes())
            self._digest = digest.hexdigest()[:16]
            self.frame_count = reader.whole_frames or max(header.number("frameCount"), 2)
            if reader.whole_frames is None and next(reader.frames(1), None) is None:
                self.frame_count = 1
        self.description = header.description
        self.camera = header.number("cameraNumber")
        self.site = header.fields.get("sitename", "")
        self.version = header.fields.get("programVersion", "")
        self.begin_s = begin_epoch(reader)
        self._first_s = first[0].time_s
        if 0 < self._first_s <= _LAST_EPOCH:
            self.start = Start(self._first_s)

    def frames(self, threads: int = 1, first: int = 0) -> Generator[ClipFrame, None, None]:
        count = first
        with RawReader(self.path) as reader:
            for stamp, pixels in reader.frames(first):
                count += 1
                # The reader may use its buffer again while this frame is still held.
                yield ClipFrame(stamp.time_s - self._first_s, partial(_whole, pixels.copy()), stamp)
            if warning := shortfall(reader, count):
                self.warnings.append(warning)

    def runs(self) -> Generator[FrameRun, None, None]:
        if self.description.format.startswith("yuv"):  # it has to be unpacked
            return
        with RawReader(self.path) as reader:
            for stamps, data, starts in reader.mapped_frames():
                yield FrameRun(
                    [(each.time_s - self._first_s, each) for each in stamps], data, starts
                )

    def digest(self) -> str:
        """Return a digest of the header and the first frame, which gzipping does not change."""
        return self._digest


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
