"""Reading a tide gauge's table into a series. Lines that have been parsed are not parsed again."""

import hashlib
import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.formats.geometry import level_columns
from pixelyard.drivers.formats.geometry.level_columns import LevelColumns, LevelLayout, Units
from pixelyard.drivers.formats.tables.dates import AmbiguousOrderError, Order, local_time
from pixelyard.drivers.formats.tables.stated import Stated
from pixelyard.drivers.formats.tables.table import Block, Row, Table
from pixelyard.drivers.formats.text_files import NamedFileError
from pixelyard.drivers.storage.lanes import note_progress
from pixelyard.imaging.geometry.lens import Floats

LAST_EPOCH_S = 1e11
_MAX_LEVEL_M = 9000
_DAY_COUNTS = ((3e4, 7e4), (7.2e5, 7.6e5))  # a spreadsheet's, and MATLAB's
_MISSING = re.compile(r"(?i)|-+|nan|#?n/?a|null|none|mm|-?9{2,}([.,][09]*)?|-3276[78](\.0*)?")
_UNUSABLE_FLAGS = ("N", "M")  # BODC's null and improbable values. T is an interpolated one.
_MOST_REMEMBERED = 512
_EPOCH = "+00:00"  # the zone of a time that is a count
_HALF_HOUR_S = 1800
_ORDERS: tuple[Order, Order] = ("day first", "month first")


@dataclass(frozen=True)
class _Parsed:
    """A block's rows: each one's line, time on its own clock, zone, level and prediction."""

    values: Floats  # NaN for a level or prediction that is missing
    zones: list[str]  # by the numbers that `values` has for them; "" is the table's


@dataclass(frozen=True)
class LevelSeries:
    """Levels by rising time. `notes` say what was assumed or left out."""

    times_s: Floats
    levels_m: Floats
    notes: list[str]


_remembered: dict[tuple[object, ...], _Parsed] = {}


def level_series(text: str, source: str, unit: str = "", zone: str = "") -> LevelSeries:
    """Parse a table. `unit` and `zone` are the site file's, if it has them."""
    table = Table(text, source, level_columns.is_data, level_columns.is_header)
    nothing = NamedFileError(f"{source}: has no water levels; each row needs a time and a level")
    if table.first is None:
        raise nothing
    table.take_foreign_header()
    layout = LevelLayout(table, unit, zone)
    blocks = _parsed_in_one_order(table, layout.columns())
    lines, times_s, _, measured_m, predicted_m = np.concatenate([each.values for each in blocks]).T
    zones = np.concatenate(
        [np.array(each.zones or [""])[each.values[:, 2].astype(int)] for each in blocks]
    )
    for name in np.unique(zones).tolist():
        is_own = zones == name
        stated = Stated(name, f"{source}:{lines[is_own][0]:.0f}")
        if name != _EPOCH:
            times_s[is_own] = _in_utc(
                times_s[is_own], layout.zone_of(stated) if name else layout.zone()
            )
    levels_m = measured_m
    if np.isnan(measured_m).all():
        levels_m = predicted_m
        layout.notes.append(f"{source.rpartition('/')[2]} has only predictions, and those are used")
    (kept,) = np.nonzero(~np.isnan(levels_m))
    if not kept.size:
        raise nothing
    kept = kept[np.argsort(times_s[kept], kind="stable")]
    is_repeat = np.diff(times_s[kept], prepend=np.nan) == 0
    for at in kept[is_repeat & (np.diff(levels_m[kept], prepend=np.nan) != 0)][:1]:
        raise NamedFileError(f"{source}:{lines[at]:.0f}: a second, different level for that time")
    kept = kept[~is_repeat]
    return LevelSeries(times_s[kept], levels_m[kept], list(dict.fromkeys(layout.notes)))


def _parsed_in_one_order(table: Table, columns: LevelColumns) -> list[_Parsed]:
    """Parse every block. Dates such as 1/2/2015 are read in the one order that suits them all."""
    try:
        return [_parsed(block, columns) for block in table.blocks()]
    except AmbiguousOrderError as error:
        ambiguous = error
    readings, errors = [], []
    for order in _ORDERS:
        try:
            readings.append(
                [_parsed(block, replace(columns, order=order)) for block in table.blocks()]
            )
        except NamedFileError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if len(readings) > 1:
        assert table.first
        raise table.first.error(
            f"{str(ambiguous)[:40]!r} may have its day or its month first; "
            "add (dd/mm/yyyy) or (mm/dd/yyyy) to its heading"
        )
    return readings[0]


def _parsed(block: Block, columns: LevelColumns) -> _Parsed:
    digest = hashlib.blake2b(block.text.encode(errors="replace")).digest()
    key = digest, block.line, block.dialect, columns
    parsed = _remembered.pop(key, None) or _parse(block, columns)
    _remembered[key] = parsed
    for oldest in list(_remembered)[:-_MOST_REMEMBERED]:
        _remembered.pop(oldest, None)
    note_progress()
    return parsed


def _parse(block: Block, columns: LevelColumns) -> _Parsed:
    """Parse a block's rows. One with a date, and a level that has come before, is quick."""
    values: list[float] = []
    zones: dict[str, int] = {}
    levels_of: dict[object, tuple[float, float]] = {}
    level_places = [column for column, _ in (*columns.levels, *columns.predictions)]
    level_cells = itemgetter(*level_places, *(columns.unit_cell or ())[:1])
    is_dated = False
    for number, cells in block.cells():
        try:
            if not is_dated or any(cells[columns.count :]):
                raise LookupError
            levels_m = levels_of[level_cells(cells)]
            time_s, zone = local_time(" ".join([cells[at] for at in columns.times]), columns.order)
        except (LookupError, ValueError):
            row = block.row(number, cells)
            if not any(row.cells) or tuple(row.cells) == columns.header:
                continue
            (time_s, zone), levels_m = _time_of(row, columns), _levels_of(row, columns)
            is_dated = not row.is_number(columns.times[0])
            with suppress(IndexError):  # the row is short
                levels_of[level_cells(cells)] = levels_m
        values += number, time_s, zones.setdefault(zone, len(zones)), *levels_m
    return _Parsed(np.array(values).reshape(-1, 5), list(zones))


def _levels_of(row: Row, columns: LevelColumns) -> tuple[float, float]:
    row.check_width(columns.count)
    if columns.unit_cell and row.cell(columns.unit_cell[0]) != columns.unit_cell[1]:
        raise row.error(f"its unit is not the first row's, {columns.unit_cell[1][:40]}")
    level_m = _level_m(row, columns.levels, columns.has_flags)
    return level_m, _level_m(row, columns.predictions, columns.has_flags)


def _time_of(row: Row, columns: LevelColumns) -> tuple[float, str]:
    text = " ".join([row.cell(column) for column in columns.times])
    if ":" not in text and len(columns.times) == 1 and row.is_number(columns.times[0]):
        return _counted_s(row, row.number(columns.times[0], "the time"), columns.counted)
    try:
        return local_time(text, columns.order)
    except AmbiguousOrderError:
        raise
    except ValueError:
        problem = "is not a time such as 2015-10-08 14:30, or seconds since 1970"
        raise row.error(f"{text[:40]!r} {problem}") from None


def _counted_s(row: Row, count: float, counted: tuple[float, float] | None) -> tuple[float, str]:
    if counted:
        return count * counted[0] + counted[1], _EPOCH
    if any(first <= count <= last for first, last in _DAY_COUNTS):
        raise row.error(f"{count} looks like a count of days; give seconds since 1970")
    if digits := re.fullmatch(r"((?:19|20)\d\d[01]\d[0-3]\d)(\d{4}|\d{6})", f"{count:.0f}"):
        try:
            return local_time(f"{digits[1]}T{digits[2]}", "")
        except ValueError:
            raise row.error(f"{count:.0f} is not a time") from None
    return (count / 1000 if count > LAST_EPOCH_S else count), _EPOCH


def _level_m(row: Row, units: Units, has_flags: bool) -> float:
    for column, unit_m in units:
        cell = row.cell(column)
        if has_flags and cell[-1:].isalpha():
            row.cells[column] = cell = "" if cell.endswith(_UNUSABLE_FLAGS) else cell[:-1]
        if not _MISSING.fullmatch(cell):
            level_m = row.number(column, "the level") * unit_m
            if abs(level_m) > _MAX_LEVEL_M:
                raise row.error(f"a level of {level_m:g} m is past the limit of {_MAX_LEVEL_M}")
            return level_m
    return math.nan


def _in_utc(local_s: Floats, zone: tzinfo) -> Floats:
    """Convert times on a zone's clock. In an hour that comes twice, the rows' order decides."""
    if (offset := zone.utcoffset(None)) is not None:
        return local_s - offset.total_seconds()
    halves, half_of = np.unique(local_s // _HALF_HOUR_S, return_inverse=True)
    starts = [datetime(1970, 1, 1) + timedelta(seconds=half * _HALF_HOUR_S) for half in halves]

    def offsets_s(fold: int) -> NDArray[np.float64]:
        offsets = (zone.utcoffset(start.replace(fold=fold)) or timedelta() for start in starts)
        return np.array([offset.total_seconds() for offset in offsets])[half_of]

    is_second = np.append(False, local_s[1:] <= np.maximum.accumulate(local_s)[:-1])
    return local_s - np.where(is_second, offsets_s(1), offsets_s(0))
