"""A camera that plays a raw file, a folder of images or a video, looping."""

import itertools
import re
import time
from collections.abc import Generator
from pathlib import Path
from typing import Any

from msgspec.structs import replace
from numpy.typing import NDArray

from pixelyard.drivers.cameras.features import SoftFeatures
from pixelyard.drivers.cameras.interface import Capture, sleep_until
from pixelyard.drivers.cameras.video import open_video, rgb
from pixelyard.drivers.files.pictures import SUFFIXES, read_picture
from pixelyard.drivers.files.raw_file import RawReader
from pixelyard.protocol.camera.description import FORMATS, NOT_BAYER, Description
from pixelyard.protocol.config import CameraConfig
from pixelyard.protocol.errors import DeviceError, FormatError, explain
from pixelyard.protocol.messages import Stamp

Clip = Generator[tuple[Description, Stamp, NDArray[Any]], None, None]
_VIDEOS = (
    ".avi",
    ".m4v",
    ".mjpeg",
    ".mkv",
    ".mov",
    ".mp4",
    ".mpeg",
    ".mpg",
    ".mts",
    ".ts",
    ".webm",
)
_CATCH_UP_S = 1.0


class ReplayCamera(SoftFeatures):
    """Frames are stamped as they are delivered, and keep the exposure that they were taken with."""

    def __init__(self, config: CameraConfig) -> None:
        super().__init__(config.fps)
        self._config = config
        self._clip = _clip(Path(config.source))
        self._sequence = itertools.count()
        self._due_s = 0.0

    def open(self) -> Description:
        self._ahead = self._read()
        description, _, _ = self._ahead
        order = self._config.bayer.upper().replace("NONE", NOT_BAYER)
        if not (order and description.format.startswith("mono")):
            order = description.order
        self._description = replace(description, order=order)
        return self.describe()

    def start(self) -> None:
        self._due_s = time.monotonic()

    def get_frame(self, timeout_s: float) -> Capture | None:
        if self._config.paced and not sleep_until(self._due_s, timeout_s):
            return None
        self._due_s = max(self._due_s + 1 / self.fps, time.monotonic() - _CATCH_UP_S)
        _, stamp, pixels = self._ahead
        return Capture(replace(stamp, sequence=next(self._sequence), time_s=time.time()), pixels)

    def release_frame(self) -> None:
        self._ahead = self._read()

    def stop(self) -> None:
        self._clip.close()

    def _read(self) -> tuple[Description, Stamp, NDArray[Any]]:
        try:
            return next(self._clip)
        except OSError as error:
            raise DeviceError(explain(error)) from None


def _clip(path: Path) -> Clip:
    if path.is_dir():
        return _folder(path)
    if path.suffix.lower() in _VIDEOS:
        return _video(path)
    return _raw_file(path)


def _raw_file(path: Path) -> Clip:
    with RawReader(path) as reader:
        while True:
            stamp = None
            for stamp, pixels in reader.frames():
                yield reader.header.description, stamp, pixels
            if stamp is None:
                raise FormatError(f"{path}: holds no whole frame")


def _video(path: Path) -> Clip:
    while True:
        video, description = open_video(str(path)), None
        try:
            while True:
                has_frame, pixels = video.read()
                if not has_frame:
                    break
                height, width, _ = pixels.shape
                description = Description("replay", width, height, "rgb8")
                yield description, Stamp(0, 0.0), rgb(pixels)
        finally:
            video.release()
        if description is None:
            raise FormatError(f"{path}: holds no video that can be read")


def _in_numerical_order(file: Path) -> str:
    """A sort key that puts 9.png before 10.png."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.name)


def _folder(path: Path) -> Clip:
    files = [f for f in path.iterdir() if f.suffix.lower() in SUFFIXES and f.name[0] != "."]
    if not files:
        raise FormatError(f"{path}: holds no images ({' '.join(SUFFIXES)})")
    files.sort(key=_in_numerical_order)
    description = None
    for file in itertools.cycle(files):
        pixels = read_picture(file)
        samples = 1 if pixels.ndim == 2 else 3
        form = (pixels.dtype.str, samples)
        name = next(name for name, (_, *sample) in FORMATS.items() if tuple(sample) == form)
        this = Description("replay", pixels.shape[1], pixels.shape[0], name)
        description = description or this
        if this != description:
            raise FormatError(f"{file}: its size or depth is not that of {files[0].name}")
        yield description, Stamp(0, 0.0), pixels
