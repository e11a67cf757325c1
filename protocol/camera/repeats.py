"""When a repeating collection is next due."""

import math
from datetime import UTC, datetime

from pixelyard.protocol.config import CameraConfig, RepeatConfig

_LOOK_AHEAD_S = 2 * 86400


def next_start(repeat: RepeatConfig, camera: CameraConfig, after_s: float) -> float | None:
    """The first start later than `after_s`, or None if the next two days are too dark."""
    period_s, offset_s = repeat.every_minutes * 60, repeat.offset_minutes * 60
    turn = math.floor((after_s - offset_s) / period_s + 1e-6) + 1
    stride = max(round(60 / period_s), 1)  # the sun need not be asked more than once a minute
    last_s = after_s + max(_LOOK_AHEAD_S, period_s)
    while True:
        start_s = turn * period_s + offset_s
        if start_s > last_s:
            return None
        if not repeat.daylight or sun_elevation(camera, start_s) >= repeat.min_sun_degrees:
            return start_s
        turn += stride


def sun_elevation(camera: CameraConfig, epoch_s: float) -> float:
    """Degrees above the horizon, at a camera that has a latitude and longitude."""
    from astral import Observer, sun  # slow to load, and few cameras need it

    assert camera.latitude is not None
    assert camera.longitude is not None
    place = Observer(camera.latitude, camera.longitude)
    return sun.elevation(place, datetime.fromtimestamp(epoch_s, UTC))
