"""Webcams and video files, through OpenCV. Frames are RGB."""

import os
import queue
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import cv2
from msgspec.structs import replace
from numpy.typing import NDArray

from pixelyard.drivers.cameras.cadence import IntervalMeter, frames_in
from pixelyard.drivers.cameras.interface import Capture, Setting, no_feature
from pixelyard.drivers.cameras.stamping import ExposureSettings, Stamper
from pixelyard.protocol.camera.description import Description, Feature
from pixelyard.protocol.camera.urls import public_source
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.errors import CommandError, ConfigError, DeviceError

_TIMEOUT_MS = 3000
_QUEUED_FRAMES = 16
_RATE_TOLERANCE = 0.02
_NEW_RATE = 0.1
_FEWEST_MEASURED_FRAMES = 8
_OLDEST_BUFFER_S = 10.0
_CODINGS = ("YUYV", "MJPG")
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
    """Try to open a video with OpenCV. The caller must ask the result whether it is open."""
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")  # FFmpeg would log passwords
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    limits = []
    if backend == cv2.CAP_FFMPEG:
        limits += [cv2.CAP_PROP_OPEN_TIMEOUT_MSEC, _TIMEOUT_MS]
        limits += [cv2.CAP_PROP_READ_TIMEOUT_MSEC, _TIMEOUT_MS]
    return cv2.VideoCapture(source, backend, limits)


def rgb(pixels: NDArray[Any]) -> NDArray[Any]:
    return cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB)


class V4l2Camera:
    """A local video device. Its features are those controls that its kernel driver has.

    OpenCV's reads cannot be given a short time limit, so a thread of its own makes them.
    """

    def __init__(self, config: CameraConfig) -> None:
        self._config = config
        self._name = public_source(config.source)
        self._features: dict[str, Feature] = {}
        self._frames: queue.Queue[Capture | None] = queue.Queue(_QUEUED_FRAMES)
        self._stopping = threading.Event()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._video = cv2.VideoCapture()
        self._stamper = Stamper(None)
        self._meter = IntervalMeter()
        self._frames_read = 0

    @staticmethod
    def check_library() -> None:
        if not cv2.videoio_registry.hasBackend(cv2.CAP_V4L2):
            raise ConfigError("this OpenCV has no video: pip install opencv-python-headless")

    @staticmethod
    def attached(interface: str = "") -> list[tuple[str, str]]:
        names = sorted(Path("/sys/class/video4linux").glob("*/name"))
        return [(f"/dev/{name.parent.name}", name.read_text().strip()) for name in names]

    def open(self) -> Description:
        config = self._config
        self.check_library()
        if config.trigger or config.flip_x or config.flip_y:
            raise ConfigError("the driver v4l2 has no trigger or flip; remove those keys")
        self._video = open_video(config.source, cv2.CAP_V4L2)
        if not self._video.isOpened():
            raise DeviceError(f"{self._name} cannot be opened")
        coding, width, height, fps = self._choose_coding()
        self._find_features(fps)
        self._description = Description(
            config.model or self._name, width, height, "rgb8", interval_s=1 / fps,
            settings={"coding": coding, "size": f"{width}x{height}", "fps": f"{fps:g}"},
        )  # fmt: skip
        return self.describe()

    def describe(self) -> Description:
        config, opened = self._config, self._description
        interval_s = self._interval_s()
        warnings = []
        if (opened.width, opened.height) != (config.width, config.height):
            warnings.append(
                f"{config.width}x{config.height} was asked for, and the camera's nearest size is "
                f"{opened.width}x{opened.height}"
            )
        if config.has_fps and abs(config.fps * interval_s - 1) > _RATE_TOLERANCE:
            warnings.append(f"fps is {config.fps:g}, and the camera gives {1 / interval_s:.3g}")
        values = {name: f"{feature.value:g}" for name, feature in self._features.items()}
        return replace(
            opened,
            interval_s=interval_s,
            features=dict(self._features),
            settings=opened.settings | values,
            warnings=tuple(warnings),
        )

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
        self._features[name] = replace(self._features[name], value=self.get_feature(name))
        self._note_exposure()

    def resync(self) -> None:
        pass

    def stop(self) -> None:
        self._stopping.set()
        if self._reader.ident is None:
            self._video.release()
        else:
            self._reader.join(1)  # a device can be open only once

    def _choose_coding(self) -> tuple[str, int, int, float]:
        """Set the coding: uncompressed, unless only MJPG gives the size or the rate.

        That is usual over USB 2.
        """
        config = self._config

        def shortfall(coding: str) -> tuple[int, float]:
            _, width, height, fps = self._ask_for(coding)
            too_slow = max(1 - _RATE_TOLERANCE - fps / config.fps, 0)
            return abs(width - config.width) + abs(height - config.height), too_slow

        return self._ask_for(min(_CODINGS, key=shortfall))

    def _ask_for(self, coding: str) -> tuple[str, int, int, float]:
        """Ask for a coding, and return the coding, size and rate that the device then has.

        The coding limits the sizes, and the size the rates.
        """
        config, video = self._config, self._video
        video.set(cv2.CAP_PROP_FOURCC, int.from_bytes(coding.encode(), "little"))
        video.set(cv2.CAP_PROP_FRAME_WIDTH, config.width)
        video.set(cv2.CAP_PROP_FRAME_HEIGHT, config.height)
        video.set(cv2.CAP_PROP_FPS, config.fps)
        code = int(video.get(cv2.CAP_PROP_FOURCC)) & 0xFFFFFFFF
        fps = video.get(cv2.CAP_PROP_FPS)
        if not fps > 0:  # not every kernel driver says
            fps = config.fps
        return (
            code.to_bytes(4, "little").decode("ascii", "ignore").strip("\0 "),
            int(video.get(cv2.CAP_PROP_FRAME_WIDTH)),
            int(video.get(cv2.CAP_PROP_FRAME_HEIGHT)),
            fps,
        )

    def _find_features(self, fps: float) -> None:
        for name, control in _V4L2_CONTROLS.items():
            value = self._video.get(control)
            if value == _NO_SUCH_CONTROL:
                continue
            # OpenCV cannot tell a control's range.
            if name == "shutter":
                feature = Feature(1 / _V4L2_STEPS_PER_S, 1 / fps, value / _V4L2_STEPS_PER_S)
            else:
                feature = Feature(-65535, 65535, value)
            self._features[name] = feature

    def _note_exposure(self) -> None:
        if "shutter" in self._features:
            self._stamper.changed(ExposureSettings(self.get_feature("shutter")))

    def _interval_s(self) -> float:
        """Return the interval that the device states, unless it is seen to differ.

        Webcams slow down in dim light.
        """
        stated_s, measured_s = self._description.interval_s, self._meter.interval_s
        is_measured = measured_s and self._frames_read >= _FEWEST_MEASURED_FRAMES
        if is_measured and abs(measured_s / stated_s - 1) > _NEW_RATE:
            return measured_s
        return stated_s

    def _read(self) -> None:
        last_s = None
        while not self._stopping.is_set() and self._video.grab():
            at_s = self._buffer_time_s()
            step = 1
            if last_s is not None:
                self._meter.add(at_s - last_s)
                step = frames_in(at_s - last_s, self._interval_s())
            last_s = at_s
            self._frames_read += 1
            pixels = self._decoded()
            if pixels is not None and pixels.shape != self._description.shape:
                break
            with suppress(queue.Full):  # the sequence numbers report it
                self._frames.put_nowait(Capture(self._stamper.stamp(at_s, step=step), pixels))
        self._video.release()
        with suppress(queue.Full):
            self._frames.put(None, timeout=1)

    def _buffer_time_s(self) -> float:
        """Return the kernel's stamp, where that is on the monotonic clock; or else now."""
        now_s = time.monotonic()
        stamped_s = self._video.get(cv2.CAP_PROP_POS_MSEC) / 1e3
        if 0 <= now_s - stamped_s < _OLDEST_BUFFER_S:
            return stamped_s
        return now_s

    def _decoded(self) -> NDArray[Any] | None:
        """Return the grabbed frame as RGB, or None for a JPEG that was damaged on the bus."""
        with suppress(cv2.error):
            is_whole, pixels = self._video.retrieve()
            if is_whole and pixels is not None:
                return rgb(pixels)
        return None
