"""Where a tide gauge's table has its times and levels, and in what zone and unit."""

import re
from dataclasses import dataclass
from datetime import UTC, tzinfo

from pixelyard.drivers.formats.tables.dates import CLOCK, DATE_START, Order, local_time
from pixelyard.drivers.formats.tables.stated import (
    SHARED_ZONE_NAMES,
    Stated,
    metres_in,
    stated_unit,
    stated_zone,
    without_unit,
    zone_named,
)
from pixelyard.drivers.formats.tables.table import Column, Row, Table

_TIME = re.compile(r"(\w+ )?(date ?time|time ?stamp|epoch|time|dates?)\b(?! ?zone).*|t")
_ZONE_NAMES = ("tz", "tz cd", "zone", "time zone", "timezone")
_MEASURED = ("verified", "preliminary")
_LEVEL_NAMES = (
    "water level", "waterlevel", "level", "wl", "sea level", "slev", "tide", "height", "z",
    "elevation", "predicted", "prediction",
)  # fmt: skip
_LEVEL_WORD = re.compile(r"level|height|\b(tide|slev|wl|ssh)\b")
_NO_LEVEL_WORD = re.compile(r"\b(qc|qf|flags?|quality|sigma|residual|wave)\b")
_BODC_LEVEL = re.compile(r"aslv\w{4}")  # its tables are in metres and GMT
_COUNTED = re.compile(r"(?i)(second|minute|hour|day)s since (.*)")
_SECONDS_IN = {"second": 1, "minute": 60, "hour": 3600, "day": 86400}

Units = tuple[tuple[int, float], ...]


@dataclass(frozen=True)
class LevelColumns:
    """Where a table's times and levels are.

    `levels` and `predictions` give each column its unit in metres, the best column first.
    """

    count: int
    times: tuple[int, ...]  # the date, and any time of day and zone that are apart from it
    levels: Units
    predictions: Units = ()
    order: Order = ""  # of the day and the month, if a heading gives it
    counted: tuple[float, float] | None = (
        None  # if times are counts: their unit and start, in seconds
    )
    has_flags: bool = False  # whether a letter may follow a level, as in BODC's tables
    unit_cell: tuple[int, str] | None = None  # a column of units, and what each row must have there
    header: tuple[str, ...] = ()  # which may come again, where downloads were joined


def is_data(row: Row) -> bool:
    if len(row.cells) < 2:
        return False
    if DATE_START.match(row.cells[0]) or (row.is_number(0) and len(row.cells) < 4):
        return True
    has_number = any(map(row.is_number, range(len(row.cells))))
    return has_number and any(re.search(r"\d:\d\d|\d{9}", cell) for cell in row.cells)


def is_header(columns: list[Column]) -> bool:
    names = [column.name for column in columns if column.name]
    has_title = any(_TIME.fullmatch(name) or without_unit(name) in _LEVEL_NAMES for name in names)
    return len(names) > 1 and has_title and not any(name[0].isdigit() for name in names[:2])


class LevelLayout:
    """Works out a table's columns and zone. `notes` say what had to be assumed.

    The `unit` and `zone` of the site file serve a table that states none, or one that is not known.
    """

    def __init__(self, table: Table, unit: str, zone: str) -> None:
        assert table.first
        self.notes: list[str] = []
        self._table = table
        self._first = table.first
        self._given_unit = unit
        self._given_zone = zone
        self._columns = self._headed_columns()
        self._names = [without_unit(column.name) for column in self._columns]
        self._is_bodc = any(map(_BODC_LEVEL.fullmatch, self._names))
        self._times = self._time_columns()

    def columns(self) -> LevelColumns:
        levels, predictions = self._level_columns()
        notes = " ".join(column.note for column in self._time_headings).lower()
        order: Order = ""
        if re.search(r"dd\W?mm\W?yy|mm\W?dd\W?yy", notes):
            order = "day first" if re.search(r"dd\W?mm\W?yy", notes) else "month first"
        return LevelColumns(
            len(self._columns or self._first.cells),
            (*self._times, *self._named(_ZONE_NAMES)[:1]),
            tuple((at, self._unit_m(at)) for at in levels),
            tuple((at, self._unit_m(at)) for at in predictions),
            order,
            self._counted(),
            self._is_bodc,
            next(((at, self._first.cell(at)) for at in self._named(("unit", "units"))), None),
            tuple(self._table.header.cells if self._table.header else ()),
        )

    def zone(self) -> tzinfo:
        """Return the zone of the times that give none of their own."""
        headings = [] if self._counted() else self._time_headings
        stated, given = stated_zone(self._table, headings), zone_named(self._given_zone)
        if stated is None:
            if not (given or self._is_bodc):
                self._note("states no time zone, so UTC is assumed; see water_level_zone")
            return given or UTC
        return self.zone_of(stated)

    def zone_of(self, stated: Stated) -> tzinfo:
        """Return the zone that the table names, or refuse it."""
        own, given = zone_named(stated.words), zone_named(self._given_zone)
        is_shared = stated.words.upper() in SHARED_ZONE_NAMES
        if given and (own is None or is_shared):
            return given
        if own is None:
            raise stated.error(
                "is not a time zone that is known; export in GMT, or give water_level_zone"
            )
        if given and given.utcoffset(None) not in (None, own.utcoffset(None)):
            raise stated.error(f"disagrees with water_level_zone, {self._given_zone}")
        if is_shared:
            self._note(
                f"has times in {stated.words}, which is taken as {own}; see water_level_zone"
            )
        return own

    @property
    def _time_headings(self) -> list[Column]:
        return [self._columns[at] for at in self._times if at < len(self._columns)]

    def _note(self, text: str) -> None:
        self.notes.append(f"{self._table.source.rpartition('/')[2]} {text}")

    def _named(self, names: tuple[str, ...]) -> list[int]:
        return [self._names.index(name) for name in names if name in self._names]

    def _headed_columns(self) -> list[Column]:
        """Where spaces divide cells, a date and its time may be two cells under one heading."""
        columns, cells = self._table.columns, self._first.cells
        for at, cell in enumerate(cells[: len(columns)]):
            is_split = DATE_START.match(cell) and re.fullmatch(CLOCK, self._first.cell(at + 1))
            if is_split and len(cells) == len(columns) + 1:
                return [*columns[: at + 1], *columns[at:]]
        return columns

    def _time_columns(self) -> list[int]:
        headed = [at for at, column in enumerate(self._columns) if _TIME.fullmatch(column.name)]
        dated = [at for at, cell in enumerate(self._first.cells) if DATE_START.match(cell)]
        date = next(iter([at for at in headed if at in dated] or headed or dated), 0)
        clocks = [
            at
            for at in [*headed, date + 1]
            if re.match(r"\d\d?:\d\d|\d\d\.\d\d\.\d\d$", self._first.cell(at))
        ]
        if ":" in self._first.cell(date):
            return [date]
        return [date, *clocks[:1]]

    def _level_columns(self) -> tuple[list[int], list[int]]:
        """Return the columns of measured levels, and those of predictions to stand in."""
        if not self._columns:
            cells = range(len(self._first.cells))
            others = [at for at in cells if at > self._times[-1] and self._first.cell(at)]
            if len(others) > 1:
                raise self._first.error("add a header that names the columns time and level")
            return [self._times[-1] + 1], []
        named = self._named(_LEVEL_NAMES)[:1]
        if measured := self._named(_MEASURED):
            return measured, named
        others = [at for at, name in enumerate(self._names) if name and at not in self._times]
        others = [at for at in others if not _NO_LEVEL_WORD.search(self._names[at])]
        likely = [at for at in others if _LEVEL_WORD.search(self._names[at])]
        likely += [at for at in others if _BODC_LEVEL.fullmatch(self._names[at])][:1]
        found = named or likely or others
        if len(found) != 1:
            assert self._table.header
            raise self._table.header.error(
                "no column is named level or water level, or several are"
            )
        return found, []

    def _unit_m(self, at: int) -> float:
        stated = stated_unit(self._table, self._columns[at] if self._columns else None)
        for column in self._named(("unit", "units")):
            stated = Stated(self._first.cell(column), self._first.where)
        given_m, own_m = metres_in(self._given_unit), stated and metres_in(stated.words)
        if stated and not (own_m or given_m):
            raise stated.error("is not a unit of length that is known; give water_level_unit")
        if stated and own_m and given_m and own_m != given_m:
            raise stated.error(f"disagrees with water_level_unit, {self._given_unit}")
        if not (own_m or given_m or self._is_bodc):
            self._note("states no unit, so metres are assumed; see water_level_unit")
        return own_m or given_m or 1.0

    def _counted(self) -> tuple[float, float] | None:
        for column in self._time_headings:
            if found := _COUNTED.search(column.note):
                start = found[2] if found[2] != "1970" else "1970-01-01"
                try:
                    start_s, zone = local_time(start, "")
                except ValueError:
                    start_s, zone = 0.0, "?"
                if zone and zone_named(zone) != UTC:
                    raise self._first.error(
                        f"its times count from {start[:40]!r}, which is not a time in UTC"
                    )
                return _SECONDS_IN[found[1].lower()], start_s
        return None
