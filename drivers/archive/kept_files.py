"""The tables of finished files and of the hooks that are owed. Each call is a short one.

A change names its file by number, path and time, so it does nothing to another catalogue's row.
"""

import sqlite3
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from pixelyard.drivers.catalogue.database import DamagedError
from pixelyard.protocol.archive.kept_files import (
    UNSEEN,
    Ending,
    FileState,
    KeptFile,
    Origin,
    Progress,
)
from pixelyard.protocol.jobs.job import Job

_READ = {"path": "absolute(files.path)", "original": "original(files.path)"}
COLUMNS = ", ".join(_READ.get(name, f"files.{name}") for name in KeptFile._fields)
HAS_PATH = "path IN (SELECT value FROM json_each(spellings(?)))"
IS_THIS_FILE = "id = ? AND absolute(path) = ? AND mtime_ns = ? AND gone_s IS NULL"
PAGE_FILES = 500
_TRUST = {"changed": 0, "found": 1, "recorded": 2}


class Standing(NamedTuple):
    """A file, the keys of the uploads that have verified it, and whether its hook is owed."""

    file: KeptFile
    verified: frozenset[str]
    awaits_hook: bool


def identify(file: KeptFile) -> tuple[int, str, int]:
    """Return a file's parameters for `IS_THIS_FILE`."""
    return file.id, file.path, file.mtime_ns


def progress(database: sqlite3.Connection) -> Progress | None:
    """Return how far the intake has got, or None if it has never run."""
    for (text,) in database.execute("SELECT progress FROM intake"):
        try:
            return msgspec.json.decode(text, type=Progress)
        except (msgspec.MsgspecError, TypeError) as error:
            raise DamagedError(f"the catalogue's table intake: {error}") from None
    return None


def check(database: sqlite3.Connection) -> None:
    """Meet any damage that SQLite's own check lets pass."""
    progress(database)
    for table in ("files", "uploads", "targets", "halves", "hooks"):
        for _ in database.execute(f"SELECT * FROM {table}"):
            pass


def set_progress(database: sqlite3.Connection, reached: Progress) -> None:
    database.execute("DELETE FROM intake")
    database.execute("INSERT INTO intake VALUES (?)", [msgspec.json.encode(reached).decode()])


def has_job(database: sqlite3.Connection, job: Job) -> bool:
    """Whether any of a job's files has been entered, other than by a rebuild."""
    query = "SELECT 1 FROM files WHERE job = ? AND origin != 'found'"
    return database.execute(query, [job.id]).fetchone() is not None


def add(
    database: sqlite3.Connection, job: Job, state: FileState, origin: Origin, born_s: float
) -> None:
    """Enter a file. It takes the place of an earlier one of its name, unless that is the same."""
    query = f"SELECT {COLUMNS} FROM files WHERE {HAS_PATH} AND gone_s IS NULL"
    for old in map(KeptFile._make, database.execute(query, [state.path]).fetchall()):
        is_same = old.state == state or (state.size == UNSEEN and old.job == job.id)
        if is_same and _TRUST[origin] <= _TRUST[old.origin]:
            return
        end(database, old, "replaced", job.ended_s or job.due_s)
    database.execute(
        "INSERT INTO files (job, kind, born_s, origin, path, size, mtime_ns)"
        " VALUES (?1, ?2, ?3, ?4,"
        " stored_as_in(?5, (SELECT files FROM jobs WHERE id = ?1 AND instrument = ?8)), ?6, ?7)",
        (job.id, job.kind, born_s, origin, *state, job.instrument),
    )


def restate(database: sqlite3.Connection, file: KeptFile, now: KeptFile) -> None:
    """Record that a file has been gzipped or changed. A name that another row has is left to it."""
    database.execute(
        "UPDATE OR IGNORE files SET path = stored_as_in(?, json_array(path)),"
        f" size = ?, mtime_ns = ?, origin = ?, md5 = ? WHERE {IS_THIS_FILE}",
        (*now.state, now.origin, now.md5, *identify(file)),
    )
    if now.path != file.path:
        end(database, file, "replaced", now.mtime_ns / 1e9)


def intend(database: sqlite3.Connection, file: KeptFile, ending: Ending) -> None:
    """Record why a file is about to be deleted."""
    database.execute(f"UPDATE files SET ending = ? WHERE {IS_THIS_FILE}", (ending, *identify(file)))


def end(database: sqlite3.Connection, file: KeptFile, ending: Ending, now_s: float) -> None:
    """Record that a file is no longer there, and take it out of the queue."""
    change = f"UPDATE files SET ending = ?, gone_s = ? WHERE {IS_THIS_FILE}"
    if database.execute(change, (ending, now_s, *identify(file))).rowcount:
        database.execute("DELETE FROM uploads WHERE file = ? AND NOT is_verified", [file.id])
        if ending != "replaced":
            database.execute(f"DELETE FROM halves WHERE {HAS_PATH}", [file.path])


def page(
    database: sqlite3.Connection, kind: str, after_s: float, until_s: float
) -> Sequence[Standing]:
    """Return a kind's oldest files, born after one time and by another, in whole jobs."""
    kept = "INDEXED BY kept_by_age WHERE gone_s IS NULL AND kind = ? AND born_s > ? AND born_s <= ?"
    last = database.execute(
        f"SELECT born_s FROM files {kept} ORDER BY born_s LIMIT 1 OFFSET ?",
        (kind, after_s, until_s, PAGE_FILES),
    ).fetchone()
    found = database.execute(
        f"SELECT {COLUMNS},"
        " (SELECT group_concat(target) FROM uploads WHERE file = files.id AND is_verified),"
        " EXISTS (SELECT 1 FROM hooks WHERE hooks.job = files.job)"
        f" FROM files {kept} ORDER BY born_s, id",
        (kind, after_s, last[0] if last else until_s),
    )
    return [
        Standing(KeptFile._make(row), frozenset((targets or "").split(",")), bool(awaits_hook))
        for *row, targets, awaits_hook in found
    ]


def lacks_old_files(database: sqlite3.Connection) -> bool:
    """Whether a rebuild has yet to end, or the files that it found have yet to be entered."""
    reached = progress(database)
    query = (
        "SELECT needs_rebuild OR EXISTS (SELECT 1 FROM jobs WHERE change > ? AND is_found)"
        " FROM about"
    )
    return reached is None or bool(database.execute(query, [reached.change]).fetchone()[0])


def growth(database: sqlite3.Connection, kind: str, after_s: float) -> tuple[int, float | None]:
    """Return the total bytes and the first birth of a kind's kept files born after a time."""
    size, first_s = database.execute(
        "SELECT total(size), min(born_s) FROM files INDEXED BY kept_by_age"
        " WHERE gone_s IS NULL AND kind = ? AND born_s > ?",
        (kind, after_s),
    ).fetchone()
    return int(size), first_s


def owe_hook(database: sqlite3.Connection, job: Job) -> None:
    database.execute(
        "INSERT OR IGNORE INTO hooks (job, instrument) VALUES (?, ?)", (job.id, job.instrument)
    )


def owed_hooks(database: sqlite3.Connection, limit: int) -> list[tuple[str, str]]:
    """Return the id and instrument of each job whose hook is owed, oldest first."""
    query = "SELECT job, instrument FROM hooks ORDER BY rowid LIMIT ?"
    return database.execute(query, [limit]).fetchall()


def count_hooks(database: sqlite3.Connection) -> int:
    return int(database.execute("SELECT count(*) FROM hooks").fetchone()[0])


def end_hook(database: sqlite3.Connection, job_id: str) -> None:
    database.execute("DELETE FROM hooks WHERE job = ?", [job_id])
