"""The catalogue's file: where it is, its schema, and how it is opened.

It has a rollback journal and is open only while in use. So it can be read on a disk that is full
or read-only, and it never keeps a disk from being unmounted.
"""

import grp
import os
import secrets
import sqlite3
import stat
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from pixelyard.drivers.catalogue.moves import MoveFinder
from pixelyard.drivers.catalogue.roots import PLAIN, Layout, Root, Roots, load_layout, save_layout
from pixelyard.drivers.storage.access import STATE_DIR, node_state_dir, state_dir
from pixelyard.drivers.storage.durable import sync
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import PixelyardError

FILE_NAME = "catalogue.sqlite"
LOCK_WAIT_S = 1.0

Answer = TypeVar("Answer")

# Each takes the schema from one version to the next. Never edit one that has been released.
MIGRATIONS = (
    """
    CREATE TABLE jobs (
        change INTEGER PRIMARY KEY AUTOINCREMENT,
        id TEXT NOT NULL, instrument TEXT NOT NULL, kind TEXT NOT NULL, name TEXT NOT NULL,
        due_s REAL NOT NULL, result TEXT NOT NULL, cause TEXT NOT NULL, detail TEXT NOT NULL,
        frames_due INTEGER NOT NULL, frames_written INTEGER NOT NULL, files TEXT NOT NULL,
        series TEXT NOT NULL, turns INTEGER NOT NULL, last_due_s REAL, ended_s REAL,
        node TEXT NOT NULL, is_found INTEGER NOT NULL
    );
    CREATE UNIQUE INDEX by_id ON jobs (id, instrument);
    CREATE INDEX by_time ON jobs (due_s, kind);
    CREATE INDEX by_instrument ON jobs (instrument, due_s, kind);
    CREATE INDEX not_complete ON jobs (result, due_s, instrument, kind) WHERE result != 'complete';
    CREATE INDEX runs ON jobs (last_due_s, due_s) WHERE turns > 1;
    CREATE TABLE file_names (
        hash INTEGER, change INTEGER, PRIMARY KEY (hash, change)
    ) WITHOUT ROWID;
    CREATE TABLE days (
        day INTEGER, result TEXT, instrument TEXT, kind TEXT, turns INTEGER NOT NULL,
        PRIMARY KEY (day, result, instrument, kind)
    ) WITHOUT ROWID;
    CREATE TABLE latest (
        instrument TEXT, series TEXT, id TEXT NOT NULL, due_s REAL NOT NULL,
        PRIMARY KEY (instrument, series)
    ) WITHOUT ROWID;
    CREATE TABLE cursors (node TEXT PRIMARY KEY, catalogue TEXT NOT NULL, change INTEGER NOT NULL);
    CREATE TABLE scanned (place TEXT PRIMARY KEY) WITHOUT ROWID;
    CREATE TABLE files (
        id INTEGER PRIMARY KEY, job TEXT NOT NULL, kind TEXT NOT NULL, born_s REAL NOT NULL,
        origin TEXT NOT NULL, path TEXT NOT NULL, size INTEGER NOT NULL, mtime_ns INTEGER NOT NULL,
        md5 TEXT NOT NULL DEFAULT '', ending TEXT, gone_s REAL
    );
    CREATE INDEX files_by_job ON files (job);
    CREATE UNIQUE INDEX kept_by_path ON files (path) WHERE gone_s IS NULL;
    CREATE INDEX kept_by_age ON files (kind, born_s, size) WHERE gone_s IS NULL;
    CREATE TABLE uploads (
        file INTEGER, target TEXT, kind TEXT NOT NULL, born_s REAL NOT NULL, size INTEGER NOT NULL,
        is_verified INTEGER NOT NULL DEFAULT 0, failures INTEGER NOT NULL DEFAULT 0,
        retry_s REAL NOT NULL DEFAULT 0, trouble TEXT NOT NULL DEFAULT '',
        detail TEXT NOT NULL DEFAULT '', PRIMARY KEY (file, target)
    ) WITHOUT ROWID;
    CREATE INDEX waiting ON uploads (target, kind, retry_s, born_s, size, is_verified)
        WHERE NOT is_verified;
    CREATE INDEX troubled ON uploads (target, trouble) WHERE trouble != '';
    CREATE TABLE targets (
        target TEXT, kind TEXT, last_file INTEGER NOT NULL, PRIMARY KEY (target, kind)
    ) WITHOUT ROWID;
    CREATE TABLE halves (path TEXT, image TEXT, md5 TEXT, PRIMARY KEY (path, image)) WITHOUT ROWID;
    CREATE TABLE hooks (job TEXT NOT NULL UNIQUE, instrument TEXT NOT NULL);
    CREATE TABLE intake (progress TEXT NOT NULL);
    CREATE TABLE about (identity TEXT NOT NULL, needs_rebuild INTEGER NOT NULL)
    """,
    """
    ALTER TABLE about ADD COLUMN unchecked_from_s REAL;
    ALTER TABLE about ADD COLUMN place TEXT NOT NULL DEFAULT '';
    CREATE TABLE roots (mark TEXT PRIMARY KEY, directory TEXT NOT NULL, original TEXT NOT NULL)
    """,
)
VERSION = len(MIGRATIONS)

# A plain SQLITE_ERROR, from statements that never change, means that a table has gone.
_DAMAGE = (
    sqlite3.SQLITE_CORRUPT,
    sqlite3.SQLITE_NOTADB,
    sqlite3.SQLITE_ERROR,
    sqlite3.SQLITE_CONSTRAINT,
)
_NOT_LOCKABLE = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_READONLY)


class CatalogueError(PixelyardError):
    """The catalogue cannot be used now."""


class DamagedError(CatalogueError):
    """The file is not a sound catalogue, and never will be."""


class UnknownVersionError(CatalogueError):
    """A later pixelyard wrote the file. It is left exactly as it is."""


class LockedError(CatalogueError):
    """Another program holds the file, or a write that was cut short cannot be undone."""


def catalogue_path(config: Config) -> Path:
    """Return the path of this node's catalogue."""
    return node_state_dir(config) / FILE_NAME


def move_finder(config: Config) -> MoveFinder:
    """Return what a connection needs to give paths as they are now, not as last recorded."""
    return MoveFinder(config, catalogue_path(config))


@contextmanager
def writing(path: Path, moves: MoveFinder | None = None) -> Iterator[sqlite3.Connection]:
    """Open one transaction, which is durable once the block is left."""
    with _typed_errors(path), closing(_connect(path, "mode=rwc")) as database:
        database.execute("PRAGMA synchronous = EXTRA")  # FULL, and the journal's removal too
        database.execute("BEGIN IMMEDIATE")
        _migrate(database, path)
        _follow_moves(database, moves)
        yield database
        database.execute("COMMIT")


@contextmanager
def reading(
    path: Path,
    moves: MoveFinder | None = None,
    ignore_locks: bool = False,
    is_damaged: bool = False,
) -> Iterator[sqlite3.Connection]:
    """Open one view, which is consistent unless locks are ignored. It writes nothing."""
    options = "mode=ro"
    if ignore_locks:
        options += "&immutable=1"
    with _typed_errors(path), closing(_connect(path, options)) as database:
        if is_damaged:  # this makes SQLite accept a file that has lost its end
            database.execute("PRAGMA writable_schema = ON")
        database.execute("BEGIN")
        version = _version(database, path)
        if not version:
            raise CatalogueError(f"{path}: it is empty")
        try:
            _attach_roots(database, load_layout(database, version), moves)
        except (sqlite3.DatabaseError, UnicodeDecodeError):
            if not is_damaged:
                raise
            _roots([PLAIN], moves).attach(database)
        yield database


def read(
    path: Path, question: Callable[[sqlite3.Connection], Answer], moves: MoveFinder | None = None
) -> Answer:
    """Ask one question. A file that stays locked is read as it stands, and not judged damaged."""
    try:
        with reading(path, moves) as database:
            return question(database)
    except LockedError as locked:
        with suppress(DamagedError), reading(path, moves, ignore_locks=True) as database:
            return question(database)
        raise locked from None


def temporary(original: Path | None = None, moves: MoveFinder | None = None) -> sqlite3.Connection:
    """Make a catalogue that is gone once it is closed: an empty one, or a copy."""
    database = _connect(None, "")
    if original:
        read(original, lambda opened: opened.backup(database))
    database.execute("BEGIN")
    _migrate(database, original)
    _follow_moves(database, moves)
    return database


def prepare(config: Config) -> None:
    """Make the file, empty, if there is none. Let the group read it, whatever the umask is."""
    path = catalogue_path(config)
    own_directories = [
        directory
        for directory in path.parents
        if directory.is_relative_to(state_dir(config)) or directory.name == STATE_DIR
    ]
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        for directory in own_directories:
            with suppress(OSError):  # we may not be allowed to open one that we did not make
                sync(directory.parent)
    if not os.access(path, os.W_OK):  # SQLite would say so only once there was a record
        raise CatalogueError(f"{path}: it is read-only")
    if config.group:
        _share(path, config.group, stat.S_IRGRP)
        for directory in own_directories:
            _share(directory, config.group, stat.S_IRGRP | stat.S_IXGRP)


def set_aside(path: Path, beside: Path | None = None) -> Path:
    """Keep a file and its journal under a free name, where a rebuild will copy its jobs.

    That is next to the catalogue `beside`, or else where the file is.
    """
    kept = (beside or path).with_name(
        f"{path.stem}.damaged-{time.time():.0f}-{secrets.token_hex(2)}"
    )
    with suppress(FileNotFoundError):
        os.rename(f"{path}-journal", f"{kept}-journal")
    return path.rename(kept)


def damaged_files(path: Path) -> list[Path]:
    """List the files that `set_aside` has kept, newest first."""
    kept = path.parent.glob(f"{path.stem}.damaged-*")
    return sorted((each for each in kept if not each.name.endswith("-journal")), reverse=True)


def _share(path: Path, group: str, bits: int) -> None:
    with suppress(OSError, KeyError):  # some file systems have no owners
        status, group_id = path.stat(), grp.getgrnam(group).gr_gid
        if status.st_gid != group_id or status.st_mode & bits != bits:
            os.chown(path, -1, group_id)
            os.chmod(path, stat.S_IMODE(status.st_mode) | bits)


def _connect(path: Path | None, options: str) -> sqlite3.Connection:
    uri = ""
    if path:
        uri = f"{path.absolute().as_uri()}?{options}"
    database = sqlite3.connect(uri, LOCK_WAIT_S, isolation_level=None, uri=True)
    database.text_factory = bytes.decode  # so that damaged text is a UnicodeDecodeError
    return database


def _version(database: sqlite3.Connection, path: Path | None) -> int:
    version: int = database.execute("PRAGMA user_version").fetchone()[0]
    if version > VERSION:
        raise UnknownVersionError(f"{path}: version {version}; this pixelyard reads {VERSION}")
    return max(version, 0)


def _migrate(database: sqlite3.Connection, path: Path | None) -> None:
    version = _version(database, path)
    if version == VERSION:
        return
    for migration in MIGRATIONS[version:]:
        for statement in migration.split(";"):
            database.execute(statement)
    if not version:
        identity = secrets.token_hex(8)
        database.execute("INSERT INTO about (identity, needs_rebuild) VALUES (?, 1)", [identity])
    database.execute(f"PRAGMA user_version = {VERSION}")


def _follow_moves(database: sqlite3.Connection, moves: MoveFinder | None) -> None:
    """Attach the roots, and record any change to them.

    A catalogue whose files have moved gets a new identity, so that a controller copies it again.
    """
    recorded = load_layout(database, VERSION)
    layout = _attach_roots(database, recorded, moves)
    if layout != recorded:
        save_layout(database, layout)
    if layout.has_moved_from(recorded):
        database.execute("UPDATE about SET identity = ?", [secrets.token_hex(8)])


def _attach_roots(
    database: sqlite3.Connection, recorded: Layout, moves: MoveFinder | None
) -> Layout:
    layout = moves.layout(database, recorded) if moves else recorded
    _roots(layout.roots, moves).attach(database)
    return layout


def _roots(roots: list[Root], moves: MoveFinder | None) -> Roots:
    if moves is None:
        return Roots(roots)
    return Roots(roots, moves.config.here, moves.config.data_dir)


@contextmanager
def _typed_errors(path: Path | None) -> Iterator[None]:
    try:
        yield
    except UnicodeDecodeError:
        raise DamagedError(f"{path}: it holds damaged text") from None
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in _DAMAGE:
            raise DamagedError(f"{path}: {error}") from None
        if code in _NOT_LOCKABLE:
            raise LockedError(f"{path}: {error}") from None
        raise CatalogueError(f"{path}: {error}") from None
