"""A video file as a clip. Importing this loads PyAV."""

import re
from collections.abc import Generator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, cast

import av
import numpy as np
from av.video.reformatter import VideoReformatter
from numpy.typing import NDArray

from pixelyard.drivers.formats.clips.dates import capture_fps, container_start, read_argus_name
from pixelyard.drivers.formats.clips.decoding import decode, has_timestamps, open_stream
from pixelyard.drivers.formats.clips.interface import Clip, ClipFrame, Start, digest_of
from pixelyard.drivers.formats.text_files import NamedFileError
from pixelyard.imaging.camera.colour import Points
from pixelyard.imaging.camera.yuv import Orientation, YuvCoding, YuvConverter
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.config.system import PixelFormat
from pixelyard.protocol.jobs.causes import Cause, CauseKind

_UNDECODABLE = Cause(CauseKind.DAMAGED, "the frame cannot be decoded")
_RESIZED = Cause(CauseKind.FORMAT_CHANGED, "the frame has another size or depth")
_PLANAR_YUV = re.compile(r"yuv[ja]?(4\d\d)p(?:\d+le)?")
_CHROMA_SHIFTS = {
    "444": (0, 0), "440": (0, 1), "422": (1, 0), "420": (1, 1), "411": (2, 0), "410": (2, 2),
}  # fmt: skip
# The shares of red and blue in Y, by ITU-T H.273's number. As in FFmpeg, any other is BT.601.
_SHARES = {1: (0.2126, 0.0722), 4: (0.30, 0.11), 7: (0.212, 0.087), 9: (0.2627, 0.0593)}
_BT601 = (0.299, 0.114)
_FULL_RANGE = 2
_FFMPEG_FORMATS = {"mono8": "gray", "mono16": "gray16le", "rgb8": "rgb24", "rgb16": "rgb48le"}
_NAME_TOLERANCE_S = 2.0


class VideoClip(Clip):
    """A video file as a clip.

    Frames are grey or RGB at full scale, in 16 bits if they have more than 8, and upright.
    `rate_fps` is the mean rate at which they were taken, or 0. Times are those of the scene, even
    in slow motion.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with open_stream(path) as (container, stream):
            self.start = container_start(container.metadata, stream.metadata)
            self.has_times = has_timestamps(container)
            self.frame_count = stream.frames
            self.rate_fps = float(stream.average_rate or 0) if self.has_times else 0.0
            taken_fps = capture_fps(container.metadata, self.rate_fps)
            ticks_s = float((stream.duration or 0) * (stream.time_base or 0))
            playing_s = ticks_s or (container.duration or 0) / av.time_base
        self._time_scale = 1.0
        if taken_fps:
            self.rate_note = (
                f"it plays at {self.rate_fps:.4g} frames/s, and was taken at {taken_fps:g}"
            )
            self._time_scale, self.rate_fps = self.rate_fps / taken_fps, taken_fps
        self.duration_s = playing_s * self._time_scale
        self._read_name()
        with closing(decode(path, 1)) as frames:
            first = next((frame for _, frame in frames if frame is not None), None)
        if first is None:
            raise NamedFileError(f"{path}: holds no video that can be read")
        self._form = _form_of(first)
        self._orientation = _orientation_of(first)
        width, height, pixel_format = self._form
        stored = Description("video", width, height, pixel_format)
        if self._orientation.transposes:
            width, height = height, width
        self.description = Description("video", width, height, pixel_format)
        self._stored = np.zeros(stored.shape, stored.dtype)
        self._sparse = np.zeros(self.description.shape, stored.dtype)
        self._converters: dict[tuple[str, int, int], YuvConverter | None] = {}
        self._reformatter = VideoReformatter()

    def frames(self, threads: int = 1, first: int = 0) -> Generator[ClipFrame, None, None]:
        first_s = 0.0
        with closing(decode(self.path, threads)) as frames:
            for number, (time_s, frame) in enumerate(frames):
                if not number:
                    first_s = time_s
                if number >= first:
                    yield self._clip_frame((time_s - first_s) * self._time_scale, frame)

    def digest(self) -> str:
        return digest_of([self.path])

    def _clip_frame(self, offset_s: float, frame: av.VideoFrame | None) -> ClipFrame:
        if frame is None:
            return ClipFrame.unreadable(offset_s, _UNDECODABLE)
        if _form_of(frame) != self._form:
            return ClipFrame.unreadable(offset_s, _RESIZED)
        return ClipFrame(offset_s, partial(self._pixels, frame))

    def _read_name(self) -> None:
        """Take the start, camera and site from an Argus name.

        The name outranks the container, whose date may be that of an edit.
        """
        name = read_argus_name(self.path.name)
        if name is None:
            return
        doubt = ""
        if self.start and abs(self.start.time_s - name.start.time_s) > _NAME_TOLERANCE_S:
            doubt = f"its name's time is used, though the date inside it is {self.start.time_s:.0f}"
        self.start = Start(name.start.time_s, doubt)
        self.camera, self.site = name.camera, name.site

    def _pixels(self, frame: av.VideoFrame, points: Points | None) -> NDArray[Any]:
        key = frame.format.name, frame.colorspace, frame.color_range
        if key not in self._converters:
            self._converters[key] = _converter_for(frame)
        converter = self._converters[key]
        if converter is None:
            return self._orientation.shown(self._converted_by_ffmpeg(frame))
        planes = [
            np.frombuffer(cast(bytes, plane), self._stored.dtype).reshape(plane.height, -1)
            for plane in frame.planes[:3]
        ]
        if points is None:
            converter.whole(planes, self._stored)
            return self._orientation.shown(self._stored)
        stored_points = self._orientation.stored_points(points, self._sparse.shape)
        self._sparse[points] = converter.at(planes, stored_points)
        return self._sparse

    def _converted_by_ffmpeg(self, frame: av.VideoFrame) -> NDArray[Any]:
        converted = self._reformatter.reformat(
            frame,
            format=_FFMPEG_FORMATS[self.description.format],
            src_color_range=frame.color_range,
            dst_color_range=_FULL_RANGE,
        )
        return np.ascontiguousarray(converted.to_ndarray())


def _bits_of(frame: av.VideoFrame) -> int:
    return max(component.bits for component in frame.format.components)


def _form_of(frame: av.VideoFrame) -> tuple[int, int, PixelFormat]:
    formats: tuple[PixelFormat, PixelFormat] = ("rgb8", "rgb16")
    if frame.format.name.startswith(("gray", "ya", "mono")):
        formats = ("mono8", "mono16")
    return frame.width, frame.height, formats[_bits_of(frame) > 8]


def _orientation_of(frame: av.VideoFrame) -> Orientation:
    try:
        matrix = cast(Any, frame.side_data).get("DISPLAYMATRIX")
    except ValueError:  # PyAV fails on any kind of side data that is newer than itself
        return Orientation.of_quarter_turns(round(frame.rotation / 90))
    if matrix is None:
        return Orientation()
    return Orientation.of_display_matrix(np.frombuffer(bytes(matrix), np.int32))


def _converter_for(frame: av.VideoFrame) -> YuvConverter | None:
    """Return a converter to RGB if the frame is planar YUV, as nearly all are."""
    planar = _PLANAR_YUV.fullmatch(frame.format.name)
    if planar is None:
        return None
    red, blue = _SHARES.get(frame.colorspace, _BT601)
    is_full_range = frame.color_range == _FULL_RANGE or frame.format.name.startswith("yuvj")
    shifts = _CHROMA_SHIFTS[planar[1]]
    return YuvConverter(YuvCoding(red, blue, _bits_of(frame), is_full_range, *shifts))
