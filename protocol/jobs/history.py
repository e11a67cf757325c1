"""Questions to the catalogue, and its answers. Days are UTC, and numbered from the epoch."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from pixelyard.protocol.jobs.job import Job

DAY_S = 86_400
MAX_TIME_S = float(100_000 * DAY_S)  # in the year 2243
MAX_PAGE_JOBS = 500
MAX_PAGE_FILES = 10_000
MAX_LISTED_JOBS = 1_000_000
_ROUNDING_TURNS = 1e-6

DayCounts = dict[int, dict[str, int]]


class Position(NamedTuple):
    """A job's place in the order of history."""

    due_s: float  # the job's, as are the next two
    id: str
    instrument: str


class Query(Struct, frozen=True):
    """A question to the catalogue: which jobs are wanted. An empty tuple allows all."""

    instruments: tuple[str, ...] = ()  # such as ("camera1", "array2")
    results: tuple[str, ...] = ()  # such as ("missed", "partial")
    kinds: tuple[str, ...] = ()  # such as ("stack",)
    since_s: float = 0.0  # only jobs with a turn due at or after this epoch
    until_s: float = MAX_TIME_S  # and before this one
    limit: int = MAX_PAGE_JOBS  # at most this many, the newest
    before: Position | None = None  # only jobs that come before this, for the next page
    summary: bool = False  # count turns by day, in place of listing jobs

    def matches(self, job: Job) -> bool:
        """Whether a job is among those asked for. The limit is not applied."""
        if self.instruments and job.instrument not in self.instruments:
            return False
        if self.results and job.result not in self.results:
            return False
        if self.kinds and job.kind not in self.kinds:
            return False
        if self.before and position_of(job) >= self.before:
            return False
        return turns_before(job, self.until_s) > turns_before(job, self.since_s)


class Backlog(Struct, frozen=True):
    """What waits to be uploaded."""

    waiting_files: int = 0
    waiting_bytes: int = 0
    oldest_s: float = 0.0  # the age of the oldest file


class NodeBacklog(Struct, frozen=True):
    """One node's backlog."""

    node: str  # empty in a system without nodes
    backlog: Backlog | None  # None if it is not known


class History(Struct, frozen=True):
    """The answer to a `Query`."""

    jobs: list[Job] = []  # newest first
    has_more: bool = False  # older ones match too
    days: DayCounts = {}  # turns, by day and then by result
    notes: list[str] = []  # why the answer may not be whole
    backlog: Backlog | None = None  # the total of `backlogs`, if all are known
    backlogs: list[NodeBacklog] = []  # given with `days`, if anything is uploaded


HistorySource = Callable[[Query], History]


def position_of(job: Job) -> Position:
    return Position(job.due_s, job.id, job.instrument)


def last_due_s(job: Job) -> float:
    """Return the epoch at which a record's last turn was due."""
    if job.turns > 1 and job.last_due_s is not None:
        return max(job.last_due_s, job.due_s)
    return job.due_s


def turns_before(job: Job, time_s: float) -> int:
    """Return how many of a record's turns were due before that time."""
    if time_s <= job.due_s:
        return 0
    if time_s > last_due_s(job):
        return job.turns
    share = (time_s - job.due_s) / (last_due_s(job) - job.due_s)
    return max(math.ceil(share * (job.turns - 1) - _ROUNDING_TURNS), 1)


def turns_by_day(job: Job, since_s: float = 0.0, until_s: float = MAX_TIME_S) -> dict[int, int]:
    """Return a record's turns within a range, shared among their days."""
    first_day = int(max(job.due_s, since_s) // DAY_S)
    last_day = int(min(last_due_s(job), until_s) // DAY_S)
    counts = {}
    for day in range(first_day, last_day + 1):
        start_s = max(day * DAY_S, since_s)
        end_s = min((day + 1) * DAY_S, until_s)
        turns = turns_before(job, end_s) - turns_before(job, start_s)
        if turns > 0:
            counts[day] = turns
    return counts


def nested_by_day(counts: Counter[tuple[int, str]]) -> DayCounts:
    """Nest counts by day and then result, in the order of the days. Zeros are left out."""
    days: DayCounts = {}
    for (day, result), turns in sorted(counts.items()):
        if turns > 0:
            days.setdefault(day, {})[result] = turns
    return days


def first_page(jobs: Iterable[Job], limit: int) -> History:
    """Return the newest of these jobs, as many as fit one reply."""
    newest = sorted(jobs, key=position_of, reverse=True)
    page: list[Job] = []
    files = 0
    for job in newest[: min(limit, MAX_PAGE_JOBS)]:
        if files >= MAX_PAGE_FILES:
            break
        page.append(job)
        files += len(job.files)
    return History(page, has_more=len(page) < len(newest))


def total_backlog(backlogs: list[Backlog]) -> Backlog:
    return Backlog(
        sum(backlog.waiting_files for backlog in backlogs),
        sum(backlog.waiting_bytes for backlog in backlogs),
        max((backlog.oldest_s for backlog in backlogs), default=0.0),
    )


def with_backlogs(answer: History, backlogs: list[NodeBacklog]) -> History:
    """Return the answer with these backlogs and their total, in place of its own."""
    known = [each.backlog for each in backlogs if each.backlog]
    total = total_backlog(known) if known and len(known) == len(backlogs) else None
    return replace(answer, backlog=total, backlogs=backlogs)


def gather(sources: Iterable[HistorySource], query: Query) -> History:
    """Merge the answers of several catalogues, asking each for as many pages as it takes."""
    pages = [page for source in sources for page in _pages(source, query)]
    jobs = sorted((job for page in pages for job in page.jobs), key=position_of, reverse=True)
    counts: Counter[tuple[int, str]] = Counter()
    for page in pages:
        for day, results in page.days.items():
            counts.update({(day, result): turns for result, turns in results.items()})
    notes = dict.fromkeys(note for page in pages for note in page.notes)
    has_more = len(jobs) > query.limit or any(page.has_more for page in pages)
    answer = History(jobs[: query.limit], has_more, nested_by_day(counts), list(notes))
    return with_backlogs(answer, [each for page in pages for each in _backlogs_of(page)])


def _backlogs_of(page: History) -> list[NodeBacklog]:
    """Return its backlogs. An answer straight from a catalogue's file has only the total."""
    if page.backlog and not page.backlogs:
        return [NodeBacklog("", page.backlog)]
    return page.backlogs


def _pages(source: HistorySource, query: Query) -> Iterable[History]:
    """Yield one catalogue's pages, up to the query's limit. Only the last keeps its `has_more`."""
    wanted = query.limit
    while True:
        page = source(replace(query, limit=min(wanted, MAX_PAGE_JOBS)))
        wanted -= len(page.jobs)
        if wanted <= 0 or not page.has_more or not page.jobs:
            yield page
            return
        yield replace(page, has_more=False)
        query = replace(query, before=position_of(page.jobs[-1]))
