"""How the catalogue stores paths, so that a directory can move without a change to their rows.

A stored path is a root's mark and then the path below that root: `@data2/2026/a.raw`. Version 1
stored absolute paths, so their marks are the directories as they were then, such as `/srv/data/`.
"""

import json
import re
import sqlite3
from collections.abc import Callable, Sequence
from typing import NamedTuple

import msgspec

DATA_MARK = "@data"
ELSEWHERE_MARK = "@root"
_NUMBERED_MARK = re.compile(rf"({DATA_MARK}|{ELSEWHERE_MARK})[0-9]+/")
_PATHS = msgspec.json.Decoder(list[str])


class Root(NamedTuple):
    """One row of the table `roots`."""

    mark: str  # how its stored paths begin; it ends with a slash
    directory: str  # where those files are now; it ends with a slash
    original: str = ""  # the catalogue that this one is a copy of, if those files are that one's


PLAIN = Root("/", "/")


class Layout(NamedTuple):
    """Where a catalogue and its files are."""

    place: str  # the catalogue's own path; empty if that has never been recorded
    roots: list[Root]  # oldest first

    def has_moved_from(self, earlier: "Layout") -> bool:
        """Whether any path that was stored under the earlier layout now leads elsewhere."""
        before = Roots(earlier.roots)
        old = (root for root in self.roots if before.root_of(root.mark) in earlier.roots)
        return any(before.absolute(root.mark) != root.directory for root in old)


class Roots:
    """Turns absolute paths into stored ones and back. It does no I/O.

    `here` is this node. Another node's paths are left as that node gave them. `data_dir` stands in
    for a root whose row has been lost.
    """

    def __init__(self, roots: Sequence[Root], here: str = "", data_dir: str = "/") -> None:
        self._longest_mark_first = sorted(roots, key=lambda root: -len(root.mark))
        newest_first = roots[::-1]
        self._nearest_first = sorted(newest_first, key=lambda root: -len(root.directory))
        self._here = here
        self._data_dir = as_folder(data_dir)

    def root_of(self, stored: str) -> Root | None:
        """Return the root of a stored path, or None if the text is no path."""
        for root in self._longest_mark_first:
            if stored.startswith(root.mark):
                return root
        if lost := _NUMBERED_MARK.match(stored):
            return Root(lost[0], self._data_dir if lost[1] == DATA_MARK else "/")
        return None

    def absolute(self, stored: str) -> str:
        root = self.root_of(stored)
        return root.directory + stored[len(root.mark) :] if root else stored

    def original(self, stored: str) -> str:
        root = self.root_of(stored)
        return root.original if root else ""

    def spellings(self, path: str) -> list[str]:
        """Return every stored form of a path, with the one for a new file first."""
        roots = (root for root in self._nearest_first if path.startswith(root.directory))
        forms = (root.mark + path[len(root.directory) :] for root in roots)
        valid = [form for form in forms if self.absolute(form) == path]
        return sorted(valid, key=lambda form: bool(self.original(form))) or [path]

    def stored(self, path: str, known: Sequence[str] = ()) -> str:
        """Return a path's stored form. A file that is `known`, gzipped or not, keeps its root."""
        spellings = self.spellings(path)
        kept = (form for form in spellings if form in known or form.removesuffix(".gz") in known)
        return next(kept, spellings[0])

    def is_local(self, node: str) -> bool:
        return node in ("", self._here)

    def attach(self, database: sqlite3.Connection) -> None:
        """Give a connection the SQL functions through which every path is read and written."""

        def absolute(stored: str, node: str = "") -> str:
            if stored.startswith("/") and not self.is_local(node):
                return stored
            return self.absolute(stored)

        def stored(path: str, node: str = "") -> str:
            return self.stored(path) if self.is_local(node) else path

        def stored_as_in(path: str, files: str | None) -> str:
            return self.stored(path, paths_in(files) or ())

        database.create_function("absolute", -1, absolute)
        database.create_function("stored", -1, stored)
        database.create_function("absolute_list", 2, _for_each_path(absolute))
        database.create_function("stored_list", 2, _for_each_path(stored))
        database.create_function("stored_as_in", 2, stored_as_in)
        database.create_function("spellings", 1, lambda path: json.dumps(self.spellings(path)))
        database.create_function("original", 1, self.original)


def as_folder(directory: str) -> str:
    return directory.rstrip("/") + "/"


def paths_in(files: str | None) -> list[str] | None:
    """Decode the column `jobs.files`. Return None if it is damaged."""
    try:
        return _PATHS.decode(files or "")
    except (msgspec.MsgspecError, TypeError):
        return None


def load_layout(database: sqlite3.Connection, version: int) -> Layout:
    """Return the layout that was last recorded. A catalogue without roots holds absolute paths."""
    if version == 1:
        return Layout("", [PLAIN])
    (place,) = database.execute("SELECT ifnull(max(place), '') FROM about").fetchone()
    found = database.execute("SELECT mark, directory, original FROM roots ORDER BY rowid")
    return Layout(str(place), [Root(*map(str, row)) for row in found] or [PLAIN])


def save_layout(database: sqlite3.Connection, layout: Layout) -> None:
    database.execute("UPDATE about SET place = ?", [layout.place])
    database.execute("DELETE FROM roots")
    database.executemany("INSERT INTO roots VALUES (?, ?, ?)", layout.roots)


def _for_each_path(change: Callable[[str, str], str]) -> Callable[[str, str], str]:
    def change_list(files: str, node: str) -> str:
        paths = paths_in(files)
        if paths is None:
            return files  # for the reader of the row to report
        return msgspec.json.encode([change(path, node) for path in paths]).decode()

    return change_list
