"""`SM history`: a query as the words of a command, and back again."""

import math
import re
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, get_args

import msgspec

from pixelyard.protocol.commands.grammar import Command, Option, choice, real, switch, text, whole
from pixelyard.protocol.commands.words import join_words, split_words
from pixelyard.protocol.errors import CommandError, FormatError
from pixelyard.protocol.geometry.planview import PLANVIEW
from pixelyard.protocol.geometry.selfcheck import REVIEW
from pixelyard.protocol.jobs.history import MAX_PAGE_JOBS, MAX_TIME_S, History, Position, Query
from pixelyard.protocol.jobs.job import FINAL_RESULTS
from pixelyard.protocol.jobs.kinds import JobKind

RESULTS = (*FINAL_RESULTS, "running", "planned")
KINDS = get_args(JobKind)
MAX_NAMES = 256
_INSTRUMENT = re.compile(r"(camera|array|)([0-9]{1,6})")
_AGO = re.compile(r"([0-9]{1,9}(?:\.[0-9]+)?)([smhdw])")
_UNITS_S = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_FIELDS = {
    "instrument": "instruments",
    "result": "results",
    "kind": "kinds",
    "since": "since_s",
    "until": "until_s",
}


def listed(parse: Callable[[str], str]) -> Callable[[str], list[str]]:
    """Return a parser of names with commas between them."""

    def parse_all(word: str) -> list[str]:
        names = word.split(",")
        if len(names) > MAX_NAMES:
            raise CommandError(f"more than the limit of {MAX_NAMES} names")
        return [parse(name.strip()) for name in names]

    return parse_all


def instrument_name(word: str) -> str:
    """Parse an instrument's name. A number alone is a camera's, as it is for `send`."""
    if word.lower() in (PLANVIEW, REVIEW):
        return word.lower()
    match = _INSTRUMENT.fullmatch(word.lower())
    if match is None:
        raise CommandError(f"{word[:40]!r} is not an instrument, such as camera1 or array2")
    return f"{match[1] or 'camera'}{int(match[2])}"


def parse_time(word: str, now_s: float) -> float:
    """Parse an ISO date or time (UTC unless it says), an epoch, or how long ago, such as `3d`."""
    ago = _AGO.fullmatch(word)
    try:
        if ago:
            time_s = now_s - float(ago[1]) * _UNITS_S[ago[2]]
        elif "-" in word:
            when = datetime.fromisoformat(word)
            time_s = when.replace(tzinfo=when.tzinfo or UTC).timestamp()
        else:
            time_s = float(word)
    except (ValueError, OverflowError):
        time_s = math.nan
    if not math.isfinite(time_s):
        examples = "2026-03-01, 2026-03-01T14:30, 1772375400, 3d or 12h"
        raise CommandError(f"{word[:40]!r} is not a time, such as {examples}")
    return min(max(time_s, 0.0), MAX_TIME_S)


def _position(word: str) -> list[float | str]:
    words = split_words(word)
    if len(words) != len(Position._fields):
        raise CommandError("needs a list of a job's due_s, id and instrument")
    return [real(0, MAX_TIME_S)(words[0]), *map(text(), words[1:])]


HISTORY = Command(
    "history",
    "Reply with JSON of the newest [jobs](history.md), a page at a time.",
    options=(
        Option("instrument", listed(instrument_name), "Only these, with commas between."),
        Option("result", listed(choice(*RESULTS)), "Only these results."),
        Option("kind", listed(choice(*KINDS)), "Only these kinds of job."),
        Option("since", real(0, MAX_TIME_S), "Only jobs due at or after this epoch."),
        Option("until", real(0, MAX_TIME_S), "Only jobs due before this epoch."),
        Option("limit", whole(1, MAX_PAGE_JOBS), f"At most this many jobs, up to {MAX_PAGE_JOBS}."),
        Option("before", _position, "`{DUE_S ID INSTRUMENT}` of the last job of the page before."),
        Option("summary", switch, "Turns by day and result, in place of the jobs."),
    ),
)


def query_of(options: dict[str, Any]) -> Query:
    """Return the query that the command's options stand for."""
    fields = {_FIELDS.get(name, name): value for name, value in options.items()}
    return msgspec.convert(fields, Query)


def command_of(query: Query) -> str:
    """Return the `SM history` command that asks the query."""
    words = ["SM", HISTORY.name, "-since", repr(query.since_s), "-until", repr(query.until_s)]
    words += ["-limit", str(query.limit), "-summary", str(int(query.summary))]
    filters = {"-instrument": query.instruments, "-result": query.results, "-kind": query.kinds}
    for option, names in filters.items():
        if names:
            words += [option, ",".join(names)]
    if query.before:
        words += ["-before", join_words([str(part) for part in query.before])]
    return join_words(words)


def history_in(reply: str) -> History:
    """Parse the reply to `SM history`."""
    try:
        return msgspec.json.decode(reply, type=History)
    except msgspec.MsgspecError as error:
        raise FormatError(f"the history cannot be understood: {error}") from None
