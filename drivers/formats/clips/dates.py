"""The dates that recordings carry, in their names and their metadata."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, NamedTuple

from pixelyard.drivers.formats.clips.interface import Start
from pixelyard.protocol.errors import CommandError

_FIRST_S = 365 * 86400  # a clock that was never set counts from 1970, or 1904
_LAST_S = 2**32 - 1
# What a date of zero means to DOS, to GPS, to many cameras and to Matroska.
_ZERO_DATES = [datetime(*day) for day in ((1980, 1, 1), (1980, 1, 6), (2000, 1, 1), (2001, 1, 1))]
_ARGUS_NAME = re.compile(
    r"(?P<seconds>[0-9]{9,10})(?:\.?(?P<ms>[0-9]{3}))?"
    r"(?:\.\w{3}\.\w{3}\.[0-9_]{11}\.\w{3,4}\.[0-9]{4}\.(?P<site>[\w-]*))?"
    r"\.c(?P<camera>[0-9]{1,3}|x)(?:\.|$)"
)
_APPLE_DATE = "com.apple.quicktime.creationdate"
_CONTAINER_KEYS = (_APPLE_DATE, "creation_time", "date")
_MAKER_KEY = re.compile(r"(?i)handler|encoder|make|manufacturer|model|software|brand|comment")
_LOCAL_TIME_MAKERS = re.compile(
    r"(?i)\b(gopro|dji|insta360|ambarella|autel|nikon|niko\b|olympus|panasonic|pana\b|fujifilm|pentax"
    r"|ricoh|kodak|casio)"
)
_LEAST_RATIO = 1.5
_FASTEST_ORDINARY_FPS = 31
_EXIF_TAKEN, _EXIF_ZONE, _EXIF_FRACTION = 0x9003, 0x9011, 0x9291
_EXIF_DIGITIZED, _EXIF_DIGITIZED_ZONE, _EXIF_DIGITIZED_FRACTION = 0x9004, 0x9012, 0x9292
_NO_ZONE = "its date has no time zone, and is taken as UTC; if that is wrong, give --start"


class ArgusName(NamedTuple):
    """What a file's name says."""

    start: Start
    camera: int | None
    site: str


def read_argus_name(name: str) -> ArgusName | None:
    """Return the time, camera and site in an Argus name, or None for any other name."""
    found = _ARGUS_NAME.match(name)
    if not found or not _FIRST_S <= int(found["seconds"]) <= _LAST_S:
        return None
    camera = None
    if found["camera"] != "x" and int(found["camera"]) <= 255:
        camera = int(found["camera"])
    time_s = int(found["seconds"]) + int(found["ms"] or 0) / 1000
    return ArgusName(Start(time_s), camera, found["site"] or "")


def parse_start(text: str) -> float:
    """Parse a user's time: seconds since 1970, or ISO 8601, which is UTC unless it names a zone."""
    if re.fullmatch(r"[0-9]{9,10}(\.[0-9]*)?", text) and _FIRST_S <= float(text) <= _LAST_S:
        return float(text)
    when = _iso_date(text)
    if when is None or not _is_in_range(when):
        raise CommandError(
            f"{text!r} is not a time from 1971 to 2105, such as 2015-10-01T23:29:00Z or 1443742140"
        )
    return _epoch_s(when)


def container_start(*metadata: Mapping[str, str]) -> Start | None:
    """Return the start that the tags of a container or of its stream give, if any."""
    for key in _CONTAINER_KEYS:
        for tags in metadata:
            text = {name.lower(): value for name, value in tags.items()}.get(key, "")
            start = _start_of(text)
            if start and key != _APPLE_DATE:  # which has its zone
                return Start(start.time_s, start.doubt or _makers_doubt(metadata))
            if start:
                return start
    return None


def _makers_doubt(metadata: tuple[Mapping[str, str], ...]) -> str:
    """Say what is known to be wrong with the dates of whatever wrote these tags."""
    tags = [(key, value) for each in metadata for key, value in each.items()]
    for key, value in tags:
        if _MAKER_KEY.search(key) and (maker := _LOCAL_TIME_MAKERS.search(value)):
            return f"{maker[0]} cameras may store local time as UTC; if this did, give --start"
    if any(key.startswith("com.android.") for key, _ in tags):
        return "Android dates a video by its end, and that is taken as its start; see --start"
    return ""


def capture_fps(metadata: Mapping[str, str], playing_fps: float) -> float | None:
    """Return the rate of capture of a slow-motion or time-lapse video, if its tags give one."""
    try:
        fps = float(metadata["com.android.capture.fps"])
    except (KeyError, ValueError):
        return None
    # An ordinary video states one too, and in dim light falls far short of it.
    is_slow_motion = fps > max(_LEAST_RATIO * playing_fps, _FASTEST_ORDINARY_FPS)
    if playing_fps and 0 < fps < 1e6 and (is_slow_motion or fps < playing_fps / _LEAST_RATIO):
        return fps
    return None


def exif_start(tags: Mapping[int, Any]) -> Start | None:
    """Return the start that the Exif directory gives, if any.

    The main directory's date is that of the last edit, and is not used.
    """
    for keys in (
        (_EXIF_TAKEN, _EXIF_FRACTION, _EXIF_ZONE),
        (_EXIF_DIGITIZED, _EXIF_DIGITIZED_FRACTION, _EXIF_DIGITIZED_ZONE),
    ):
        date, fraction, zone = (str(tags.get(key, "")).strip(" \0") for key in keys)
        text = re.sub(r"^(\d{4}):(\d\d):", r"\1-\2-", date)
        if fraction.isdecimal():
            text += f".{fraction}"
        if re.fullmatch(r"[-+]\d\d:\d\d|Z", zone):
            text += zone
        start = _start_of(text)
        if start:
            return start
    return None


def _start_of(text: str) -> Start | None:
    when = _iso_date(text)
    if when is None or ":" not in text:  # a day alone is no start
        return None
    if not _is_in_range(when) or when.replace(tzinfo=None) in _ZERO_DATES:
        return None
    if when.tzinfo is None:
        return Start(_epoch_s(when), _NO_ZONE)
    return Start(_epoch_s(when))


def _iso_date(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text.strip())
    except ValueError:
        return None


def _is_in_range(when: datetime) -> bool:
    return 1971 <= when.year <= 2105


def _epoch_s(when: datetime) -> float:
    return when.replace(tzinfo=when.tzinfo or UTC).timestamp()
