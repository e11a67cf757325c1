"""The water's level: one number, or a tide gauge's time series."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path

import numpy as np

from pixelyard.drivers.formats.geometry.tables import Row, heading, rows_of
from pixelyard.drivers.formats.text_files import NamedFileError, read_text
from pixelyard.imaging.geometry.lens import Floats
from pixelyard.protocol.errors import explain
from pixelyard.protocol.geometry.site import MAX_LEVEL_GAP_S

MAX_FILE_BYTES = 32 << 20
_MAX_LEVEL_M = 9000
_LAST_EPOCH_S = 1e11
_DAY_COUNTS = ((3e4, 7e4), (7.2e5, 7.6e5))  # a spreadsheet's, and MATLAB's
_MISSING = re.compile(r"(?i)|-+|nan|#?n/?a|null|none|mm|-?9{2,}([.,][09]*)?|-3276[78]")
_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[T ]+(\d\d?)(:.*)")
_TIME_NAMES = ("date time", "datetime", "timestamp", "epoch", "time", "date", "t")
_MEASURED = ("verified", "preliminary")
_LEVEL_NAMES = (
    "water level", "waterlevel", "level", "wl", "sea level", "tide", "height", "z", "elevation",
    "predicted", "prediction",
)  # fmt: skip
_METRES_IN = {"ft": 0.3048, "feet": 0.3048, "cm": 0.01, "mm": 0.001}


@dataclass
class WaterLevel:
    """The water's level over time. With no `times_s`, it is always its one level.

    Asked for a time that it does not cover, it reads its `path` again, if that has changed.
    """

    levels_m: Floats
    times_s: Floats | None = None
    source: str = ""
    max_gap_s: float = MAX_LEVEL_GAP_S
    path: Path | None = None
    file_state: tuple[int, ...] = ()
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
            if self.path is None or _state_of(self.path) == known.file_state:
                raise
        self._newer = known = _read(self.path, self.max_gap_s, is_growing=True)
        return known._interpolated(time_s)

    def _interpolated(self, time_s: float) -> float:
        times_s = self.times_s
        if times_s is None:
            return float(self.levels_m[0])
        lacks = f"{self.source} has no water level for {_time_text(time_s)}"
        if not times_s[0] <= time_s <= times_s[-1]:
            first, last = _time_text(times_s[0]), _time_text(times_s[-1])
            raise NamedFileError(f"{lacks}: it runs from {first} to {last}")
        after = np.searchsorted(times_s, time_s)
        if times_s[after] > time_s and times_s[after] - times_s[after - 1] > self.max_gap_s:
            first, last = _time_text(times_s[after - 1]), _time_text(times_s[after])
            raise NamedFileError(
                f"{lacks}: the hole from {first} to {last} is over {self.max_gap_s:g} s long"
            )
        return float(np.interp(time_s, times_s, self.levels_m))


def constant_level(level_m: float) -> WaterLevel:
    return WaterLevel(np.array([level_m]))


def read_water_levels(path: Path, max_gap_s: float = MAX_LEVEL_GAP_S) -> WaterLevel:
    """Read a tide gauge's table.

    Times are UTC unless they give an offset, and levels are in metres unless the header names
    another unit.
    """
    return _read(path, max_gap_s, is_growing=False)


def _time_text(time_s: float) -> str:
    if not 0 <= time_s < _LAST_EPOCH_S:
        return f"the epoch {time_s:g}"
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M:%S} UTC"


def _state_of(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError as error:
        raise NamedFileError(explain(error)) from None
    return status.st_ino, status.st_size, status.st_mtime_ns


def _read(path: Path, max_gap_s: float, is_growing: bool) -> WaterLevel:
    state = _state_of(path)
    text = read_text(path, MAX_FILE_BYTES)
    if is_growing:  # a line with no end may be half written
        text = text.rpartition("\n")[0]
    measured: dict[float, float] = {}
    predicted: dict[float, float] = {}
    for row, columns in _data_rows(rows_of(text, str(path))):
        time_s = columns.time_s(row)
        for levels, choices in ((measured, columns.levels), (predicted, columns.predictions)):
            level_m = _level_m(row, choices)
            if level_m is not None and levels.setdefault(time_s, level_m) != level_m:
                raise row.error(f"a second, different level for {_time_text(time_s)}")
    series = sorted((measured or predicted).items())
    if not series:
        raise NamedFileError(f"{path}: has no water levels; each row needs a time and a level")
    times_s, levels_m = np.array(series).T.copy()
    return WaterLevel(levels_m, times_s, str(path), max_gap_s, path, state)


@dataclass(frozen=True)
class _Columns:
    """Where a table's times and levels are.

    `levels` and `predictions` give each column its unit in metres, the best column first.
    """

    count: int
    times: list[int]
    levels: dict[int, float]
    predictions: dict[int, float]

    def time_s(self, row: Row) -> float:
        row.check_width(self.count)
        if len(self.times) == 1 and row.is_number(self.times[0]):
            epoch = row.number(self.times[0], "the time")
            if any(first <= epoch <= last for first, last in _DAY_COUNTS):
                raise row.error(f"{epoch} looks like a count of days; give seconds since 1970")
            if epoch > _LAST_EPOCH_S:
                return epoch / 1000
            return epoch
        given = " ".join(row.cell(column) for column in self.times)
        text = re.sub(r" ?(UTC|GMT|Z)$", "+00:00", given.upper())
        if date := _DATE.fullmatch(text):
            text = "{}-{:0>2}-{:0>2}T{:0>2}{}".format(*date.groups())
        try:
            time = datetime.fromisoformat(text)
        except ValueError:
            raise row.error(
                f"{given[:40]!r} is not a time such as 2015-10-08 14:30, or seconds since 1970"
            ) from None
        return time.replace(tzinfo=time.tzinfo or UTC).timestamp()


def _level_m(row: Row, units_m: dict[int, float]) -> float | None:
    for column, unit_m in units_m.items():
        if not _MISSING.fullmatch(row.cell(column)):
            level_m = row.number(column, "the level") * unit_m
            if abs(level_m) > _MAX_LEVEL_M:
                raise row.error(f"a level of {level_m:g} m is past the limit of {_MAX_LEVEL_M}")
            return level_m
    return None


def _data_rows(rows: Iterator[Row]) -> Iterator[tuple[Row, _Columns]]:
    """Yield each row of data, with the table's columns.

    Titles are passed over, and so is a header that comes again where downloads were joined.
    """
    header = None
    for row in rows:
        if _is_data(row):
            break
        is_wide = len(list(filter(None, row.cells))) > 1
        if is_wide and not (header and _has_time(header)):
            header = row
    else:
        return
    columns = _columns(header, row)
    for each in chain([row], rows):
        if header is None or each.cells != header.cells:
            yield each, columns


def _is_data(row: Row) -> bool:
    if len(row.cells) < 2:
        return False
    if row.is_number(0) or re.match(r"\d+[-/.]\d+[-/.]\d", row.cells[0]):
        return True
    has_number = any(map(row.is_number, range(len(row.cells))))
    return has_number and any(re.search(r"\d:\d\d|\d{9}", cell) for cell in row.cells)


def _has_time(header: Row) -> bool:
    return any(heading(cell)[0] in _TIME_NAMES for cell in header.cells)


def _columns(header: Row | None, first: Row) -> _Columns:
    times = [0]
    if re.fullmatch(r"\d\d?:\d\d.*", first.cell(1)):
        times = [0, 1]
    # Where spaces divide cells, a date and its time may be two cells under one heading.
    if header is None or (len(times) == 2 and len(header.cells) == 2):
        if header and heading(header.cells[1])[1] in _METRES_IN:
            raise header.error("give the date and the time a heading each")
        if len(first.cells) > len(times) + 1:
            raise first.error("add a header that names the columns time and level")
        return _Columns(len(first.cells), times, {len(times): 1.0}, {})
    names, notes = zip(*map(heading, header.cells), strict=True)
    if "date" in names and "time" in names:
        times = [names.index("date"), names.index("time")]
    elif len(times) == 1:
        times = [next((names.index(name) for name in _TIME_NAMES if name in names), 0)]
    for column in times:
        if re.search(r"\b(l[sd]t|local|[ecmp][sd]t|ces?t|bst|aest)\b|[+-]\d", notes[column]):
            raise header.error(f"the times are in {notes[column].upper()}; export them in GMT")

    def with_units(columns: list[int]) -> dict[int, float]:
        return {at: _METRES_IN.get(re.split(r"\W", notes[at])[0], 1.0) for at in columns}

    others = [at for at, name in enumerate(names) if name and at not in times]
    named = [names.index(name) for name in _LEVEL_NAMES if name in names][:1]
    measured = [names.index(name) for name in _MEASURED if name in names]
    if measured:
        return _Columns(len(names), times, with_units(measured), with_units(named))
    if not named and len(others) != 1:
        raise header.error("no column is named level or water level")
    return _Columns(len(names), times, with_units(named or others), {})
