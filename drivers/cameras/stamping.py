"""Stamps for the frames of a real camera."""

import math
import time
from collections import deque
from typing import NamedTuple

from pixelyard.drivers.host.clock import boot_epoch_s
from pixelyard.protocol.wire.messages import Stamp

_KEPT_CHANGES = 64
_LONGEST_TRIGGERED_SHUTTER_S = 1e4


def frame_timing(fps: float, triggered: bool) -> tuple[float | None, float]:
    """Return the interval between frames (None if triggered), and the longest shutter."""
    if triggered:
        return None, _LONGEST_TRIGGERED_SHUTTER_S
    return 1 / fps, 1 / fps


class ExposureSettings(NamedTuple):
    """The shutter and gain, and the camera's own codes for them where it has any."""

    shutter_s: float = 0.0
    gain_db: float = 0.0
    shutter_code: int = 0
    gain_code: int = 0


class Stamper:
    """Gives each frame a rising number, its mid-exposure time and the settings that it had.

    Times given to it are monotonic, so that setting the system clock makes no false gap.
    """

    def __init__(self, interval_s: float | None) -> None:
        """Start with no frames. A triggered camera has no `interval_s`."""
        self._interval_s = interval_s
        self._history = deque([(-math.inf, ExposureSettings())], maxlen=_KEPT_CHANGES)
        self._sequence = -1
        self._last_s: float | None = None

    def changed(self, exposure: ExposureSettings) -> None:
        """Note that the camera has these settings from now on."""
        _, latest = self._history[-1]
        if exposure != latest:
            self._history.append((time.monotonic(), exposure))

    def stamp(self, at_s: float, is_close: bool = True, step: int | None = None) -> Stamp:
        """Return the next frame's stamp.

        `at_s` is when the shutter closed, or if not `is_close`, opened. `step` is how far the
        camera's frame counter has moved. Without one, time tells.
        """
        taken = self._settings_at(at_s, is_close)
        if step is None and self._interval_s and self._last_s is not None:
            step = round((at_s - self._last_s) / self._interval_s)
        if step is None or step < 1:
            step = 1
        self._sequence += step
        self._last_s = at_s
        half_s = taken.shutter_s / 2
        middle_s = at_s - half_s if is_close else at_s + half_s
        return Stamp(self._sequence, middle_s + boot_epoch_s(), *taken)

    def _settings_at(self, at_s: float, is_close: bool) -> ExposureSettings:
        """Return the latest settings that were in place before the shutter opened."""
        _, taken = self._history[0]
        for since_s, exposure in self._history:
            opened_s = at_s
            if is_close:
                opened_s -= exposure.shutter_s
            if since_s <= opened_s:
                taken = exposure
        return taken
