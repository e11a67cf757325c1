"""Every change that is made to the catalogue."""

import secrets
import sqlite3
from collections.abc import Sequence
from functools import partial

from msgspec.structs import replace

from pixelyard.drivers.catalogue import rows
from pixelyard.drivers.catalogue.queries import cursors
from pixelyard.protocol.camera.repeats import count_turns, series_name
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.jobs.history import turns_by_day
from pixelyard.protocol.jobs.history_records import SAME_TIME_S, CatalogueRecord, supersedes
from pixelyard.protocol.jobs.job import Job
from pixelyard.protocol.jobs.turn_records import CountTurns, gives_way, without
from pixelyard.protocol.wire.nodes import JobCursor


class Store:
    """A writer of the catalogue, within one transaction and on the thread that opened it.

    Every change gives its row a new, higher number. The counts of each day, the index of file names
    and the latest jobs are kept in step with the rows.

    In the series of `cameras`, no record without data shares a turn with another that has ended.
    Only this node's cameras are given, since another node has already seen to its own.
    """

    def __init__(self, database: sqlite3.Connection, cameras: Sequence[CameraConfig] = ()) -> None:
        self._database = database
        self._series = {
            (camera.name, series_name(repeat)): partial(count_turns, repeat, camera)
            for camera in cameras
            for repeat in camera.collect
        }
        self._kinds = {series_name(r): r.kind for camera in cameras for r in camera.collect}

    def put(self, entry: CatalogueRecord) -> None:
        """Store a record, unless the catalogue has a better one of the same job."""
        if not self._put(entry, rows.find(self._database, entry.key)):
            return
        job = entry.job
        count = self._series.get((job.instrument, job.series))
        if count and job.is_final:
            job = self._settle_turns(job, count)
        self._note_latest(job, is_news=not entry.is_found, in_series=not entry.is_found)

    def restore(self, entry: CatalogueRecord) -> None:
        """Store what a rebuild has come upon. Whatever was recorded since then stands."""
        stored = rows.find(self._database, entry.key)
        if stored and stored[1].job.is_final and not stored[1].is_found:
            return
        if entry.is_found and self._is_still_running(entry.job):
            return
        if self._put(entry, stored):
            self._note_latest(entry.job, is_news=False, in_series=not entry.is_found)
            if entry.is_found:
                self._take_out_of_runs(entry.job)

    def advance(self, node: str, start: JobCursor | None, reached: JobCursor) -> None:
        """Move a node's cursor, if it is at `start`. None is the beginning, which always fits."""
        if start is None or cursors(self._database).get(node) == start:
            self._database.execute(
                "INSERT OR REPLACE INTO cursors VALUES (?, ?, ?)",
                (node, reached.catalogue, reached.change),
            )

    def renew_identity(self) -> None:
        """Give the catalogue a new identity, so that a controller reads all of it again.

        This is for a file that has gone back to an earlier state.
        """
        self._database.execute("UPDATE about SET identity = ?", [secrets.token_hex(8)])

    def note_scanned(self, place: str) -> None:
        self._database.execute("INSERT OR IGNORE INTO scanned VALUES (?)", [place])

    def set_needs_rebuild(self, is_needed: bool) -> None:
        self._database.execute("UPDATE about SET needs_rebuild = ?", [is_needed])
        self._database.execute("DELETE FROM scanned")

    def _put(self, entry: CatalogueRecord, stored: rows.Numbered | None) -> bool:
        if stored and not supersedes(entry, stored[1]):
            return False
        duplicates = rows.duplicates(self._database, entry)
        if duplicates and entry.is_found:
            return False
        for change, found in duplicates:  # withdrawn, not deleted, so that a controller hears
            self._replace((change, found), replace(found, job=replace(found.job, turns=0)))
        self._replace(stored, entry)
        return True

    def _settle_turns(self, job: Job, count: CountTurns) -> Job:
        """Leave each turn of a new record to one record alone. Return what remains of it."""
        for piece in rows.pieces_of(self._database, job):  # of the record that it has replaced
            self._rewrite([replace(piece, turns=0)])
        if not job.turns:
            return job
        others = rows.sharing_turns(self._database, job)
        stronger = [other for other in others if gives_way(job, other)]
        for other in others:
            if not gives_way(job, other) and gives_way(other, job):
                self._rewrite(without(other, [job], count))
        pieces = without(job, stronger, count)
        if stronger:
            self._rewrite(pieces)
        return pieces[0]

    def _take_out_of_runs(self, found: Job) -> None:
        """Take the turn of a job that a rebuild found out of the records that give way to it.

        Files do not say which series they are of, so each series of their kind that was due just
        then is tried.
        """
        for (instrument, series), count in self._series.items():
            if (instrument, self._kinds[series]) != (found.instrument, found.kind):
                continue
            turns, *ends_s = count(found.due_s - SAME_TIME_S, found.due_s + SAME_TIME_S)
            due_s = min(ends_s, key=lambda each: abs(each - found.due_s))
            turn = replace(found, series=series, due_s=due_s)
            for other in rows.sharing_turns(self._database, turn) if turns else ():
                if gives_way(other, turn):
                    self._rewrite(without(other, [turn], count))

    def _rewrite(self, jobs: list[Job]) -> None:
        for entry in map(CatalogueRecord, jobs):
            self._replace(rows.find(self._database, entry.key), entry)

    def _is_still_running(self, found: Job) -> bool:
        """Whether a job that a rebuild found is part of one that is running.

        An array runs one job at a time, so its later images are those of the one in hand.
        """
        clauses = (
            "INDEXED BY not_complete WHERE result != 'complete' AND result = 'running'"
            " AND instrument = ? AND kind IN ('sequence', 'script') AND due_s <= ? AND turns > 0"
        )
        return any(rows.select(self._database, clauses, (found.instrument, found.due_s)))

    def _replace(self, stored: rows.Numbered | None, entry: CatalogueRecord) -> None:
        if stored:
            old_change, old = stored
            self._database.execute("DELETE FROM jobs WHERE change = ?", [old_change])
            self._database.executemany(
                "DELETE FROM file_names WHERE hash = ? AND change = ?",
                [(name_hash, old_change) for name_hash in rows.file_hashes(old.job)],
            )
            self._count(old.job, -1)
        change = self._database.execute(rows.INSERT, rows.row_of(entry)).lastrowid
        self._database.executemany(
            "INSERT INTO file_names VALUES (?, ?)",
            [(name_hash, change) for name_hash in rows.file_hashes(entry.job)],
        )
        self._count(entry.job, +1)

    def _count(self, job: Job, sign: int) -> None:
        self._database.executemany(
            "INSERT INTO days VALUES (?, ?, ?, ?, ?) ON CONFLICT (day, result, instrument, kind)"
            " DO UPDATE SET turns = turns + excluded.turns",
            [
                (day, job.result, job.instrument, job.kind, sign * turns)
                for day, turns in turns_by_day(job).items()
            ],
        )

    def _note_latest(self, job: Job, is_news: bool, in_series: bool) -> None:
        """Note an ended job as the latest of its series, and of the complete jobs if it is one.

        A job that `is_news` is the latest whatever the clock said. Any other must have been due
        later than the one that it replaces.
        """
        if not job.is_final or not job.turns or job.result == "cancelled":
            return
        names = []
        if in_series:
            names.append(job.series)
        if job.result == "complete":
            names.append(rows.ANY_COMPLETE)
        self._database.executemany(
            "INSERT INTO latest VALUES (?, ?, ?, ?) ON CONFLICT (instrument, series) DO UPDATE"
            " SET id = excluded.id, due_s = excluded.due_s WHERE ? OR excluded.due_s > due_s",
            [(job.instrument, name, job.id, job.due_s, is_news) for name in names],
        )
