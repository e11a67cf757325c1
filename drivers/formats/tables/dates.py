"""Dates and times of day, as tables have them. Nothing is guessed, or filled in from today."""

import re
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache
from typing import Literal

Order = Literal["", "day first", "month first"]

DAY_S = 86400
_MONTH = r"(?i:(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*)\.?"
SPACED_DATE = rf"\d\d?\.? {_MONTH},? \d{{4}}|{_MONTH} +\d\d?,? \d{{4}}"
CLOCK = r"\d\d?:\d\d[\d:.]*(?: [A-Z]{2,4}\b| [ap]m\b)*"
DATE_START = re.compile(
    rf"\d+[-/.]\d+[-/.]\d|\d\d?[-/]?{_MONTH}[-/]?\d|\d{{4}}[-/ ]{_MONTH}|{SPACED_DATE}|\d{{8}}T"
)
_PARTS = re.compile(
    r"(.{6,}?)(?:[T _-](\d\d?(?::\d\d|\.\d\d(?!\.\d{4})).*)|[T ](\d{4,6}(?<=\d{8}.{5}).*))?"
)
_CLOCK = re.compile(
    r"(\d\d?)[:.]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))? ?(?:([AaPp])\.?[Mm]\.?)? ?(.*)"
)
_FORMS: tuple[str, ...] = ("%Y %m %d", "%Y%m%d", "%d %b %Y", "%b %d %Y", "%Y %b %d")
_ORDERED_FORMS = {"day first": "%d %m %Y", "month first": "%m %d %Y"}
_FIRST_DAY = date(1970, 1, 1).toordinal()


class AmbiguousOrderError(ValueError):
    """A date has its year last, and does not show whether its day or its month is first."""


def local_time(text: str, order: Order) -> tuple[float, str]:
    """Return a time's seconds since 1970 on its own clock, and any zone that follows it.

    Raises ValueError if it is not a time.
    """
    day, _, clock = text.partition(" ")
    if len(day) != 10 or len(clock) < 4 or clock[2] != ":":  # the usual form is worth a short cut
        parts = _PARTS.fullmatch(text)
        if parts is None:
            raise ValueError(text)
        day, clock = parts[1], parts[2] or parts[3] or "0:00"
    seconds, zone = _time_of_day(clock)
    return _day_number(day, order) * DAY_S + seconds, zone


@lru_cache(1 << 14)
def _time_of_day(text: str) -> tuple[float, str]:
    found = _CLOCK.fullmatch(text)
    if found is None:
        raise ValueError(text)
    hours, minutes = int(found[1]), int(found[2])
    seconds = float((found[3] or "0").replace(",", "."))
    if found[4] and hours <= 12:
        hours = hours % 12 + 12 * (found[4] in "Pp")
    total_s = 3600 * hours + 60 * minutes + seconds
    if minutes > 59 or seconds >= 61 or total_s > DAY_S:
        raise ValueError(text)
    return total_s, found[5]


@lru_cache(1 << 10)
def _day_number(text: str, order: Order) -> int:
    """Count the days since 1970. A date with dots has its day first."""
    words = " ".join(
        word[:3] if word.isalpha() else word for word in re.findall(r"\d+|[^\W\d_]+", text)
    )
    forms = _FORMS
    if re.fullmatch(r"\d\d? \d\d? \d{4}", words):
        if not (order or "." in text):
            raise AmbiguousOrderError(text)
        forms = (_ORDERED_FORMS[order or "day first"],)
    for form in forms:
        with suppress(ValueError):
            return datetime.strptime(words, form).toordinal() - _FIRST_DAY
    raise ValueError(text)
