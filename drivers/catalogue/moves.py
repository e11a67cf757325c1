"""Finds where the catalogue's files are now, after a directory has been moved or copied."""

import os
import sqlite3
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from pixelyard.drivers.archive.territory import own_directories
from pixelyard.drivers.catalogue.roots import (
    DATA_MARK,
    ELSEWHERE_MARK,
    PLAIN,
    Layout,
    Root,
    Roots,
    as_folder,
    paths_in,
)
from pixelyard.drivers.storage.mounts import NotMountedError, check_mounted
from pixelyard.protocol.config.system import Config

SAMPLE_JOBS = 100  # of the newest, and as many again from the whole catalogue
_WRITTEN_BY_S = 2.0  # after its job's end, since some file systems round times up


class MoveFinder:
    """Checks a catalogue's roots against the configuration and the disk, once for each start.

    It remembers its answer, so that readers have it even if the file cannot be written. Any thread
    may use it.
    """

    def __init__(self, config: Config, path: Path) -> None:
        self.config = config
        self._place = str(path.absolute())
        self._answered: tuple[object, Layout] | None = None

    def layout(self, database: sqlite3.Connection, recorded: Layout) -> Layout:
        """Return the layout as it is now. While data_dir's disk is absent, nothing is decided."""
        question = database.execute("SELECT identity FROM about").fetchone(), recorded
        answered = self._answered
        if answered and answered[0] == question:
            return answered[1]
        try:
            check_mounted(self.config, Path(self.config.data_dir))
        except NotMountedError:
            return recorded
        layout = Layout(self._place, _Search(self.config, database, recorded, self._place).roots())
        self._answered = question, layout
        return layout


class _Search:
    """Looks for a sample of the catalogue's files, both where they were and in our directories.

    A station that has not moved, and writes only in its own directories, costs no look at a disk.
    """

    def __init__(
        self, config: Config, database: sqlite3.Connection, recorded: Layout, place: str
    ) -> None:
        self._config = config
        self._database = database
        self._recorded = recorded
        self._place = place
        self._before = Roots(recorded.roots, config.here)
        self._own = [as_folder(os.path.abspath(each)) for each in own_directories(config)]
        self._data_dir = self._own[0]
        data_roots = [root for root in recorded.roots if root.mark.startswith(DATA_MARK)]
        self._last_data_dir = data_roots[-1].directory if data_roots else ""
        self._is_new_here = self._last_data_dir != self._data_dir
        self._sample = dict(self._sampled_files())

    def roots(self) -> list[Root]:
        """Return the recorded roots as they are now, and then any new ones."""
        moved = self._moved_marks()
        original = self._original(moved)
        roots = {root.mark: self._with_owner(root, original) for root in self._recorded.roots}
        roots |= {mark: Root(mark, directory) for mark, directory in moved.items()}
        if not moved and not self._is_new_here:
            return list(roots.values())
        if self._sample and not self._last_data_dir:  # so that version 1's paths move as one
            roots.setdefault(self._data_dir, Root(self._data_dir, self._data_dir))
        found = list(roots.values())
        if found != [PLAIN]:  # an old mark may now begin an absolute path that is none of its own
            found.append(Root(f"{ELSEWHERE_MARK}{len(found)}/", "/"))
        return [*found, Root(f"{DATA_MARK}{len(found)}/", self._data_dir)]

    def _moved_marks(self) -> dict[str, str]:
        """Return the new directory of each mark whose files have moved.

        A mark moves if most of its files that can be seen have. Those of the last data_dir are
        also taken to have moved with it if none is seen to have stayed.
        """
        strays = [stored for stored in self._sample if self._may_have_moved(stored)]
        found = {stored: self._find(stored) for stored in strays}
        stayed = [s for s in strays if not found[s] and self._may_exist(self._before.absolute(s))]
        moved = {}
        for root in self._recorded.roots:
            is_seen = any(self._before.root_of(stored) == root for stored in stayed)
            if self._is_new_here and root.directory == self._last_data_dir and not is_seen:
                moved[root.mark] = self._data_dir
        votes = Counter(filter(None, found.values()))
        for (mark, directory), files in reversed(votes.most_common()):
            if files > sum(stored.startswith(mark) for stored in stayed):
                moved[mark] = directory
        return moved

    def _may_have_moved(self, stored: str) -> bool:
        path = self._before.absolute(stored)
        if not path.startswith(tuple(self._own)):
            return True
        return self._is_new_here and _status(path) is None

    def _find(self, stored: str) -> tuple[str, str] | None:
        """Return the start of a stored path, and the own directory that now takes its place."""
        root = self._before.root_of(stored)
        if root is None:
            return None
        marks = [root.mark]
        if root.directory == "/":
            ends = (at + 1 for at in range(len(root.mark), len(stored)) if stored[at] == "/")
            marks = [stored[:end] for end in ends]
        for mark in marks:
            for directory in self._own:
                if self._is_same_file(stored, directory + stored[len(mark) :]):
                    return mark, directory
        return None

    def _is_same_file(self, stored: str, new: str) -> bool:
        """Whether `new` is that file moved or, if data_dir has just changed, a copy of it."""
        old = self._before.absolute(stored)
        found = _status(new)
        if found is None or old == new or self._is_recorded(new):
            return False
        if not self._is_new_here:  # a later job may have used the name
            is_as_old = found.st_mtime <= self._sample[stored] + _WRITTEN_BY_S
            return is_as_old and not self._may_exist(old)
        left = _status(old)
        if left is None:
            return True
        return left.st_size == found.st_size and os.path.realpath(old) != os.path.realpath(new)

    def _is_recorded(self, path: str) -> bool:
        """Whether a job wrote that path, so that it is another file of the same name."""
        return not set(self._before.spellings(path)).isdisjoint(self._sample)

    def _may_exist(self, path: str) -> bool:
        try:
            check_mounted(self._config, Path(path))
        except NotMountedError:
            return True
        return _status(path) is not None

    def _original(self, moved: dict[str, str]) -> str:
        """Return where the catalogue was, if data_dir has changed too.

        Version 1 does not say, so its catalogue is taken to have moved with data_dir.
        """
        if not self._is_new_here:
            return ""
        if self._recorded.place:
            return self._recorded.place
        for mark, directory in moved.items():
            if directory == self._data_dir:
                return os.path.normpath(mark + os.path.relpath(self._place, directory))
        return ""

    def _with_owner(self, root: Root, original: str) -> Root:
        """Give a root that stayed to the original, for as long as that catalogue is there."""
        original = root.original or original
        if root.directory == self._data_dir or not self._is_another_catalogue(original):
            original = ""
        return root._replace(original=original)

    def _is_another_catalogue(self, path: str) -> bool:
        if path in ("", self._place) or not self._may_exist(path):
            return False
        return os.path.realpath(path) != os.path.realpath(self._place)

    def _sampled_files(self) -> Iterator[tuple[str, float]]:
        """Yield the first file of some jobs, with the time when its job ended.

        They are the newest jobs, the last of each series, and some of every age.
        """
        select = "SELECT files, node, CAST(coalesce(ended_s, due_s, 0) AS REAL) FROM jobs"
        run = self._database.execute
        rows = run(f"{select} ORDER BY change DESC LIMIT ?", [SAMPLE_JOBS]).fetchall()
        rows += run(f"{select} WHERE (id, instrument) IN (SELECT id, instrument FROM latest)")
        (last,) = run("SELECT ifnull(max(change), 0) FROM jobs").fetchone()
        for change in range(0, last, last // SAMPLE_JOBS + 1):
            rows += run(f"{select} WHERE change > ? ORDER BY change LIMIT 1", [change])
        for files, node, ended_s in rows:
            paths = paths_in(files)
            if paths and self._before.is_local(node):
                yield paths[0], ended_s


def _status(path: str) -> os.stat_result | None:
    """Return the status of a file or else of its gzipped form, or None if neither can be seen."""
    for name in (path, f"{path}.gz"):
        try:
            return os.stat(name)
        except (OSError, ValueError):
            continue
    return None
