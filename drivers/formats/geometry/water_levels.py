"""The water's level: one number, or a tide gauge's time series."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path

import numpy as np

from pixelyard.drivers.formats.geometry.level_table import LAST_EPOCH_S, LevelSeries, level_series
from pixelyard.drivers.formats.text_files import NamedFileError, read_text
from pixelyard.imaging.geometry.lens import Floats
from pixelyard.protocol.errors import explain
from pixelyard.protocol.geometry.site import MAX_LEVEL_GAP_S

MAX_FILE_BYTES = 128 << 20


@dataclass(frozen=True)
class LevelFile:
    """A tide gauge's file, with the unit and zone that the site file gives for it, if any."""

    path: Path
    unit: str = ""
    zone: str = ""
    max_gap_s: float = MAX_LEVEL_GAP_S


@dataclass
class WaterLevel:
    """The water's level over time. With no `times_s`, it is always its one level.

    Asked for a time that it does not cover, it reads its `file` again, if that has changed.
    """

    levels_m: Floats
    times_s: Floats | None = None
    file: LevelFile | None = None
    file_state: tuple[int, ...] = ()
    notes: list[str] = field(default_factory=list)  # what was assumed about the file
    _newer: "WaterLevel | None" = None  # replaced whole, so threads may share this object

    @property
    def is_constant(self) -> bool:
        return self.times_s is None

    def at(self, time_s: float) -> float:
        """Return the level at a time, in metres.

        Raise FormatError for a time outside the series, or in a long hole.
        """
        known = self._newer or self
        try:
            return known._interpolated(time_s)
        except NamedFileError:
            if self.file is None or _state_of(self.file.path) == known.file_state:
                raise
        self._newer = known = read_water_levels(self.file, is_growing=True)
        return known._interpolated(time_s)

    def _interpolated(self, time_s: float) -> float:
        times_s = self.times_s
        if times_s is None or self.file is None:
            return float(self.levels_m[0])
        lacks = f"{self.file.path} has no water level for {_time_text(time_s)}"
        if not times_s[0] <= time_s <= times_s[-1]:
            first, last = _time_text(times_s[0]), _time_text(times_s[-1])
            raise NamedFileError(f"{lacks}: it runs from {first} to {last}")
        after, max_gap_s = np.searchsorted(times_s, time_s), self.file.max_gap_s
        if times_s[after] > time_s and times_s[after] - times_s[after - 1] > max_gap_s:
            first, last = _time_text(times_s[after - 1]), _time_text(times_s[after])
            raise NamedFileError(
                f"{lacks}: the hole from {first} to {last} is over {max_gap_s:g} s long"
            )
        near = slice(max(after - 1, 0), after + 1)
        return float(np.interp(time_s, times_s[near], self.levels_m[near]))


def constant_level(level_m: float) -> WaterLevel:
    return WaterLevel(np.array([level_m]))


def read_water_levels(file: LevelFile, is_growing: bool = False) -> WaterLevel:
    """Read a tide gauge's table, unless it is as it was at the last reading.

    If it `is_growing`, a last line with no end is left out, since it may be half written.
    """
    state = _state_of(file.path)
    series = _series_of(file, state, is_growing)
    return WaterLevel(series.levels_m, series.times_s, file, state, series.notes)


@lru_cache(2)
def _series_of(file: LevelFile, _state: tuple[int, ...], is_growing: bool) -> LevelSeries:
    text = read_text(file.path, MAX_FILE_BYTES)
    if is_growing:
        text = text.rpartition("\n")[0]
    return level_series(text, str(file.path), file.unit, file.zone)


def _time_text(time_s: float) -> str:
    if not 0 <= time_s < LAST_EPOCH_S:
        return f"the epoch {time_s:g}"
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M:%S} UTC"


def _state_of(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError as error:
        raise NamedFileError(explain(error)) from None
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
