"""Auto-exposure: shutter first and then gain when too dark, the reverse when too bright."""

import math
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.wire.messages import Stamp

_MAX_STEP = 16.0
_CLIPPED_STEP = 8.0  # a clipped frame says only that it is too bright, not by how much
_CLIPPED_SHARE = 0.9
_BLACK_LEVEL = 0.25
_LEAST_LEVEL = 1e-3
_SHUTTER_TOLERANCE = 0.002
_GAIN_TOLERANCE_DB = 0.02
_MAX_LATENCY_FRAMES = 4
_SPOT_SIDE = 80
_LARGE_SPOT_SIDE = 200
_SPOT_SAMPLES = 2048
_BLOCK_AVERAGE_START = 100


class Metering(Struct):
    """The settings of auto-exposure.

    Levels are on the 8-bit scale, unless `high` is above 255.
    """

    low: int = 0  # the least mean level that needs no change
    high: int = 0  # the greatest; 0 turns auto-exposure off
    skip: int = 0  # every this many samples is metered
    holdoff: int = 0  # frames to wait between changes
    int_limit_s: float = 0.1  # the longest shutter that it will set
    max_gain_db: float = 23.0  # the most gain that it will set
    hold_collecting: bool = True  # make no change during any collection
    hold_stacks: bool = False  # make no change during a stack
    spot: int = 0  # the region to meter, as `AESpot` numbers it; 0 is the whole frame
    offsets: list[int] = []  # bytes into the frame to meter, in place of `spot` and `skip`
    last_low: int = 0  # `low` when it was last turned off
    last_high: int = 0  # likewise `high`


def metered(metering: Metering, description: Description) -> NDArray[np.int64] | slice:
    """Return the indices, or a slice, of the samples of a frame that are averaged."""
    width, height = description.width, description.height
    samples = description.frame_bytes // description.sample_bytes
    per_pixel = samples // (width * height)
    is_yuv = description.format.startswith("yuv")  # Y follows U or V in each pixel
    if metering.offsets:
        indices = [offset // description.sample_bytes for offset in metering.offsets]
        return np.array([min(index, samples - 1) for index in indices])
    if metering.spot:
        rows, columns = _spot_region(metering.spot, width, height)
        pixels = (np.array(rows)[:, None] * width + np.array(columns)).ravel()
        odd_stride = (pixels.size // _SPOT_SAMPLES) | 1  # so that it meets every Bayer colour
        first_samples = pixels[::odd_stride] * per_pixel
        if is_yuv:
            return np.asarray(first_samples + 1)
        return np.asarray(first_samples)
    stride = max(metering.skip, 1)
    if is_yuv:
        return slice(1, samples, stride * per_pixel)
    return slice(0, samples, stride)


def _spot_region(spot: int, width: int, height: int) -> tuple[range, range]:
    """Return the rows and columns that `AESpot` names."""

    def middle(size: int, side: int = _SPOT_SIDE) -> range:
        return range(max((size - side) // 2, 0), min((size + side) // 2, size))

    upper, lower = range(height // 2), range(height // 2, height)
    left, right = range(width // 2), range(width // 2, width)
    return {
        1: (middle(height), middle(width)),
        2: (lower, left),
        3: (lower, right),
        4: (range(max(height - _SPOT_SIDE, 0), height), middle(width)),
        5: (upper, left),
        6: (upper, right),
        7: (middle(height, _LARGE_SPOT_SIDE), middle(width, _LARGE_SPOT_SIDE)),
    }[spot]


class AutoExposure:
    """Keeps the metered level between its limits. `waited` counts frames since the last change.

    Each change is worked out from the settings that the metered frame was really taken with,
    so a camera that applies changes late cannot make it overshoot.
    """

    def __init__(self, metering: Metering, description: Description) -> None:
        self.waited = 0
        self.is_settled = False  # the last frame that was metered called for no change
        self._metering = metering
        self._description = description
        self._where = metered(metering, description)
        self._changed_from: tuple[float, float] | None = None
        self._was_black = False

    def step(self, frame: NDArray[Any], stamp: Stamp) -> tuple[float, float] | None:
        """Return a new shutter (s) and gain (dB), if a change is due."""
        metering = self._metering
        taken = (stamp.exposure_s, stamp.gain_db)
        self.waited += 1
        self.is_settled = False
        if self._is_waiting_for_change(taken):
            return None
        samples = frame.ravel()[self._where]
        level = self._level(samples)
        is_black = level < _BLACK_LEVEL
        is_first_black = is_black and not self._was_black
        self._was_black = is_black
        if is_first_black:  # more likely a glitch than nightfall
            return None
        self.is_settled = True
        if metering.low <= level <= metering.high:
            return None
        shutter_s, gain_db = self._settings_for(*taken, self._factor(level, samples))
        same_shutter = math.isclose(shutter_s, stamp.exposure_s, rel_tol=_SHUTTER_TOLERANCE)
        if same_shutter and abs(gain_db - stamp.gain_db) < _GAIN_TOLERANCE_DB:
            return None
        self.waited, self.is_settled = 0, False
        self._changed_from = taken
        return shutter_s, gain_db

    def _is_waiting_for_change(self, taken: tuple[float, float]) -> bool:
        if self._changed_from is None:
            return False
        if self.waited <= self._metering.holdoff:
            return True
        return taken == self._changed_from and self.waited <= _MAX_LATENCY_FRAMES

    def _level(self, samples: NDArray[Any]) -> float:
        """Return the mean, on the scale of the metering's limits."""
        mean = float(samples.mean())
        if self._metering.high > 255:
            return mean
        counts_per_level = (int(np.iinfo(samples.dtype).max) + 1) // 256
        return mean / counts_per_level

    def _factor(self, level: float, samples: NDArray[Any]) -> float:
        """Return how many times brighter the next frame should be."""
        target = (self._metering.low + self._metering.high) / 2
        factor = target / max(level, _LEAST_LEVEL)
        factor = min(max(factor, 1 / _MAX_STEP), _MAX_STEP)
        if factor < 1:
            clipped = np.count_nonzero(samples == np.iinfo(samples.dtype).max)
            if clipped > _CLIPPED_SHARE * samples.size:
                return min(factor, 1 / _CLIPPED_STEP)
        return factor

    def _settings_for(self, shutter_s: float, gain_db: float, factor: float) -> tuple[float, float]:
        """Share `factor` between shutter and gain. One that is past its limit goes no further."""
        shutter = self._description.features["shutter"]
        gain = self._description.features["gain"]
        shutter_s = max(shutter_s, shutter.low)
        if factor > 1:
            longest_s = max(min(self._metering.int_limit_s, shutter.high), shutter_s)
            most_db = max(min(self._metering.max_gain_db, gain.high), gain_db)
            new_s = min(shutter_s * factor, longest_s)
            new_db = gain_db + 20 * math.log10(factor * shutter_s / new_s)
            return new_s, min(new_db, most_db)
        least_db = min(max(gain.low, 0.0), gain_db)
        new_db = max(gain_db + 20 * math.log10(factor), least_db)
        new_s = shutter_s * factor * 10 ** ((gain_db - new_db) / 20)
        return max(new_s, shutter.low), new_db


def block_average(frame: NDArray[Any]) -> float:
    """Return the mean of a frame, without its first 100 samples."""
    return float(frame.ravel()[_BLOCK_AVERAGE_START:].mean())


def offset_test(frame: NDArray[Any]) -> tuple[int, int]:
    """Return the largest step between column sums, and the 1-based column where it ends.

    Columns two apart are compared, so that a Bayer pattern does not count as a step.
    """
    sums = frame.sum(axis=0, dtype=np.int64)
    if frame.ndim == 3:
        sums = sums.sum(axis=1)
    steps = abs(sums[2:] - sums[:-2])
    return int(steps.max()), int(steps.argmax()) + 3
