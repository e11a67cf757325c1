"""Opening the clocker and the fibre that a configuration names."""

import threading
from collections.abc import Callable

from pixelyard.drivers.array import camera_feed
from pixelyard.drivers.array.detectors import open_detector
from pixelyard.drivers.array.interface import Clocker, Fibre
from pixelyard.drivers.array.mkir import MkirClocker, Sl240
from pixelyard.drivers.array.simulator import Cable, SimClocker, SimFibre
from pixelyard.drivers.ipc.live import LiveReader
from pixelyard.imaging.array.readout import FULL_FRAME, camera_pattern, read_time_us
from pixelyard.protocol.config import ArrayConfig


class Hardware:
    """Each driver gives up a wait, with `Interrupted`, when its `cancel` event is set."""

    def __init__(self, config: ArrayConfig, system: str) -> None:
        self.full_frame = FULL_FRAME
        self._config = config
        self._system = system
        self._cable = Cable()
        self._interval_s = 0.0

    def survey(self) -> None:
        """Learn what only the device knows."""
        if self._config.is_camera:
            shape, self._interval_s = camera_feed.survey(self._system, self._config.source)
            self.full_frame = camera_pattern(shape)

    def read_us(self, pattern: bytes) -> int:
        """From the start of one scan to the earliest start of the next."""
        return round(self._interval_s * 1e6) or read_time_us(pattern, self._config.read_ms)

    def clocker(self, cancel: threading.Event, warn: Callable[[str], object]) -> Clocker:
        c = self._config
        if c.driver == "mkir":
            return MkirClocker(c.clocker, c.timeout_s, cancel)
        self._cable.clear()
        if c.is_camera:
            reader, timeout_s = LiveReader(self._system, c.source), c.timeout_s + self._interval_s
            return camera_feed.CameraClocker(reader, self._cable, cancel, timeout_s, warn)
        return SimClocker(c, self._cable, cancel)

    def fibre(self, cancel: threading.Event) -> Fibre:
        c = self._config
        if c.driver == "mkir":
            return Sl240(c.sl240, c.timeout_s + c.read_ms / 1e3, cancel)
        return SimFibre(None if c.is_camera else open_detector(c), self._cable, cancel)
