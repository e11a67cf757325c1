"""The unit of length and the time zone that a table states for a column.

They may be in its heading, in the row below that, or in a remark above or below the table.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pixelyard.drivers.formats.tables.table import Column, Table
from pixelyard.drivers.formats.text_files import NamedFileError

_UNITS = {
    r"(us ?(survey )?(ft|feet|foot)|ft ?us|us ?sft|survey (ft|feet|foot))": 1200 / 3937,
    r"(ft|feet|foot)": 0.3048,
    r"(m|m[eè]t(re|er)s?|metric|m(ahd|aod|cd|nap|odn?))": 1.0,
    r"(cm|centim[eè]t(re|er)s?)": 0.01,
    r"(mm|millim[eè]t(re|er)s?)": 0.001,
    r"(dm|decim[eè]t(re|er)s?)": 0.1,
    r"(inch|inches)": 0.0254,
}
_OTHER_UNITS = r"\b(fathoms?|yards?|yd|km|[dm]?bars?|[hk]?pa|psi|volts?|degrees?|deg)\b"
# Words that say what a length is measured from, or how it was got.
_NO_UNIT = re.compile(
    r"\b(m?[hl]{1,2}w[sn]?|m[ts]l|stnd|navd|ngvd|igld|[ac]?[co]dn?|lat|hat|ahd|nap|ngf|nhn|chart|datum"
    r"|above|ref|to|utm|wgs|nad|zone|local|world|observed|measured|predicted|verified|[xyzen])(?![a-z])"
    r"|\d+[ns]?|\W"
)
_HOURS_EAST = {
    "NST": -3.5, "NDT": -2.5, "AST": -4, "ADT": -3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5,
    "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10, "WET": 0,
    "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "SAST": 2,
    "AWST": 8, "HKT": 8, "JST": 9, "KST": 9, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11,
    "NZST": 12, "NZDT": 13,
}  # fmt: skip
# These also stand for zones of other countries.
SHARED_ZONE_NAMES = ("AST", "BST", "CST", "EST", "PST")
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?(\d\d)|(\.\d+))? ?H?")
_ZONE_KEY = re.compile(
    r"(?i)\b(?:time[ _]?(?:zone|system|reference)|tz|fuseau horaire|zeitzone)\b\W*?([-+]?\w.*)"
)
_ZONE_IN_PROSE = re.compile(
    r"(?i:local(?: \w+)? time|\w+ (?:standard|daylight|summer|mean|european) time|meridian.{0,9})"
    r"|\b(?:UTC|GMT)(?: ?[-+][\d:.]+)?|\b[A-Z]{1,3}[SDE]T\b"
)
_UNIT_KEY = re.compile(
    r"(?i)^\W*(?:(?:level|height|data|linear|distance)[ _])?"
    r"(?:units?|unit[eé]s?|einheit)\s*[:=,;\t]\W*(\w.*)"
)
_TIME_WORDS = r"time|date|datetime|timestamp|obs|observation|sample|reading|stamp|epoch"
# Words that give the form of a time, and no zone.
_NO_ZONE = re.compile(
    r"(?i)(?<![a-z])(?:y{2,4}|m{1,3}|d{1,2}|h{1,2}|mi|s{1,3}f?|t(?=h))+(?![a-z])"
    r"|\b(ts|iso ?(8601)?|epoch|unix|(milli)?sec(ond)?s?|24 ?h(r|our)?|in|since 1970\S*)\b"
)


class Stated(NamedTuple):
    """A table's words for a unit or a zone, known or not. `where` is FILE:LINE."""

    words: str
    where: str

    def error(self, problem: str) -> NamedFileError:
        return NamedFileError(f"{self.where}: {self.words[:40]!r} {problem}")


def metres_in(words: str) -> float | None:
    """Return the length of the unit that these words name, or None if they name none."""
    words = re.sub(r"[\W_]+", " ", words.lower())
    found = [
        (match.start(), size_m)
        for name, size_m in _UNITS.items()
        if (match := re.search(rf"\b{name}\b", words))
    ]
    return min(found, key=lambda each: each[0])[1] if found else None


def zone_named(words: str) -> tzinfo | None:
    """Return the zone of an abbreviation, an offset or an IANA name, or None if it is not known."""
    name = words.strip().upper()
    if name in ("UTC", "GMT", "UT", "Z", "UTC/GMT", "GMT/UTC", "GREENWICH MEAN TIME"):
        return UTC
    if name in _HOURS_EAST:
        return timezone(timedelta(hours=_HOURS_EAST[name]))
    if (offset := _OFFSET.fullmatch(name)) and int(offset[2]) <= 14:
        hours = int(offset[2]) + int(offset[3] or 0) / 60 + float(offset[4] or 0)
        return timezone(timedelta(hours=-hours if offset[1] == "-" else hours))
    try:
        return ZoneInfo(words.strip()) if "/" in words else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def without_unit(name: str) -> str:
    """Return a heading without a unit at its end: `level` for `level in cm`."""
    units = "|".join([*_UNITS, "px", "pixels?"])
    return re.sub(rf" (in )?({units}|{_OTHER_UNITS})( .*)?$", "", name)


def stated_unit(table: Table, column: Column | None) -> Stated | None:
    """Return what the table says of a column's unit, or None if it says nothing."""
    if column and table.header:
        ending = column.name.removeprefix(without_unit(column.name)).strip()
        if words := ending or (column.note if _NO_UNIT.sub("", column.note.lower()) else ""):
            return Stated(words, table.header.where)
    return _only(_units_in_remarks(table), metres_in)


def stated_zone(table: Table, columns: list[Column]) -> Stated | None:
    """Return what the table says of the zone of the columns that hold its times, or None."""
    for column in columns:
        assert table.header
        ending = re.sub(rf"\b({_TIME_WORDS})s?\b", "", column.name).strip()
        named = [
            word
            for word in ending.split()
            if zone_named(word) or re.fullmatch("local|[a-z]{1,3}[sd]t", word)
        ]
        note = column.note if zone_named(column.note) else _NO_ZONE.sub("", column.note)
        said = re.search(r"[-+]?\w.*\w|\w", note)
        if words := said[0] if said else " ".join(named):
            return Stated(words, table.header.where)
    return _only(_zones_in_remarks(table), zone_named)


def _units_in_remarks(table: Table) -> Iterator[Stated]:
    for where, line in table.remarks:
        if keyed := _UNIT_KEY.match(line):
            yield Stated(keyed[1].strip(' ",;\t'), where)
            continue
        # Neither an amount, such as "3 m above the bed", nor the form of a date.
        prose = re.sub(
            r"(?i)\d ?[a-z]+|(yy|dd|hh)\W?mm|mm\W?(dd|ss|yy)|[a-z]'?m\b(?<![cmd]m)|\bmetric\b",
            " ",
            line,
        )
        is_about_lengths = re.search(
            r"(?i)level|height|elevation|tide|coordinates|values|data|survey|\bin\b|\(", prose
        )
        if is_about_lengths and metres_in(re.sub(r"(?<![(\[])(?<!in )\b[mM]\b", "", prose)):
            yield Stated(prose.strip("#% "), where)


def _zones_in_remarks(table: Table) -> Iterator[Stated]:
    for where, line in table.remarks:
        if keyed := _ZONE_KEY.search(line):
            value = keyed[1].strip(' ",;\t')
            named = _ZONE_IN_PROSE.search(value)
            yield Stated(value if zone_named(value) or not named else named[0], where)
        elif not re.search(r"(?<![-+\d])\d\d?:\d\d", line):  # or else it is the zone of that time
            for named in _ZONE_IN_PROSE.finditer(line):
                is_about_times = re.search(r"(?i)\b(time|date|hour)", line)
                is_surely_zone = zone_named(named[0]) and named[0] not in ("WEST", "WET")
                if is_about_times or is_surely_zone:
                    yield Stated(named[0], where)


def _only(statements: Iterable[Stated], meaning_of: Callable[[str], object]) -> Stated | None:
    """Return the statement on which all agree. One that is understood outranks one that is not."""
    found = list(statements)
    known = [each for each in found if meaning_of(each.words)]
    for other in known[1:]:
        if meaning_of(other.words) != meaning_of(known[0].words):
            raise other.error(f"disagrees with {known[0].words[:40]!r}, at {known[0].where}")
    return next(iter(known or found), None)
