"""When reads were taken: by an item in each one's header, by a table, or by their interval."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.formats.reads.facts import DAY_S, stamp_epoch_s, stamp_text
from pixelyard.drivers.formats.reads.fits_file import FitsFile
from pixelyard.drivers.formats.reads.header import Header
from pixelyard.drivers.formats.reads.layout import Unit
from pixelyard.protocol.array.settings import MAX_GROUP_FRAMES
from pixelyard.protocol.errors import FormatError

Times = NDArray[np.float64]

ELAPSED_KEYS = ("SAMPTIME", "INTTIME", "EXPTIME", "EXPOSURE")
CLOCK_KEYS = ("DATE-OBS", "MJD-OBS")
_COARSE_MJD_DECIMALS = 6  # 86 ms
_FRAME_KEYS = ("TFRAME", "FRAMTIME", "FRMTIME", "FRAMETIM")
_TIME_COLUMNS = ("EXPTIME", "SAMPTIME", "TIME", "TIMES")
_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "second": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6}
_IN_MS = re.compile(r"\b(ms|msec|millisec\w*)\b", re.IGNORECASE)
_IN_US = re.compile(r"\b(us|usec|microsec\w*)\b", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Stamps:
    """The times in one read's header, in seconds by key. `place` names the read in messages.

    `fine_clocks` are the keys whose dates are written to much less than a second.
    """

    place: str
    seconds: dict[str, float]
    fine_clocks: tuple[str, ...]


@dataclass(frozen=True)
class Interval:
    """The timing of reads that come at a steady rate, singly or in groups."""

    first_s: float  # 0 unless the time from the reset is known
    step_s: float  # from one read to the next
    group_reads: int = 1
    gap_s: float = 0.0  # after each group, while frames are dropped
    is_stated: bool = True  # False if the header gave only the time to read one frame
    averaged: int = 1  # frames that each read is the mean of
    frame_s: float = 0.0  # from one of those to the next

    def times(self, reads: int) -> Times:
        numbers = np.arange(reads, dtype=np.float64)
        return self.first_s + self.step_s * numbers + self.gap_s * (numbers // self.group_reads)


def find_stamps(header: Header, place: str) -> Stamps:
    """Collect the values of those keys in a header that can time a read."""
    seconds = {key: _seconds(header, key) for key in ELAPSED_KEYS}
    if "SAMPTIME" in header and seconds["SAMPTIME"] is None:
        raise FormatError(f"{place}: SAMPTIME is {header.text('SAMPTIME')!r}, not a time")
    fine_clocks = []
    seconds["DATE-OBS"] = stamp_epoch_s(stamp_text(header))
    if "." in stamp_text(header):
        fine_clocks.append("DATE-OBS")
    day = header.number("MJD-OBS")
    if day is not None:
        seconds["MJD-OBS"] = day * DAY_S
        if day != round(day, _COARSE_MJD_DECIMALS):
            fine_clocks.append("MJD-OBS")
    known = {key: value for key, value in seconds.items() if value is not None}
    return Stamps(place, known, tuple(fine_clocks))


def elapsed_times(reads: Sequence[Stamps]) -> Times | None:
    """Return each read's seconds since the reset, by the first key that tells the reads apart."""
    for key in ELAPSED_KEYS:
        values = [read.seconds[key] for read in reads if key in read.seconds]
        is_shared = len(values) == len(reads) and len(set(values)) == 1
        # Only SAMPTIME is always one read's. The others may be the whole exposure's.
        if values and (key == "SAMPTIME" or not is_shared):
            return _distinct_times(reads, key)
    return None


def clock_times(reads: Sequence[Stamps]) -> Times | None:
    """Return each read's seconds since the earliest, if they are dated finely enough to say."""
    for key in CLOCK_KEYS:
        dates = {read.seconds[key] for read in reads if key in read.seconds}
        if len(dates) > 1 and any(key in read.fine_clocks for read in reads):
            times_s: Times = np.round(_distinct_times(reads, key) - min(dates), 6)
            return times_s
    return None


def find_interval(header: Header) -> Interval | None:
    """Return the spacing of reads that a header states, if it states one.

    JWST averages NFRAMES frames into each read, and drops GROUPGAP frames before the next.
    Teledyne's software keeps each of a group's NREADS frames, and then drops NDROPS.
    """
    frames_s = (_seconds(header, key) for key in _FRAME_KEYS)
    frame_s = next((seconds for seconds in frames_s if seconds and seconds > 0), 0.0)
    group_s = (header.positive("TGROUP") and _seconds(header, "TGROUP")) or 0.0
    interval = Interval(frame_s, frame_s, is_stated=False)
    averaged, dropped = header.positive("NFRAMES"), header.number("GROUPGAP")
    kept, dropped_after = header.integer("NREADS"), header.number("NDROPS")
    if averaged and averaged <= MAX_GROUP_FRAMES and dropped is not None and dropped >= 0:
        frame_s = frame_s or group_s / (averaged + dropped)
        first_s, step_s = frame_s * (averaged + 1) / 2, group_s or frame_s * (averaged + dropped)
        interval = Interval(first_s, step_s, averaged=math.ceil(averaged), frame_s=frame_s)
    elif group_s:
        interval = Interval(0.0, group_s)
    elif kept and kept > 0 and dropped_after is not None and dropped_after >= 0:
        interval = Interval(frame_s, frame_s, kept, frame_s * dropped_after)
    if interval.step_s <= 0:
        return None
    return interval


def times_table(file: FitsFile) -> Unit | None:
    """Return the table named TIMES, if the file has one."""
    tables = (unit for unit in file.units if "TFIELDS" in unit.header and not unit.pixels)
    return next((unit for unit in tables if unit.name == "TIMES"), None)


def table_columns(table: Unit) -> dict[str, str]:
    """Return the unit of each column, by its name in upper case."""
    header = table.header
    numbers = range(1, min(header.integer("TFIELDS") or 0, 999) + 1)
    return {header.text(f"TTYPE{n}").upper(): header.text(f"TUNIT{n}") for n in numbers}


def table_times(file: FitsFile, table: Unit, reads: int) -> Times:
    """Return the time of each of the file's reads, in seconds."""
    columns = table_columns(table)
    name = next((name for name in _TIME_COLUMNS if name in columns), None)
    if name is None:
        raise FormatError(f"{file.path}: TIMES has no column {', '.join(_TIME_COLUMNS)}")
    if columns[name].lower() not in _SECONDS:
        raise FormatError(f"{file.path}: TIMES is in {columns[name]!r}, not in s, ms or us")
    rows = table.header.integer("NAXIS2")
    if rows != reads:
        raise FormatError(f"{file.path}: TIMES has {rows} rows for {reads} reads")
    times = file.read_column(table, name) * _SECONDS[columns[name].lower()]
    if not (np.isfinite(times) & (times >= 0)).all():
        raise FormatError(f"{file.path}: TIMES gives some reads no time, or a negative one")
    return times


def _seconds(header: Header, key: str) -> float | None:
    """Return a duration, which is in seconds unless its comment says otherwise."""
    value = header.number(key)
    if value is None:
        return None
    if _IN_MS.search(header.comment(key)):
        return value / 1e3
    if _IN_US.search(header.comment(key)):
        return value / 1e6
    return value


def _distinct_times(reads: Sequence[Stamps], key: str) -> Times:
    places: dict[float, str] = {}
    for read in reads:
        if key not in read.seconds:
            raise FormatError(f"{read.place}: has no {key}, though other reads have")
        time_s = read.seconds[key]
        if time_s < 0:
            raise FormatError(f"{read.place}: {key} is negative")
        if time_s in places:
            raise FormatError(f"{read.place}: has the same {key} as {places[time_s]}")
        places[time_s] = read.place
    return np.array(list(places), np.float64)
