"""A camera that plays a raw file, a folder of images or a video, looping."""

import itertools
import time
from collections.abc import Generator, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from pixelyard.drivers.cameras.interface import (
    Capture,
    FrameWriter,
    PendingFrame,
    copier,
    sleep_until,
)
from pixelyard.drivers.cameras.simulated.features import SoftFeatures
from pixelyard.drivers.formats.argus.raw_file import RawReader
from pixelyard.drivers.formats.clips.folders import is_picture
from pixelyard.drivers.formats.clips.images import ImageClip
from pixelyard.drivers.formats.clips.interface import UnreadableFrameError, is_video
from pixelyard.protocol.camera.description import NOT_BAYER, Description
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.errors import DeviceError, FormatError, explain
from pixelyard.protocol.wire.messages import Stamp

_CATCH_UP_S = 1.0
_RATE_TOLERANCE = 0.002  # lets 30 stand for 29.97
_STEP_TOLERANCE = 0.25
_NO_STAMP = Stamp(0, 0.0)


class _Played(NamedTuple):
    """One frame of a recording.

    `write_to` is None if unreadable. A video has a mean rate, and may have varied from it.
    """

    description: Description
    stamp: Stamp
    write_to: FrameWriter | None
    video_fps: float = 0.0
    has_varied: bool = False


_Loop = Generator[_Played, None, None]


class ReplayCamera(SoftFeatures):
    """A camera that plays a recording in a loop.

    Frames are stamped as they are delivered, and keep the exposure that they were taken with.

    One that cannot be read is delivered as incomplete, and so becomes a gap.
    """

    def __init__(self, config: CameraConfig) -> None:
        super().__init__(config.fps)
        self._config = config
        self._loop = _loop(Path(config.source), config.number)
        self._sequence = itertools.count()
        self._due_s = 0.0

    def open(self) -> Description:
        self._ahead = self._read()
        description = self._ahead.description
        order = self._config.bayer.upper().replace("NONE", NOT_BAYER)
        if not (order and description.format.startswith("mono")):
            order = description.order
        self._description = replace(description, order=order)
        return self.describe()

    def describe(self) -> Description:
        return replace(super().describe(), warnings=self._time_step_warnings())

    def start(self) -> None:
        self._due_s = time.monotonic()

    def get_frame(self, timeout_s: float) -> Capture | None:
        frame = self.get_pending_frame(timeout_s)
        if frame is None:
            return None
        return frame.captured_in(np.empty(self._description.shape, self._description.dtype))

    def get_pending_frame(self, timeout_s: float) -> PendingFrame | None:
        if self._config.paced and not sleep_until(self._due_s, timeout_s):
            return None
        self._due_s = max(self._due_s + 1 / self.fps, time.monotonic() - _CATCH_UP_S)
        stamp = replace(self._ahead.stamp, sequence=next(self._sequence), time_s=time.time())
        return PendingFrame(stamp, self._ahead.write_to)

    def release_frame(self) -> None:
        self._ahead = self._read()

    def stop(self) -> None:
        self._loop.close()

    def _read(self) -> _Played:
        try:
            return next(self._loop)
        except OSError as error:
            raise DeviceError(explain(error)) from None

    def _time_step_warnings(self) -> tuple[str, ...]:
        video_fps = self._ahead.video_fps
        if not video_fps:
            return ()
        if not self._config.paced:
            change = f"has {video_fps:.5g} frames/s and is played unpaced"
        elif abs(self.fps / video_fps - 1) > _RATE_TOLERANCE:
            change = f"has {video_fps:.5g} frames/s and is played at fps = {self.fps:g}"
        elif self._ahead.has_varied:
            change = f"has a variable rate and is played evenly at fps = {self.fps:g}"
        else:
            return ()
        name = Path(self._config.source).name
        return (f"{name} {change}, which changes its time step; postproc keeps a video's times",)


def _loop(path: Path, camera: int) -> _Loop:
    if path.is_dir() or is_picture(path):
        return _folder(path, camera)
    if is_video(path):
        return _video(path)
    return _raw_file(path)


def _raw_file(path: Path) -> _Loop:
    with RawReader(path) as reader:
        while True:
            stamp = None
            for stamp, write_to in _raw_frames(reader):
                yield _Played(reader.header.description, stamp, write_to)
            if stamp is None:
                raise FormatError(f"{path}: holds no whole frame")


def _raw_frames(reader: RawReader) -> Iterator[tuple[Stamp, FrameWriter | None]]:
    """Yield a raw file's frames. Unless it is gzipped, each is read only if it is wanted."""

    def read(index: int, place: NDArray[Any]) -> None:
        try:
            reader.read_frame_into(index, place)
        except OSError as error:
            raise DeviceError(explain(error)) from None

    if reader.whole_frames is None:
        yield from ((stamp, copier(pixels)) for stamp, pixels in reader.frames())
    for index in range(reader.whole_frames or 0):
        yield reader.stamp_of(index), partial(read, index)


def _video(path: Path) -> _Loop:
    from pixelyard.drivers.formats.clips.video import VideoClip  # PyAV is slow to load

    clip = VideoClip(path)
    description = Description("replay", clip.description.width, clip.description.height, "rgb8")
    has_varied = False
    while True:
        before_s = None
        with closing(clip.frames(threads=2)) as frames:
            for frame in frames:
                if before_s is not None:
                    steps = (frame.offset_s - before_s) * clip.rate_fps
                    has_varied |= abs(steps - 1) > _STEP_TOLERANCE
                before_s = frame.offset_s
                try:
                    pixels = _as_rgb8(frame.read(None))
                except UnreadableFrameError:
                    pixels = None
                yield _Played(description, _NO_STAMP, copier(pixels), clip.rate_fps, has_varied)
        if before_s is None:
            raise FormatError(f"{path}: holds no video that can be read")


def _as_rgb8(pixels: NDArray[Any]) -> NDArray[Any]:
    if pixels.dtype != np.uint8:
        pixels = (pixels >> 8).astype(np.uint8)
    if pixels.ndim == 2:
        return np.dstack([pixels] * 3)
    return pixels


def _folder(path: Path, camera: int) -> _Loop:
    clip = ImageClip(path, camera, played=True)
    description = replace(clip.description, model="replay")
    while True:
        has_frame = False
        for frame in clip.frames():
            try:
                pixels = frame.read(None)
                has_frame = True
            except UnreadableFrameError:
                pixels = None
            yield _Played(description, _NO_STAMP, copier(pixels))
        if not has_frame:
            raise DeviceError(f"{path}: none of its images can be read any more")
