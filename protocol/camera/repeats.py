"""When a repeating collection is next due."""

import hashlib
import math
import random
from collections.abc import Sequence
from datetime import UTC, datetime

import msgspec

from pixelyard.protocol.config.system import CameraConfig, Config, RepeatConfig
from pixelyard.protocol.geometry.planview import PLANVIEW

_DAY_S = 86400
_LOOK_AHEAD_S = 2 * _DAY_S
_MOST_LISTED_TURNS = 48
_ROUNDING_S = 1e-5  # so that a turn's own start never seems to be before it
_MAX_TURNS_ASKED = 20_000
_FIRST_KEYS = (
    "kind", "frames", "every_minutes", "offset_minutes", "skip", "daylight",
    "min_sun_degrees", "directory", "pixels", "format", "debayer",
)  # fmt: skip


def series_name(repeat: RepeatConfig) -> str:
    """Return a short hash of a `[[camera.collect]]`, which names its series.

    Journals and catalogues hold the name, so a newer key counts only in a table that uses it.
    """
    keys = {
        field.name: getattr(repeat, field.name)
        for field in msgspec.structs.fields(repeat)
        if field.name in _FIRST_KEYS or getattr(repeat, field.name) != field.default
    }
    return hashlib.sha256(msgspec.json.encode(keys)).hexdigest()[:8]


def configured_series(config: Config) -> set[tuple[str, str]]:
    """Return each series as its instrument and its name. A kind of plan view is a series too."""
    series = {
        (camera.name, series_name(repeat)) for camera in config.camera for repeat in camera.collect
    }
    if config.planview:
        series |= {(PLANVIEW, kind) for kind in config.planview.kinds}
    return series


def next_start(repeat: RepeatConfig, camera: CameraConfig, after_s: float) -> float | None:
    """Return the first start later than `after_s`, or None if the next two days are too dark."""
    period_s, offset_s = repeat.every_minutes * 60, repeat.offset_minutes * 60
    turn = _first_turn_after(repeat, after_s)
    stride = max(round(60 / period_s), 1)  # the sun need not be asked more than once a minute
    last_s = after_s + max(_LOOK_AHEAD_S, period_s)
    while True:
        start_s = turn * period_s + offset_s
        if start_s > last_s:
            return None
        if not repeat.daylight or sun_elevation(camera, start_s) >= repeat.min_sun_degrees:
            return start_s
        turn += stride


def day_of(repeat: RepeatConfig, camera: CameraConfig, now_s: float) -> str:
    """Say at what times a collection starts on the day of `now_s`, in UTC."""
    day_s = now_s // _DAY_S * _DAY_S
    before_s, end_s = day_s - 1e-3, day_s + _DAY_S - 1e-3
    count, first_s, last_s = count_turns(repeat, camera, before_s, end_s)
    form = "%H:%M:%S" if (repeat.every_minutes % 1 or repeat.offset_minutes % 1) else "%H:%M"
    starts_s = [first_s] if count else []
    while starts_s and len(starts_s) < count <= _MOST_LISTED_TURNS:
        starts_s.append(next_start(repeat, camera, starts_s[-1]) or last_s)
    words = [f"{datetime.fromtimestamp(each, UTC):{form}}" for each in starts_s]
    if count > _MOST_LISTED_TURNS:
        words += ["to", f"{datetime.fromtimestamp(last_s, UTC):{form}}"]
    what = " of ".join(filter(None, [repeat.kind, repeat.instrument]))
    return f"{what}, {count} today (UTC): {' '.join(words) or 'none'}"


def sun_elevation(camera: CameraConfig, epoch_s: float) -> float:
    """Return the sun's degrees above the horizon, at a camera with a latitude and longitude."""
    from astral import Observer, sun  # slow to load, and few cameras need it

    assert camera.latitude is not None
    assert camera.longitude is not None
    place = Observer(camera.latitude, camera.longitude)
    return sun.elevation(place, datetime.fromtimestamp(epoch_s, UTC))


def count_turns(
    repeat: RepeatConfig, camera: CameraConfig, after_s: float, until_s: float
) -> tuple[int, float, float]:
    """Return the count, first and last of the turns after `after_s`, up to and with `until_s`.

    Among more than 20,000 turns, those in daylight are counted from a sample.
    """
    period_s, offset_s = repeat.every_minutes * 60, repeat.offset_minutes * 60
    turns = range(_first_turn_after(repeat, after_s), _first_turn_after(repeat, until_s))
    due: Sequence[int] = turns
    count = len(turns)
    if repeat.daylight and turns:
        sample = _sample_of(turns)
        due = [
            turn
            for turn in sample
            if sun_elevation(camera, turn * period_s + offset_s) >= repeat.min_sun_degrees
        ]
        count = round(len(turns) * len(due) / len(sample))
    if not due:
        return 0, after_s, after_s
    return count, due[0] * period_s + offset_s, due[-1] * period_s + offset_s


def _first_turn_after(repeat: RepeatConfig, after_s: float) -> int:
    """Return the number of the first turn after that time, counted from the epoch."""
    since_offset_s = after_s + _ROUNDING_S - repeat.offset_minutes * 60
    return math.floor(since_offset_s / (repeat.every_minutes * 60)) + 1


def _sample_of(turns: range) -> Sequence[int]:
    """Return the turns, or a random sample if they are too many.

    An evenly spaced sample might all fall at one time of day.
    """
    if len(turns) <= _MAX_TURNS_ASKED:
        return turns
    return sorted(random.Random(0).sample(turns, _MAX_TURNS_ASKED // 4))
