"""Auto-exposure: shutter first and then gain when too dark, the reverse when too bright."""

import math
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.messages import Stamp

_MAX_STEP = 16.0
_CLIPPED_STEP = 8.0  # a clipped frame says only that it is too bright, not by how much
_BLACK = 0.25
_MAX_LATENCY_FRAMES = 4
_SPOT_SIDE = 80
_SPOT_SAMPLES = 2048


class Metering(Struct):
    """Levels are on the 8-bit scale, unless `high` is above 255. `high` 0 is off."""

    low: int = 0
    high: int = 0
    skip: int = 0
    holdoff: int = 0
    int_limit_s: float = 0.1
    max_gain_db: float = 23.0
    hold_collecting: bool = True
    hold_stacks: bool = False
    spot: int = 0
    offsets: list[int] = []


def metered(metering: Metering, d: Description) -> NDArray[np.int64] | slice:
    """Which of a frame's samples are averaged."""
    samples = d.frame_bytes // d.sample_bytes
    per_pixel = samples // (d.width * d.height)
    luma = int(d.format.startswith("yuv"))  # Y follows U or V in each pixel
    if metering.offsets:
        return np.array([min(at // d.sample_bytes, samples - 1) for at in metering.offsets])
    if metering.spot:
        rows, columns = _spot(metering.spot, d.width, d.height)
        pixels = (np.array(rows)[:, None] * d.width + np.array(columns)).ravel()
        return np.asarray(pixels[:: pixels.size // _SPOT_SAMPLES | 1] * per_pixel + luma)
    return slice(luma, samples, max(metering.skip, 1) * (per_pixel if luma else 1))


def _spot(spot: int, width: int, height: int) -> tuple[range, range]:
    def middle(size: int) -> range:
        return range(max((size - _SPOT_SIDE) // 2, 0), min((size + _SPOT_SIDE) // 2, size))

    upper, lower = range(height // 2), range(height // 2, height)
    left, right = range(width // 2), range(width // 2, width)
    return {
        1: (middle(height), middle(width)),
        2: (lower, left),
        3: (lower, right),
        4: (range(max(height - _SPOT_SIDE, 0), height), middle(width)),
        5: (upper, left),
        6: (upper, right),
    }[spot]


class AutoExposure:
    """Each change is worked out from the settings that the metered frame was really taken with,
    so a camera that applies changes late cannot make it overshoot."""

    def __init__(self, metering: Metering, description: Description) -> None:
        self.waited = 0
        self._metering = metering
        self._description = description
        self._where = metered(metering, description)
        self._changed_from: tuple[float, float] | None = None
        self._was_black = False

    def step(self, frame: NDArray[Any], stamp: Stamp) -> tuple[float, float] | None:
        """Return a new shutter (s) and gain (dB), if a change is due."""
        m = self._metering
        taken = (stamp.exposure_s, stamp.gain_db)
        self.waited += 1
        if self._changed_from and (
            self.waited <= m.holdoff
            or (taken == self._changed_from and self.waited <= _MAX_LATENCY_FRAMES)
        ):
            return None
        full = np.iinfo(frame.dtype).max
        scale = (full + 1) // 256 if m.high <= 255 else 1
        samples = frame.ravel()[self._where]
        level = float(samples.mean()) / scale
        was_black, self._was_black = self._was_black, level < _BLACK
        if m.low <= level <= m.high or (self._was_black and not was_black):
            return None  # one black frame is more likely a glitch than nightfall
        factor = min(max((m.low + m.high) / 2 / max(level, 1e-3), 1 / _MAX_STEP), _MAX_STEP)
        if factor < 1 and np.count_nonzero(samples == full) > 0.9 * samples.size:
            factor = min(factor, 1 / _CLIPPED_STEP)
        wanted = self._shared_out(*taken, factor)
        if math.isclose(wanted[0], taken[0], rel_tol=0.002) and abs(wanted[1] - taken[1]) < 0.02:
            return None
        self.waited, self._changed_from = 0, taken
        return wanted

    def _shared_out(self, shutter_s: float, gain_db: float, factor: float) -> tuple[float, float]:
        m = self._metering
        shutter, gain = (self._description.features[name] for name in ("shutter", "gain"))
        least_db = min(max(gain.low, 0.0), gain_db)
        shutter_s = max(shutter_s, shutter.low)
        if factor > 1:
            new_s = max(min(shutter_s * factor, m.int_limit_s, shutter.high), shutter_s)
            new_db = gain_db + 20 * math.log10(factor * shutter_s / new_s)
            return new_s, min(new_db, max(min(m.max_gain_db, gain.high), gain_db))
        new_db = max(gain_db + 20 * math.log10(factor), least_db)
        return max(shutter_s * factor * 10 ** ((gain_db - new_db) / 20), shutter.low), new_db


def block_average(frame: NDArray[Any]) -> float:
    return float(frame.ravel()[100:].mean())


def offset_test(frame: NDArray[Any]) -> tuple[int, int]:
    """The largest step between column sums, and the 1-based column where it ends.

    Columns two apart are compared, so that a Bayer pattern does not count as a step.
    """
    sums = frame.sum(axis=(0, 2) if frame.ndim == 3 else 0, dtype=np.int64)
    steps = abs(sums[2:] - sums[:-2])
    return int(steps.max()), int(steps.argmax()) + 3
