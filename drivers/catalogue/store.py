"""Every change that is made to the catalogue."""

import os
import secrets
import sqlite3
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from pixelyard.drivers.catalogue import rows
from pixelyard.drivers.catalogue.queries import cursors
from pixelyard.protocol.camera.names import ARGUS_NAME
from pixelyard.protocol.camera.repeats import count_turns, series_name
from pixelyard.protocol.config.system import CameraConfig, RepeatConfig
from pixelyard.protocol.jobs.history import MAX_TIME_S, last_due_s, turns_by_day
from pixelyard.protocol.jobs.history_records import SAME_TIME_S, CatalogueRecord, supersedes
from pixelyard.protocol.jobs.job import Job
from pixelyard.protocol.jobs.turn_records import SAME_TURN_S, count_evenly, gives_way, without
from pixelyard.protocol.wire.nodes import JobCursor


class Store:
    """A writer of the catalogue, within one transaction and on the thread that opened it.

    Every change gives its row a new, higher number. The counts of each day, the index of file names
    and the latest jobs are kept in step with the rows.

    It alone settles overlaps: in a series, no record without data shares a turn with another that
    has ended. That is done for the records of `node`, whose `cameras` these are. Another node's
    come with it done.
    """

    def __init__(
        self,
        database: sqlite3.Connection,
        cameras: Sequence[CameraConfig] = (),
        node: str = "",
        data_dir: str = "/",
    ) -> None:
        self._database = database
        self._node = node
        self._data_dir = data_dir
        self._series = {
            (camera.name, series_name(repeat)): partial(count_turns, repeat, camera)
            for camera in cameras
            for repeat in camera.collect
        }
        self._repeats = {series_name(r): r for camera in cameras for r in camera.collect}

    def put(self, entry: CatalogueRecord) -> None:
        """Store a record, unless the catalogue has a better one of the same job."""
        job, stored = entry.job, rows.find(self._database, entry.key)
        if stored and job.last_due_s is not None and self._is_own_turn(job):
            return  # a run that is sent again may have been cut since
        if self._put(entry, stored):
            job = self._settle_turns(job)
            self._note_latest(job, is_news=not entry.is_found, in_series=not entry.is_found)

    def restore(self, entry: CatalogueRecord) -> None:
        """Store what a search has come upon. An outcome that has been recorded stands."""
        stored = rows.find(self._database, entry.key)
        if stored and stored[1].job.is_final and not stored[1].is_found:
            return
        if entry.is_found and self._is_still_running(entry.job):
            return
        if entry.is_found and stored and stored[1].job.series:  # whose table may since have gone
            turn = stored[1].job
            entry = replace(entry, job=replace(entry.job, series=turn.series, due_s=turn.due_s))
        elif entry.is_found:
            entry = replace(entry, job=self._as_turn(entry.job))
        if self._put(entry, stored):
            job = self._settle_turns(entry.job) if entry.job.is_final else entry.job
            self._note_latest(job, is_news=False, in_series=not entry.is_found)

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

    def set_unchecked_from(self, time_s: float | None) -> None:
        """Note from when the files have yet to be searched for jobs, or that they have been."""
        self._database.execute("UPDATE about SET unchecked_from_s = ?", [time_s])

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

    def _is_own_turn(self, job: Job) -> bool:
        return bool(job.series) and job.kind != "planview" and job.node == self._node

    def _settle_turns(self, job: Job) -> Job:
        """Leave each turn of a new record to one record alone, and return what stands of it."""
        if not job.turns or not self._is_own_turn(job) or job.result == "running":
            return job
        others = rows.sharing_turns(self._database, job)
        if job.result == "planned":
            self._cut_runs_at(job, others)
            return job
        stronger = [other for other in others if gives_way(job, other)]
        for other in others:
            if not gives_way(job, other) and gives_way(other, job):
                self._rewrite(self._without(other, [job]))
        pieces = self._without(job, stronger)
        if stronger:
            self._rewrite(pieces)
        return pieces[0]

    def _cut_runs_at(self, planned: Job, others: list[Job]) -> None:
        """End each run before a turn of it that is now planned: the clock had been ahead."""
        to_come = replace(planned, turns=2, last_due_s=MAX_TIME_S)
        for run in (other for other in others if other.last_due_s is not None):
            for piece in rows.pieces_of(self._database, run):
                if last_due_s(piece) >= planned.due_s - SAME_TURN_S:
                    self._rewrite(self._without(piece, [to_come]))

    def _without(self, job: Job, others: list[Job]) -> list[Job]:
        """Do `without`. The table of a series that has been edited is no longer known."""
        count = self._series.get((job.instrument, job.series), partial(count_evenly, job))
        return without(job, others, count)

    def _as_turn(self, found: Job) -> Job:
        """Return a found job as the turn that was due just then, if one was and has no data."""
        if not ARGUS_NAME.fullmatch(os.path.basename(found.files[0])):
            return found
        for (instrument, series), count in self._series.items():
            if instrument != found.instrument or not self._could_write(
                self._repeats[series], found
            ):
                continue
            turns, *ends_s = count(found.due_s - SAME_TIME_S, found.due_s + SAME_TIME_S)
            due_s = min(ends_s, key=lambda each: abs(each - found.due_s))
            turn = replace(found, series=series, due_s=due_s)
            if turns and not any(each.files for each in rows.sharing_turns(self._database, turn)):
                return turn
        return found

    def _could_write(self, repeat: RepeatConfig, found: Job) -> bool:
        """Whether a found job is of a series' kind, and lies where its turns go."""
        folder = Path(found.files[0]).parent
        top = Path(os.path.normpath(Path(self._data_dir, repeat.directory)))
        is_dated = bool(repeat.folders) and folder.is_relative_to(top)
        is_there = is_dated or folder in (top, Path(self._data_dir, "rescued"))
        return repeat.kind == found.kind and is_there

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
