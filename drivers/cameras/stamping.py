"""Stamps for the frames of a real camera."""

import math
import time
from collections import deque
from typing import NamedTuple

from pixelyard.drivers.host.clock import boot_epoch_s
from pixelyard.protocol.messages import Stamp


class ExposureSettings(NamedTuple):
    shutter_s: float = 0.0
    gain_db: float = 0.0
    shutter_code: int = 0
    gain_code: int = 0


class Stamper:
    """Times given to it are monotonic, so that setting the system clock makes no false gap."""

    def __init__(self, interval_s: float | None) -> None:
        """A triggered camera has no `interval_s`."""
        self._interval_s = interval_s
        self._history = deque([(-math.inf, ExposureSettings())], maxlen=64)
        self._sequence = -1
        self._last_s: float | None = None

    def changed(self, exposure: ExposureSettings) -> None:
        """The camera has these settings from now on."""
        if exposure != self._history[-1][1]:
            self._history.append((time.monotonic(), exposure))

    def stamp(self, at_s: float, is_close: bool = True, step: int | None = None) -> Stamp:
        """`at_s` is when the shutter closed, or else opened.

        `step` is how far the camera's frame counter has moved. Without one, time tells.
        """
        taken = self._history[0][1]
        for since_s, exposure in self._history:
            if since_s <= at_s - is_close * exposure.shutter_s:
                taken = exposure
        if step is None and self._interval_s and self._last_s is not None:
            step = round((at_s - self._last_s) / self._interval_s)
        self._sequence += max(step or 1, 1)
        self._last_s = at_s
        middle_s = at_s + taken.shutter_s * (-0.5 if is_close else 0.5)
        return Stamp(self._sequence, middle_s + boot_epoch_s(), *taken)
