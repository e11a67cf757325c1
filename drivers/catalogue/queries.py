"""Every question that is asked of the catalogue."""

import itertools
import math
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from pixelyard.drivers.archive import upload_queue
from pixelyard.drivers.catalogue import rows
from pixelyard.drivers.catalogue.database import DamagedError
from pixelyard.protocol.jobs import history as h
from pixelyard.protocol.jobs.history_records import CatalogueRecord, Key, supersedes
from pixelyard.protocol.jobs.job import Job
from pixelyard.protocol.wire.nodes import JobChanges, JobCursor

MAX_CHANGES = 500
MAX_CHANGES_BYTES = 1 << 20
_NEWEST_FIRST = "ORDER BY due_s DESC, id DESC, instrument DESC"


class About(NamedTuple):
    """What a catalogue says of itself."""

    identity: str  # new with each new catalogue
    needs_rebuild: bool  # whether the data files have yet to be searched for jobs
    last_change: int  # the number of the latest change, which never falls within one identity


def about(database: sqlite3.Connection) -> About:
    row = database.execute("SELECT identity, needs_rebuild FROM about").fetchone()
    if row is None:
        raise DamagedError("the catalogue has lost its identity")
    (last_change,) = database.execute("SELECT max(change) FROM jobs").fetchone()
    return About(str(row[0]), bool(row[1]), last_change or 0)


def cursors(database: sqlite3.Connection) -> dict[str, JobCursor]:
    """Return how far each node's catalogue has been copied into this one."""
    found = database.execute("SELECT node, catalogue, change FROM cursors")
    return {node: JobCursor(catalogue, change) for node, catalogue, change in found}


def scanned_places(database: sqlite3.Connection) -> list[str]:
    """Return the places that the present rebuild has finished with."""
    return [place for (place,) in database.execute("SELECT place FROM scanned")]


def latest_jobs(database: sqlite3.Connection) -> list[tuple[str, Job]]:
    """Return (series, job) for the job that ended last in each series of each instrument."""
    latest = []
    for series, *key in database.execute("SELECT series, id, instrument FROM latest").fetchall():
        stored = rows.find(database, (key[0], key[1]))
        if stored and stored[1].job.turns:
            latest.append((series, stored[1].job))
    return latest


def every_entry(database: sqlite3.Connection) -> Iterator[CatalogueRecord]:
    return (entry for _, entry in rows.select(database, ""))


def changes_after(database: sqlite3.Connection, asked: JobCursor) -> JobChanges:
    """Return the next few changes, for the controller."""
    identity, _, last_change = about(database)
    from_start = asked.catalogue != identity or asked.change > last_change
    reached = 0 if from_start else asked.change
    entries, size = [], 0
    clauses = "WHERE change > ? ORDER BY change LIMIT ?"
    for change, entry in rows.select(database, clauses, (reached, MAX_CHANGES)):
        entries.append(msgspec.msgpack.encode(entry))
        reached = change
        size += len(entries[-1])
        if size > MAX_CHANGES_BYTES:
            break
    return JobChanges(asked, JobCursor(identity, reached), from_start, entries)


def history(
    database: sqlite3.Connection, query: h.Query, held: Sequence[CatalogueRecord] = ()
) -> h.History:
    """Return one page of jobs, or the days, as they will be once the `held` records are stored."""
    added, replaced = _effect_of(database, held)
    if query.summary:
        counts = _stored_counts(database, query)
        counts.update(_counts_of(added, query))
        counts.subtract(_counts_of(replaced.values(), query))
        return h.History(days=h.nested_by_day(counts), backlog=upload_queue.backlog_now(database))
    jobs = [job for job in added if query.matches(job)]
    for stream in _stored_jobs(database, query):
        standing = (job for job in stream if (job.id, job.instrument) not in replaced)
        jobs += itertools.islice(standing, min(query.limit, h.MAX_PAGE_JOBS) + 1)
    page = h.first_page(jobs, query.limit)
    return replace(page, jobs=[upload_queue.with_fate(database, job) for job in page.jobs])


def history_of(jobs: Iterable[Job], query: h.Query) -> h.History:
    """Answer as `history` does, from records in memory alone."""
    if query.summary:
        return h.History(days=h.nested_by_day(_counts_of(jobs, query)))
    return h.first_page(filter(query.matches, jobs), query.limit)


def _effect_of(
    database: sqlite3.Connection, held: Sequence[CatalogueRecord]
) -> tuple[list[Job], dict[Key, Job]]:
    """Return the jobs that storing these entries would add, and those that it would replace."""
    added, replaced = [], {}
    for entry in held:
        stored = rows.find(database, entry.key)
        if stored and not supersedes(entry, stored[1]):
            continue
        outdated = rows.duplicates(database, entry)
        if outdated and entry.is_found:
            continue
        if stored:
            outdated.append(stored)
        added.append(entry.job)
        replaced.update({old.key: old.job for _, old in outdated})
    return added, replaced


def _counts_of(jobs: Iterable[Job], query: h.Query) -> Counter[tuple[int, str]]:
    counts: Counter[tuple[int, str]] = Counter()
    for job in filter(query.matches, jobs):
        for day, turns in h.turns_by_day(job, query.since_s, query.until_s).items():
            counts[day, job.result] += turns
    return counts


def _stored_counts(database: sqlite3.Connection, query: h.Query) -> Counter[tuple[int, str]]:
    """Count the turns by day and result.

    Whole days come from their table, and the part of a day at either end from the rows.
    """
    first_day = math.ceil(query.since_s / h.DAY_S)
    end_day = math.floor(query.until_s / h.DAY_S)
    filters, values = _filters(query)
    whole_days = database.execute(
        f"SELECT day, result, sum(turns) FROM days WHERE day >= ? AND day < ? {filters}"
        " GROUP BY day, result",
        (first_day, end_day, *values),
    )
    counts = Counter({(day, result): turns for day, result, turns in whole_days})
    ends = [(query.since_s, query.until_s)]
    if first_day <= end_day:
        ends = [(query.since_s, first_day * h.DAY_S), (end_day * h.DAY_S, query.until_s)]
    for since_s, until_s in ends:
        if since_s < until_s:
            part = replace(query, since_s=since_s, until_s=until_s)
            counts.update(_counts_of(itertools.chain(*_stored_jobs(database, part)), part))
    return counts


def _stored_jobs(database: sqlite3.Connection, query: h.Query) -> Iterator[Iterator[Job]]:
    """Yield the matching jobs, in streams that each follow one index, newest first."""
    filters, values = _filters(query)
    oldest_s, newest_s = query.since_s, query.until_s
    if query.kinds:  # no index leads to a rare kind, so look only where it has been
        first_s, end_s = _span_of_days(database, query)
        oldest_s, newest_s = max(oldest_s, first_s), min(newest_s, end_s)
    if query.before:
        newest_s = min(newest_s, query.before.due_s)

    def stream(index: str, condition: str, *more: object) -> Iterator[Job]:
        clauses = f"INDEXED BY {index} WHERE {condition} {filters} {_NEWEST_FIRST}"
        jobs = (entry.job for _, entry in rows.select(database, clauses, (*more, *values)))
        return filter(query.matches, jobs)

    in_range, times = "due_s BETWEEN ? AND ?", (oldest_s, newest_s)
    if query.results and "complete" not in query.results:
        for result in set(query.results):
            condition = f"result != 'complete' AND result = ? AND {in_range}"
            yield stream("not_complete", condition, result, *times)
    elif query.instruments:
        for instrument in set(query.instruments):
            yield stream("by_instrument", f"instrument = ? AND {in_range}", instrument, *times)
    else:
        yield stream("by_time", in_range, *times)
    if query.since_s:  # runs that began before the range, and reach into it
        condition = "turns > 1 AND last_due_s >= ? AND due_s < ?"
        yield stream("runs", condition, query.since_s, query.since_s)


def _span_of_days(database: sqlite3.Connection, query: h.Query) -> tuple[float, float]:
    """Return the span from the first day with a matching turn to the end of the last.

    It may be empty.
    """
    filters, values = _filters(query)
    days = f"SELECT day FROM days WHERE turns > 0 {filters} ORDER BY day"
    first = database.execute(f"{days} LIMIT 1", values).fetchone()
    if first is None:
        return h.MAX_TIME_S, 0.0
    last = database.execute(f"{days} DESC LIMIT 1", values).fetchone()
    return first[0] * h.DAY_S, (last[0] + 1) * h.DAY_S


def _filters(query: h.Query) -> tuple[str, list[str]]:
    """Return a query's SQL conditions and their values.

    The `+` keeps SQLite from choosing an index by these.
    """
    allowed = {"instrument": query.instruments, "result": query.results, "kind": query.kinds}
    text, values = "", []
    for column, names in allowed.items():
        if names:
            text += f" AND +{column} IN ({', '.join('?' * len(names))})"
            values += list(names)
    return text, values


def open_jobs(database: sqlite3.Connection, node: str) -> list[Job]:
    """Return a node's jobs that are planned or running."""
    clauses = (
        "INDEXED BY not_complete WHERE result != 'complete' AND result IN ('planned', 'running')"
        " AND node = ? AND turns > 0"
    )
    return [entry.job for _, entry in rows.select(database, clauses, (node,))]


def checked_until_s(database: sqlite3.Connection) -> float:
    """Return a time before which every job that was due has a row, or 0 if none is known."""
    (unchecked_s,) = database.execute("SELECT unchecked_from_s FROM about").fetchone()
    if unchecked_s is not None:  # the last reconciliation was cut short
        return float(unchecked_s)
    last = database.execute(
        "SELECT ended_s FROM jobs WHERE ended_s ORDER BY change DESC LIMIT 1"
    ).fetchone()
    return float(last[0]) if last else 0.0
