"""The queue of uploads: one row for each file and each place, which stays once it is verified.

A row's `detail` says what went wrong; or once it is verified, what time the copy then had.
"""

import sqlite3
from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from pixelyard.drivers.archive.kept_files import COLUMNS, HAS_PATH, IS_THIS_FILE, identify, progress
from pixelyard.drivers.host.moment import read_moment
from pixelyard.protocol.archive.config import UploadConfig
from pixelyard.protocol.archive.kept_files import DELETIONS, KeptFile
from pixelyard.protocol.jobs.history import Backlog
from pixelyard.protocol.jobs.job import Job

_FILES_AT_ONCE = 5000
_WAITING = "uploads INDEXED BY waiting"
_IS_THIS_UPLOAD = f"target = ? AND file = (SELECT id FROM files WHERE {IS_THIS_FILE})"


class Queued(NamedTuple):
    """A file that waits to be sent, and how many tries have failed."""

    file: KeptFile
    failures: int


class Trouble(NamedTuple):
    """The files that fail in one way, and what was said of one of them."""

    kind: str
    files: int
    text: str


def keep_only(database: sqlite3.Connection, uploads: Sequence[UploadConfig]) -> None:
    """Make the queue that of this configuration."""
    wanted = {(upload.key, kind) for upload in uploads for kind in upload.kinds}
    known = set(database.execute("SELECT target, kind FROM targets"))
    for pair in known - wanted:
        database.execute("DELETE FROM targets WHERE target = ? AND kind = ?", pair)
        database.execute(
            f"DELETE FROM {_WAITING} WHERE NOT is_verified AND target = ? AND kind = ?", pair
        )
    database.executemany("INSERT INTO targets VALUES (?, ?, 0)", wanted - known)


def extend(database: sqlite3.Connection) -> bool:
    """Queue some of the files that have not been offered to every place. True if more remain."""
    (newest,) = database.execute("SELECT ifnull(max(id), 0) FROM files").fetchone()
    behind = database.execute("SELECT * FROM targets WHERE last_file < ?", [newest]).fetchall()
    for target, kind, last_file in behind:
        reached = min(last_file + _FILES_AT_ONCE, newest)
        database.execute(
            "INSERT OR IGNORE INTO uploads (file, target, kind, born_s, size)"
            " SELECT id, ?, kind, born_s, max(size, 0) FROM files NOT INDEXED"
            " WHERE id > ? AND id <= ? AND kind = ? AND gone_s IS NULL",
            (target, last_file, reached, kind),
        )
        database.execute(
            "UPDATE targets SET last_file = ? WHERE target = ? AND kind = ?",
            (reached, target, kind),
        )
    return any(last_file + _FILES_AT_ONCE < newest for _, _, last_file in behind)


def due(
    database: sqlite3.Connection, upload: UploadConfig, retry_s: tuple[float, float], limit: int
) -> list[Queued]:
    """Return the files whose time to be tried is in the range `retry_s`, by priority.

    That time is 0 until a try has failed.
    """
    found: list[Queued] = []
    for kind in upload.kinds:
        rows = database.execute(
            f"SELECT {COLUMNS}, failures FROM {_WAITING} CROSS JOIN files ON files.id = file"
            " WHERE NOT is_verified AND target = ? AND uploads.kind = ? AND retry_s BETWEEN ? AND ?"
            " ORDER BY retry_s, uploads.born_s LIMIT ?",
            (upload.key, kind, *retry_s, limit - len(found)),
        )
        found += [Queued(KeptFile._make(row), failures) for *row, failures in rows]
    return found


def note_verified(
    database: sqlite3.Connection, target: str, file: KeptFile, copy_mtime_s: float
) -> None:
    database.execute(f"UPDATE files SET md5 = ? WHERE {IS_THIS_FILE}", (file.md5, *identify(file)))
    database.execute(
        f"UPDATE uploads SET is_verified = 1, trouble = '', detail = ? WHERE {_IS_THIS_UPLOAD}",
        (repr(copy_mtime_s), target, *identify(file)),
    )


def copy_mtime_s(database: sqlite3.Connection, target: str, file: KeptFile) -> float | None:
    """Return the time that a copy had when it was verified, if that was recorded."""
    found = database.execute(
        "SELECT CAST(detail AS REAL) FROM uploads"
        " WHERE is_verified AND detail != '' AND target = ? AND file = ?",
        (target, file.id),
    ).fetchone()
    return float(found[0]) if found else None


def send_again(database: sqlite3.Connection, target: str, file: KeptFile) -> None:
    """Put a file back in the queue, as if it had never been tried."""
    database.execute(
        "UPDATE uploads SET is_verified = 0, failures = 0, retry_s = 0, trouble = '', detail = ''"
        f" WHERE {_IS_THIS_UPLOAD}",
        (target, *identify(file)),
    )


def note_failed(
    database: sqlite3.Connection,
    target: str,
    file: KeptFile,
    retry_s: float,
    trouble: str,
    detail: str,
) -> None:
    """Record a failed try, and when to try again.

    With no `trouble`, the link was at fault and the file is not reported.
    """
    database.execute(
        "UPDATE uploads SET failures = failures + 1, retry_s = ?, trouble = ?, detail = ?"
        f" WHERE {_IS_THIS_UPLOAD}",
        (retry_s, trouble, detail, target, *identify(file)),
    )


def note_half(database: sqlite3.Connection, path: str, image: str, md5: str) -> None:
    """Record the MD5 of a DHS dataset that is about to be sent with only this image."""
    database.execute("INSERT OR IGNORE INTO halves VALUES (stored(?), ?, ?)", (path, image, md5))


def halves(database: sqlite3.Connection, path: str, images: Sequence[str]) -> list[str]:
    """Return the MD5s that a dataset had when it was sent with only one of its images."""
    found = database.execute(f"SELECT image, md5 FROM halves WHERE {HAS_PATH}", [path])
    return [md5 for image, md5 in found if image in images]


def backlog(database: sqlite3.Connection, steady_s: float, target: str | None = None) -> Backlog:
    """Return what waits for one place, or for all. A file counts for each place that lacks it."""
    query = f"SELECT count(*), total(size), min(born_s) FROM {_WAITING} WHERE NOT is_verified"
    if target:
        files, size, born_s = database.execute(f"{query} AND target = ?", [target]).fetchone()
    else:
        files, size, born_s = database.execute(query).fetchone()
    if not files:
        return Backlog()
    return Backlog(files, int(size), max(steady_s - born_s, 0.0))


def backlog_now(database: sqlite3.Connection) -> Backlog | None:
    """Return the present backlog of all places, or None if nothing is uploaded from here."""
    reached = progress(database)
    if reached is None or not database.execute("SELECT 1 FROM targets").fetchone():
        return None
    return backlog(database, reached.steady_at(read_moment()))


def troubles(database: sqlite3.Connection, target: str) -> list[Trouble]:
    found = database.execute(
        "SELECT trouble, count(*), min(detail) FROM uploads INDEXED BY troubled"
        " WHERE trouble != '' AND target = ? GROUP BY trouble",
        [target],
    )
    return list(map(Trouble._make, found))


def with_fate(database: sqlite3.Connection, job: Job) -> Job:
    """Return the job, with what has become of its files."""
    found = database.execute(
        "SELECT absolute(path), ending, gone_s, min(is_verified)"
        " FROM files LEFT JOIN uploads ON file = id"
        " WHERE job = ? AND NOT (gone_s NOT NULL AND ending = 'replaced') GROUP BY id",
        [job.id],
    ).fetchall()
    deleted = [row for row in found if row[2] is not None and row[1] in DELETIONS]
    if deleted:
        _, ending, gone_s, _ = max(deleted, key=lambda row: row[2])
        paths = [path for path, *_ in deleted]
        job = replace(job, deleted=paths, deleted_s=gone_s, deleted_for=ending)
    verified = {is_verified for *_, is_verified in found}
    if 0 in verified:
        return replace(job, upload="waiting")
    if verified == {1}:
        return replace(job, upload="verified")
    return job
