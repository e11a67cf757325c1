"""When each of a camera's repeating collections takes its next turn."""

import hashlib
from dataclasses import dataclass

import msgspec

from pixelyard.protocol.camera.repeats import next_start
from pixelyard.protocol.config import CameraConfig, RepeatConfig

_DARK_RETRY_S = 86400.0


@dataclass(frozen=True)
class Turn:
    """One collection of a series. `series` stands for its `[[camera.collect]]` table."""

    series: str
    repeat: RepeatConfig
    start_s: float

    @property
    def id(self) -> str:
        return f"{self.series}-{self.start_s:.0f}"


@dataclass(frozen=True)
class MissedTurns:
    """Every turn of a series from `first_s` until `until_s`."""

    repeat: RepeatConfig
    first_s: float
    until_s: float


def series_of(collection_id: str) -> str | None:
    """The series of a turn, by its id. A collection from `add` has none."""
    series, dash, _ = collection_id.partition("-")
    if not dash:
        return None
    return series


class Timetable:
    """Remembers the latest turn that was planned for each series, and never plans it twice."""

    def __init__(self, camera: CameraConfig) -> None:
        self._camera = camera
        self._repeats = {_series_name(repeat): repeat for repeat in camera.collect}
        self._planned_to_s: dict[str, float] = {}

    def __contains__(self, series: str) -> bool:
        return series in self._repeats

    def restore(self, series: str, start_s: float) -> None:
        """Take note of a turn that an earlier process planned."""
        self._planned_to_s[series] = max(self._planned_to_s.get(series, 0), start_s)

    def advance(self, now_s: float) -> list[Turn | MissedTurns]:
        """The next turn of each series whose last has come, after any that went by unplanned."""
        found: list[Turn | MissedTurns] = []
        for series, repeat in self._repeats.items():
            planned_s = self._planned_to_s.get(series, now_s)
            if planned_s > now_s:
                continue
            missed_s = next_start(repeat, self._camera, planned_s)
            if missed_s and missed_s <= now_s:
                found.append(MissedTurns(repeat, missed_s, now_s))
            start_s = next_start(repeat, self._camera, now_s)
            if start_s:
                found.append(Turn(series, repeat, start_s))
            self._planned_to_s[series] = start_s or now_s + _DARK_RETRY_S
        return found


def _series_name(repeat: RepeatConfig) -> str:
    return hashlib.sha256(msgspec.json.encode(repeat)).hexdigest()[:8]
