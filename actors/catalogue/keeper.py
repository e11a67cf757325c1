"""Keeps the catalogue's file sound and up to date, whatever becomes of it."""

import os
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from msgspec.structs import replace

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
from pixelyard.protocol.jobs.history_records import SAME_TIME_S
from pixelyard.protocol.wire.nodes import JobCursor

MAX_SET_ASIDE = 10  # in one run: a disk that damages every file must not be filled with them

Reading = Callable[[sqlite3.Connection], object]


class CatalogueKeeper:
    """Owns every write to the file. It belongs to the tree, so it outlives the catalogue's actor.

    Its methods wait for the disk, and take turns under a lock; its attributes may be read from any
    thread. Each file that it takes up, at the start or in place of another, is to be reconciled.
    """

    def __init__(self, config: Config, held: HeldRecords, recall: Recall) -> None:
        self.path = database.catalogue_path(config)
        self.moves = database.move_finder(config)
        self.about: queries.About | None = None  # of the file when it was last written
        self.cursors: dict[str, JobCursor] = {}
        self.fault = ""
        self.notices: list[str] = []  # for whoever announces them to take away
        self.failed_reading: Reading | None = None  # one that met damage, to be tried again here
        self.pending_order: ScanOrder | None = None  # until the file has been reconciled
        self._config = config
        self._held = held
        self._recall = recall
        self._lock = threading.Lock()
        self._busy_since_s: float | None = None
        self._set_aside = 0

    def busy_s(self) -> float:
        """Return how long the present use of the disk has lasted, or 0 if there is none."""
        since_s = self._busy_since_s
        return 0.0 if since_s is None else time.monotonic() - since_s

    def step(self) -> list[Receipt]:
        """Store what is held, and return the receipts that are due. A failure sets `fault`."""
        writes = self._held.writes()
        try:
            with self._turn():
                if writes or not self._is_as_left():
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

    def remainder_of(self, order: ScanOrder) -> ScanOrder:
        """Return an order with what a rebuild has yet to salvage, and what it has covered."""
        if order.since_s:
            return order
        damaged = list(map(str, database.damaged_files(self.path)))
        finished = database.read(self.path, queries.scanned_places)
        return replace(order, damaged=damaged, finished=finished)

    def restore(self, order: ScanOrder, batch: ScanBatch, is_last: bool = False) -> None:
        """Store the entries that a search has found.

        Raises CatalogueError if the file is no longer the one that the order was for.
        """

        def restore_into(opened: sqlite3.Connection) -> None:
            if queries.about(opened) != self.about or order is not self.pending_order:
                raise CatalogueError("the catalogue was replaced")
            store = self._store(opened)
            for entry in batch.entries:
                store.restore(entry)
            for place in batch.finished if not order.since_s else ():
                store.note_scanned(place)
            if is_last:
                store.set_needs_rebuild(False)
                store.set_unchecked_from(None)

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
                self.pending_order = None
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
        with database.writing(self.path, self.moves) as opened:
            if failed_reading:
                failed_reading(opened)
            store, order, latest = self._store(opened), None, []
            if self._take_up(store, queries.about(opened)):
                order, latest = self._order_for(opened, store), queries.latest_jobs(opened)
            for held in writes.records.values():
                store.put(held.entry)
            for node, advance in writes.advances.items():
                store.advance(node, advance.start, advance.reached)
            about, cursors = queries.about(opened), queries.cursors(opened)
        if order and self.about:
            self.notices.append(f"{self.path} was replaced; recent jobs are sought in the files")
        self._recall.latest(latest)
        self.about, self.cursors = about, cursors
        self.pending_order = order or self.pending_order

    def _store(self, opened: sqlite3.Connection) -> Store:
        config = self._config
        return Store(opened, config.local().camera, config.here, config.data_dir)

    def _take_up(self, store: Store, found: queries.About) -> bool:
        """Return True if the file is not the one that was last written."""
        if self.about is None or found.identity != self.about.identity:
            return True
        if found.last_change >= self.about.last_change:
            return False
        store.renew_identity()  # an older copy has been put back
        return True

    def _order_for(self, opened: sqlite3.Connection, store: Store) -> ScanOrder:
        """Return the order to reconcile a file, and note in the file how far back that goes."""
        now_s = time.time()
        open_jobs = queries.open_jobs(opened, self._config.here)
        since_s = 0.0
        if not queries.about(opened).needs_rebuild:
            times_s = [now_s, queries.checked_until_s(opened), *(job.due_s for job in open_jobs)]
            store.set_unchecked_from(min(times_s))
            since_s = max(min(times_s) - SAME_TIME_S, 1.0)
        return ScanOrder(self._config, since_s=since_s, open_jobs=open_jobs, started_s=now_s)


def _check_everything(opened: sqlite3.Connection) -> None:
    (verdict,) = opened.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise DamagedError(f"the catalogue is damaged: {verdict}")
    for _ in queries.every_entry(opened):
        pass
    kept_files.check(opened)
