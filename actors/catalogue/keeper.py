"""Keeps the catalogue's file sound and up to date, whatever becomes of it."""

import os
import sqlite3
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from pixelyard.actors.catalogue.held import HeldRecords, Receipt, Writes
from pixelyard.actors.catalogue.recall import Recall
from pixelyard.drivers.archive import kept_files
from pixelyard.drivers.catalogue import database, queries
from pixelyard.drivers.catalogue.database import CatalogueError, DamagedError
from pixelyard.drivers.catalogue.rebuild.scan_process import ScanBatch, ScanOrder
from pixelyard.drivers.catalogue.store import Store
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import explain
from pixelyard.protocol.jobs.history_records import CatalogueRecord, Key, supersedes
from pixelyard.protocol.wire.nodes import JobCursor

MAX_RECENT_JOBS = 10_000
MAX_SET_ASIDE = 10  # in one run: a disk that damages every file must not be filled with them

Reading = Callable[[sqlite3.Connection], object]


class CatalogueKeeper:
    """Owns every write to the file. It belongs to the tree, so it outlives the catalogue's actor.

    Its methods wait for the disk, and take turns under a lock; its attributes may be read from any
    thread. It remembers this node's recent records, and carries them over to any file that takes
    the place of the one that they were written to.
    """

    def __init__(self, config: Config, held: HeldRecords, recall: Recall) -> None:
        self.path = database.catalogue_path(config)
        self.moves = database.move_finder(config)
        self.about: queries.About | None = None  # of the file when it was last written
        self.cursors: dict[str, JobCursor] = {}
        self.fault = ""
        self.notices: list[str] = []  # for whoever announces them to take away
        self.failed_reading: Reading | None = None  # one that met damage, to be tried again here
        self._config = config
        self._held = held
        self._recall = recall
        self._lock = threading.Lock()
        self._busy_since_s: float | None = None
        self._recent: OrderedDict[Key, CatalogueRecord] = OrderedDict()
        self._set_aside = 0
        self._is_rebuild_asked = False

    def busy_s(self) -> float:
        """Return how long the present use of the disk has lasted, or 0 if there is none."""
        since_s = self._busy_since_s
        return 0.0 if since_s is None else time.monotonic() - since_s

    def recent(self) -> list[CatalogueRecord]:
        return list(self._recent.copy().values())

    def step(self) -> list[Receipt]:
        """Store what is held, and return the receipts that are due. A failure sets `fault`."""
        writes = self._held.writes()
        try:
            with self._turn():
                if writes or self._is_rebuild_asked or not self._is_as_left():
                    self._write_or_start_afresh(writes)
        except (OSError, CatalogueError) as error:
            self.fault = explain(error)
            return []
        self.fault = ""
        return self._held.release(writes)

    def suspect_damage(self) -> None:
        """Have the next step check the whole file. It does not wait."""
        self.failed_reading = _check_everything
        self._held.arrived.set()

    def ask_for_rebuild(self) -> None:
        """Have the jobs that the catalogue lacks added from the files. It does not wait."""
        self._is_rebuild_asked = True
        self._held.arrived.set()

    def scan_order(self) -> ScanOrder:
        """Return the order for a search of what the rebuild has yet to cover."""
        finished = database.read(self.path, queries.scanned_places)
        return ScanOrder(self._config, list(map(str, database.damaged_files(self.path))), finished)

    def restore(self, identity: str, batch: ScanBatch, is_last: bool = False) -> None:
        """Store one batch of a rebuild.

        Raises CatalogueError if the file is no longer the catalogue with this `identity`.
        """

        def restore_into(opened: sqlite3.Connection) -> None:
            found = queries.about(opened)
            if found != self.about or found.identity != identity:
                raise CatalogueError("the catalogue was replaced")
            store = Store(opened, self._config.local().camera)
            for entry in batch.entries:
                store.restore(entry)
            for place in batch.finished:
                store.note_scanned(place)
            if is_last:
                store.set_needs_rebuild(False)

        with self._turn():
            try:
                with database.writing(self.path, self.moves) as opened:
                    restore_into(opened)
                    about, latest = queries.about(opened), queries.latest_jobs(opened)
            except DamagedError:
                self.failed_reading = _check_everything
                raise
            self.about = about
        if is_last:
            self._recall.latest(latest)

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Hold the lock for one use of the disk, and time that use."""
        with self._lock:
            self._busy_since_s = time.monotonic()
            try:
                check_mounted(self._config, self.path)
                yield
            finally:
                self._busy_since_s = None

    def _is_as_left(self) -> bool:
        if self.failed_reading or not os.access(self.path, os.W_OK):
            return False
        with suppress(CatalogueError), database.reading(self.path) as opened:
            return queries.about(opened) == self.about
        return False

    def _write_or_start_afresh(self, writes: Writes) -> None:
        try:
            self._write(writes)
        except DamagedError as error:
            if self._set_aside >= MAX_SET_ASIDE:
                raise
            kept = database.set_aside(self.path)
            self._set_aside += 1
            self.notices.append(f"{error}; it is kept as {kept.name}, and will be rebuilt")
            self._write(writes)

    def _write(self, writes: Writes) -> None:
        database.prepare(self._config)
        failed_reading, self.failed_reading = self.failed_reading, None
        is_rebuild_asked = self._is_rebuild_asked
        with database.writing(self.path, self.moves) as opened:
            if failed_reading:
                failed_reading(opened)
            store = Store(opened, self._config.local().camera)
            is_another = self._take_up(store, queries.about(opened))
            latest = queries.latest_jobs(opened) if is_another else []
            if is_rebuild_asked:
                store.set_needs_rebuild(True)
            for held in writes.records.values():
                store.put(held.entry)
            for node, advance in writes.advances.items():
                store.advance(node, advance.start, advance.reached)
            about, cursors = queries.about(opened), queries.cursors(opened)
        if is_rebuild_asked:
            self._is_rebuild_asked = False
        if is_another and self.about:
            self.notices.append(f"{self.path} was replaced; recent jobs are carried over")
        self._recall.latest(latest)
        self.about, self.cursors = about, cursors
        self._remember(writes)

    def _take_up(self, store: Store, found: queries.About) -> bool:
        """Bring the file up to date if it is not the one last written, and return True if so."""
        if self.about is None:
            return True
        is_same = found.identity == self.about.identity
        if is_same and found.last_change >= self.about.last_change:
            return False
        if is_same:  # an older copy has been put back
            store.renew_identity()
        if is_same or len(self._recent) >= MAX_RECENT_JOBS:
            store.set_needs_rebuild(True)
        for entry in self._recent.values():
            store.put(entry)
        return True

    def _remember(self, writes: Writes) -> None:
        for key, held in writes.records.items():
            if held.entry.job.node != self._config.here:  # a node sends its own again
                continue
            if key not in self._recent or supersedes(held.entry, self._recent[key]):
                self._recent[key] = held.entry
                self._recent.move_to_end(key)
        while len(self._recent) > MAX_RECENT_JOBS:
            self._recent.popitem(last=False)


def _check_everything(opened: sqlite3.Connection) -> None:
    (verdict,) = opened.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise DamagedError(f"the catalogue is damaged: {verdict}")
    for _ in queries.every_entry(opened):
        pass
    kept_files.check(opened)
