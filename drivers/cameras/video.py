"""V4L2 devices and RTSP streams, through OpenCV. Frames are RGB, stamped when they arrive."""

import os
import queue
import re
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import cv2
from numpy.typing import NDArray

from pixelyard.drivers.cameras.interface import Capture, Setting, no_feature
from pixelyard.drivers.cameras.stamping import ExposureSettings, Stamper
from pixelyard.protocol.camera.description import Description, Feature
from pixelyard.protocol.config import CameraConfig
from pixelyard.protocol.errors import CommandError, ConfigError, DeviceError

_TIMEOUT_MS = 3000
_QUEUED_FRAMES = 16
_MAX_FPS = 1000  # a stream that claims more is giving its clock's rate
_MAX_GAP_MS = 60_000
_V4L2_STEPS_PER_S = 1e4  # it counts exposure in 100 microseconds
_V4L2_MANUAL = 1
_V4L2_AUTO = 3
_NO_SUCH_CONTROL = -1
_V4L2_CONTROLS = {
    "shutter": cv2.CAP_PROP_EXPOSURE,
    "brightness": cv2.CAP_PROP_BRIGHTNESS,
    "saturation": cv2.CAP_PROP_SATURATION,
    "sharpness": cv2.CAP_PROP_SHARPNESS,
    "gamma": cv2.CAP_PROP_GAMMA,
    "focus": cv2.CAP_PROP_FOCUS,
    "gaincode": cv2.CAP_PROP_GAIN,  # the driver's own units, which are not dB
}


def open_video(source: str, backend: int = cv2.CAP_FFMPEG) -> cv2.VideoCapture:
    """It may not be open: ask it."""
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")  # FFmpeg would log passwords
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    limits = []
    if backend == cv2.CAP_FFMPEG:
        limits += [cv2.CAP_PROP_OPEN_TIMEOUT_MSEC, _TIMEOUT_MS]
        limits += [cv2.CAP_PROP_READ_TIMEOUT_MSEC, _TIMEOUT_MS]
    return cv2.VideoCapture(source, backend, limits)


def _without_secrets(source: str) -> str:
    """A URL without its user, password or query, and so fit for a log."""

    def replacement(found: re.Match[str]) -> str:
        return "//" if found[0].startswith("/") else ""

    return re.sub(r"//[^/]*@|\?.*", replacement, source)


class _VideoCamera:
    """OpenCV's reads cannot be given a short time limit, so a thread of its own makes them."""

    backend = cv2.CAP_FFMPEG

    def __init__(self, config: CameraConfig) -> None:
        self._config = config
        self._name = _without_secrets(config.source)
        self._features: dict[str, Feature] = {}
        self._frames: queue.Queue[Capture | None] = queue.Queue(_QUEUED_FRAMES)
        self._stopping = threading.Event()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._video = cv2.VideoCapture()

    @classmethod
    def check_library(cls) -> None:
        if not cv2.videoio_registry.hasBackend(cls.backend):
            raise ConfigError("this OpenCV has no video: pip install opencv-python-headless")

    def open(self) -> Description:
        self.check_library()
        video = self._video = open_video(self._config.source, self.backend)
        if not video.isOpened():
            raise DeviceError(f"{self._name} cannot be opened")
        self._prepare()
        width = int(video.get(cv2.CAP_PROP_FRAME_WIDTH))
        height = int(video.get(cv2.CAP_PROP_FRAME_HEIGHT))
        fps = video.get(cv2.CAP_PROP_FPS)
        if not 0 < fps <= _MAX_FPS:
            fps = self._config.fps
        interval_s = 1 / fps
        self._stamper = Stamper(interval_s)
        self._description = Description(
            self._config.model or self._name, width, height, "rgb8",
            interval_s=interval_s, features=self._features,
        )  # fmt: skip
        return self._description

    def start(self) -> None:
        self._note_exposure()
        self._reader.start()

    def get_frame(self, timeout_s: float) -> Capture | None:
        try:
            capture = self._frames.get(timeout=timeout_s)
        except queue.Empty:
            return None
        if capture is None:
            raise DeviceError(f"{self._name} has stopped, or changed its frame size")
        return capture

    def release_frame(self) -> None:
        pass

    def get_feature(self, name: str) -> float:
        raise no_feature(name)

    def set_feature(self, name: str, value: Setting) -> None:
        raise no_feature(name)

    def resync(self) -> None:
        pass

    def stop(self) -> None:
        self._stopping.set()
        if self._reader.ident is None:
            self._video.release()
        elif self.backend == cv2.CAP_V4L2:  # a device can be open only once
            self._reader.join(1)

    def _prepare(self) -> None:
        pass

    def _note_exposure(self) -> None:
        pass

    def _read(self) -> None:
        before_ms = None
        while not self._stopping.is_set():
            got, pixels = self._video.read()
            if not got or pixels.shape != self._description.shape:
                break
            # The stream's own times show a missing frame, where arrival times would only jitter.
            at_ms = self._video.get(cv2.CAP_PROP_POS_MSEC)
            step = 1
            if before_ms and 0 < at_ms - before_ms < _MAX_GAP_MS:
                step = round((at_ms - before_ms) / 1e3 / self._description.interval_s)
            before_ms = at_ms
            stamp = self._stamper.stamp(time.monotonic(), step=step)
            with suppress(queue.Full):  # the sequence numbers report it
                self._frames.put_nowait(Capture(stamp, rgb(pixels)))
        self._video.release()
        with suppress(queue.Full):
            self._frames.put(None, timeout=1)


def rgb(pixels: NDArray[Any]) -> NDArray[Any]:
    return cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB)


class RtspCamera(_VideoCamera):
    """It has no features: a network camera's exposure is set in its own pages."""


class V4l2Camera(_VideoCamera):
    """A local video device. Its features are those controls that its kernel driver has."""

    backend = cv2.CAP_V4L2

    @staticmethod
    def attached(interface: str = "") -> list[tuple[str, str]]:
        names = sorted(Path("/sys/class/video4linux").glob("*/name"))
        return [(f"/dev/{name.parent.name}", name.read_text().strip()) for name in names]

    def get_feature(self, name: str) -> float:
        if name not in self._features:
            raise no_feature(name)
        steps = self._video.get(_V4L2_CONTROLS[name])
        if name == "shutter":
            return steps / _V4L2_STEPS_PER_S
        return steps

    def set_feature(self, name: str, value: Setting) -> None:
        if name not in self._features or (isinstance(value, str) and name != "shutter"):
            raise no_feature(name if isinstance(value, float) else f"{name} {value}")
        if name == "shutter":
            mode = _V4L2_AUTO if value == "auto" else _V4L2_MANUAL
            self._video.set(cv2.CAP_PROP_AUTO_EXPOSURE, mode)
        if not isinstance(value, str):
            steps = value
            if name == "shutter":
                steps *= _V4L2_STEPS_PER_S
            if not self._video.set(_V4L2_CONTROLS[name], round(steps)):
                raise CommandError(f"{self._name} refuses {name} {value:g}")
        self._note_exposure()

    def _prepare(self) -> None:
        config, video = self._config, self._video
        video.set(cv2.CAP_PROP_FRAME_WIDTH, config.width)
        video.set(cv2.CAP_PROP_FRAME_HEIGHT, config.height)
        video.set(cv2.CAP_PROP_FPS, config.fps)
        for name, control in _V4L2_CONTROLS.items():
            value = video.get(control)
            if value == _NO_SUCH_CONTROL:
                continue
            # OpenCV cannot tell a control's range.
            if name == "shutter":
                feature = Feature(1 / _V4L2_STEPS_PER_S, 1 / config.fps, value / _V4L2_STEPS_PER_S)
            else:
                feature = Feature(-65535, 65535, value)
            self._features[name] = feature

    def _note_exposure(self) -> None:
        if "shutter" in self._features:
            self._stamper.changed(ExposureSettings(self.get_feature("shutter")))
