"""A simulated camera that looks at a surf zone, and responds to shutter, gain and white balance."""

import math
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.cameras.interface import Capture, PendingFrame, sleep_until
from pixelyard.drivers.cameras.simulated.features import (
    GAIN_CODES_PER_DB,
    SHUTTER_CODES_PER_S,
    UNITY_BALANCE,
    SoftFeatures,
)
from pixelyard.imaging.camera.colour import RGB_TO_YUV
from pixelyard.imaging.camera.surf import SurfZone
from pixelyard.protocol.camera.description import NOT_BAYER, Description, Feature
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.wire.messages import Stamp

MODEL = "testpattern"
_GOOD_SHUTTER_S = 0.005
_BUFFERED_S = 1.0
_MOST_8_BIT_CODE = 255
_UNITY_10_BIT_CODE = 512
_GREY = 3  # the scene's colour after red, green and blue


class SurfCamera(SoftFeatures):
    """A simulated camera that looks at a surf zone.

    Shutters close on multiples of the frame interval since 1970, so all simulated cameras are in
    step. Like a real one, it applies a change a frame late, and loses frames that are not fetched
    within a second. Its extra feature `light` multiplies the scene's brightness.
    """

    def __init__(self, config: CameraConfig) -> None:
        super().__init__(1 / config.software_trigger_s if config.software_trigger_s else config.fps)
        self._config = config
        self.features["light"] = Feature(0, 1e6, 1)
        self._values["light"] = 1
        if config.feature_names:  # it stands in for a real driver
            plain = Feature(-1e9, 1e9, 0)
            names = {name.removesuffix("code") for name in config.feature_names}
            self.features = {name: self.features.get(name, plain) for name in sorted(names)}
            self._values = dict.fromkeys(self.features, 0.0) | self._values

    def open(self) -> Description:
        config = self._config
        left, top, width, height = config.window or (0, 0, config.width, config.height)
        order = "NONE"
        if config.format.startswith("mono"):
            order = (config.bayer or "rggb").upper()
        self._description = description = Description(
            config.model or MODEL,
            width,
            height,
            config.format,
            order.replace("NONE", NOT_BAYER),
            left,
            top,
            config.width,
            config.height,
            1 / self.fps,
            device_clock=True,
            features=self.features,
        )
        y, x = np.ogrid[:height, :width]
        if not config.format.startswith("mono"):
            y, x = y[..., None], x[..., None]
            colours = np.broadcast_to([0, 1, 2], (height, width, 3))
        elif description.order == NOT_BAYER:
            colours = np.full((height, width), _GREY, np.uint8)
        else:
            tile = np.array(["RGB".index(letter) for letter in description.order], np.uint8)
            colours = tile[y % 2 * 2 + x % 2]
        across, down = (x + left) / config.width, (y + top) / config.height
        if config.flip_x:
            across = (config.width - 1 - x - left) / config.width
        if config.flip_y:
            down = (config.height - 1 - y - top) / config.height
        self._scene = SurfZone(across, down, colours, config.seed)
        self._frame = np.zeros(colours.shape, description.dtype)
        self._scene.draw(self._frame, 0, 1, 1, (1, 1))  # so that no frame waits for its kernel
        return description

    def start(self) -> None:
        self._fall_into_step()
        self._latched = dict(self._values)
        self._sequence = 0

    def get_frame(self, timeout_s: float) -> Capture | None:
        frame = self.get_pending_frame(timeout_s)
        if frame is None:
            return None
        return frame.captured_in(np.empty(self._description.shape, self._description.dtype))

    def get_pending_frame(self, timeout_s: float) -> PendingFrame | None:
        config = self._config
        if self._running_fps != self.fps:
            self._fall_into_step()
        if config.paced:
            if not sleep_until(self._due_s, timeout_s):
                return None
            late_s = time.monotonic() - self._due_s
            lost = math.floor((late_s - _BUFFERED_S) * self.fps)
            self._step(max(lost, 0))
        close_s = self._next / self.fps
        if config.paced:  # whole frames only, so that it stays in step if the system clock is set
            clock_moved_s = time.time() - time.monotonic() + self._due_s - close_s
            close_s += round(clock_moved_s * self.fps) / self.fps
        taken, self._latched = self._latched, dict(self._values)
        shutter_s, gain_db = taken["shutter"], taken["gain"]
        balance = _ratio(taken["whitebalancer"]), _ratio(taken["whitebalanceb"])
        exposure = self._values["light"] * shutter_s / _GOOD_SHUTTER_S
        scene = close_s * config.time_lapse, exposure, 10 ** (gain_db / 20), balance

        def write_to(place: NDArray[Any]) -> None:
            if config.format.startswith("yuv"):
                self._scene.draw(self._frame, *scene)
                np.copyto(place, self._as_yuv())
            else:
                self._scene.draw(place, *scene)

        codes = round(shutter_s * SHUTTER_CODES_PER_S), round(gain_db * GAIN_CODES_PER_DB)
        stamp = Stamp(self._sequence, close_s - shutter_s / 2, shutter_s, gain_db, *codes)
        self._step(1)
        return PendingFrame(stamp, write_to)

    def stop(self) -> None:
        pass

    def _fall_into_step(self) -> None:
        self._running_fps = self.fps
        self._next = math.floor(time.time() * self.fps) + 1
        self._due_s = time.monotonic() + self._next / self.fps - time.time()

    def _step(self, frames: int) -> None:
        self._next += frames
        self._sequence += frames
        self._due_s += frames / self.fps

    def _as_yuv(self) -> NDArray[Any]:
        yuv = self._frame @ RGB_TO_YUV.T.astype(np.float32) + np.array([0.5, 128.5, 128.5], "f4")
        uyv: NDArray[np.uint8] = yuv.clip(0, 255).astype(np.uint8)[..., [1, 0, 2]]
        if self._config.format == "yuv444":
            return uyv
        uyv[:, 1::2, 0] = uyv[:, 0::2, 2]
        return uyv[..., :2]


def _ratio(balance: float) -> float:
    """Return a white balance as a ratio.

    A station's files may give a 10-bit register's code, where the middle is unity.
    """
    if balance > _MOST_8_BIT_CODE:
        return balance / _UNITY_10_BIT_CODE
    return balance / UNITY_BALANCE
