"""Entries as rows of the table `jobs`, and the look-ups that readers and writers share."""

import hashlib
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import msgspec

from pixelyard.drivers.catalogue.database import DamagedError
from pixelyard.protocol.jobs.history_records import CatalogueRecord, Key, are_one_job
from pixelyard.protocol.jobs.job import Job
from pixelyard.protocol.jobs.turn_records import PIECE_MARK, span_of

COLUMNS = (
    "id", "instrument", "kind", "name", "due_s", "result", "cause", "detail", "frames_due",
    "frames_written", "files", "series", "turns", "last_due_s", "ended_s", "node", "is_found",
)  # fmt: skip
_READ = dict(zip(COLUMNS, COLUMNS, strict=True))
_READ |= {"name": "absolute(name, node)", "files": "absolute_list(files, node)"}
_WRITTEN = {column: f"?{number}" for number, column in enumerate(COLUMNS, 1)}
_WRITTEN["name"] = f"stored({_WRITTEN['name']}, {_WRITTEN['node']})"
_WRITTEN["files"] = f"stored_list({_WRITTEN['files']}, {_WRITTEN['node']})"
SELECT = f"SELECT change, {', '.join(_READ.values())} FROM jobs"
INSERT = f"INSERT INTO jobs ({', '.join(COLUMNS)}) VALUES ({', '.join(_WRITTEN.values())})"
# In the table `latest`, this stands for the complete jobs of every series.
ANY_COMPLETE = "*"

Numbered = tuple[int, CatalogueRecord]


def row_of(entry: CatalogueRecord) -> tuple[object, ...]:
    """Return a record's values in the order of COLUMNS."""
    job = entry.job
    cause, detail = "", ""
    if job.cause:
        cause, detail = job.cause.kind.value, job.cause.detail
    files = msgspec.json.encode(job.files).decode()
    return (
        job.id, job.instrument, job.kind, job.name, job.due_s, job.result, cause, detail,
        job.frames_due, job.frames_written, files, job.series, job.turns, job.last_due_s,
        job.ended_s, job.node, entry.is_found,
    )  # fmt: skip


def entry_of(row: Sequence[Any]) -> CatalogueRecord:
    """Turn a row from SELECT into its record. Raise DamagedError if it is not one."""
    fields = dict(zip(COLUMNS, row[1:], strict=True))
    try:
        fields["files"] = msgspec.json.decode(fields["files"])
        if fields["cause"]:
            fields["cause"] = {"kind": fields["cause"], "detail": fields["detail"]}
        else:
            del fields["cause"]
        return CatalogueRecord(msgspec.convert(fields, Job), bool(fields["is_found"]))
    except (msgspec.MsgspecError, TypeError) as error:
        raise DamagedError(f"row {row[0]} of the catalogue: {error}") from None


def select(
    database: sqlite3.Connection, clauses: str, values: Sequence[object] = ()
) -> Iterator[Numbered]:
    """Yield (number of its last change, record) for each row that the SQL clauses choose."""
    for row in database.execute(f"{SELECT} {clauses}", values):
        yield row[0], entry_of(row)


def find(database: sqlite3.Connection, key: Key) -> Numbered | None:
    return next(select(database, "WHERE id = ? AND instrument = ?", key), None)


def sharing_turns(database: sqlite3.Connection, job: Job) -> list[Job]:
    """Return the other ended records of a job's series that have any of its turns."""
    after_s, until_s = span_of(job)
    same_series = "instrument = ? AND series = ? AND id != ?"
    values = (job.instrument, job.series, job.id)
    within = f"INDEXED BY by_instrument WHERE {same_series} AND turns > 0 AND due_s BETWEEN ? AND ?"
    earlier = f"INDEXED BY runs WHERE {same_series} AND turns > 1 AND due_s < ? AND last_due_s > ?"
    found = [
        *select(database, within, (*values, after_s, until_s)),
        *select(database, earlier, (*values, after_s, after_s)),
    ]
    return [entry.job for _, entry in found if entry.job.is_final]


def pieces_of(database: sqlite3.Connection, run: Job) -> list[Job]:
    """Return every standing piece of the run that this is, or was cut from."""
    run_id = run.id.partition(PIECE_MARK)[0]
    clauses = "INDEXED BY by_id WHERE id >= ? AND id < ? AND instrument = ? AND turns > 0"
    found = select(database, clauses, (run_id, f"{run_id}{PIECE_MARK}~", run.instrument))
    return [entry.job for _, entry in found]


def file_hashes(job: Job) -> set[int]:
    """Return a short hash of each of a job's file names.

    Hashes only find candidates, and `are_one_job` decides.
    """
    hashes = set()
    for path in job.files:
        name = f"{job.instrument}/{os.path.basename(path)}"
        digest = hashlib.blake2b(name.encode(), digest_size=6).digest()
        hashes.add(int.from_bytes(digest, signed=True))
    return hashes


def duplicates(database: sqlite3.Connection, entry: CatalogueRecord) -> list[Numbered]:
    """Return the records of the same job under another id. One of each pair was found on disk."""
    changes: set[int] = set()
    for name_hash in file_hashes(entry.job):
        rows = database.execute(
            "SELECT change FROM file_names CROSS JOIN jobs USING (change)"
            " WHERE hash = ? AND (is_found OR ?) AND turns > 0 AND id != ?",
            (name_hash, entry.is_found, entry.job.id),
        )
        changes.update(change for (change,) in rows)
    others = (each for change in changes for each in select(database, "WHERE change = ?", [change]))
    return [
        (change, other)
        for change, other in others
        if are_one_job(entry, other) and not _are_namesakes(entry.job, other.job)
    ]


def _are_namesakes(one: Job, other: Job) -> bool:
    """Whether two jobs have different files of one name, as when they began in one second."""
    if not set(one.files).isdisjoint(other.files):
        return False
    by_name = {os.path.basename(path): path for path in other.files}
    for path in one.files:
        with suppress(KeyError, OSError):
            return not os.path.samefile(path, by_name[os.path.basename(path)])
    return False
