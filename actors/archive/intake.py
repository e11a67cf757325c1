"""Follows the catalogue's jobs, and enters their files and the work that is owed for them."""

import os
from pathlib import Path

from pixelyard.actors.archive.records import FileRecords
from pixelyard.drivers.archive import kept_files, local_files, upload_queue
from pixelyard.drivers.catalogue import queries, rows
from pixelyard.protocol.archive.kept_files import UNSEEN, FileState, Origin, Progress
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.jobs.history_records import CatalogueRecord
from pixelyard.protocol.jobs.job import Job

JOBS_AT_ONCE = 200
_FILES_AT_ONCE = 2000
_SAVE_CLOCK_S = 600.0
_WRITTEN_BY_S = 2.0  # after its job's end, since some file systems round times up
_GZIPPED_BY_S = 3600.0
_LONG_AGO_S = -1e12


class Intake:
    """Enters the files of ended jobs in the catalogue, with the uploads and hooks that they need.

    Its place among the jobs is saved with their files, so a crash skips none.
    It begins at the first job, so files from before the configuration, or of a rebuilt catalogue,
    are entered too. Only jobs that ended after `started_s` of its first run get a hook.
    """

    def __init__(self, config: Config, records: FileRecords, started_s: float) -> None:
        self._config = config
        self._records = records
        self._started_s = started_s
        self._settled_identity = ""  # of the catalogue whose queue has been brought up to date

    def step(self) -> bool:
        """Take in some jobs. True if there is more to do at once."""
        now = self._records.now()
        with self._records.reading() as opened:
            about, saved = queries.about(opened), kept_files.progress(opened)
            before = saved or Progress(0, _LONG_AGO_S, self._started_s, now.wall_s, now)
            clauses = "WHERE change > ? ORDER BY change LIMIT ?"
            changes = list(rows.select(opened, clauses, (before.change, JOBS_AT_ONCE)))
        steady_s = before.steady_at(now)
        is_settled = saved and about.identity == self._settled_identity
        if is_settled and not changes and steady_s - before.steady_s < _SAVE_CLOCK_S:
            self._records.save()
            return False

        reached, found = self._look_at(changes, before.change)
        is_caught_up = reached >= about.last_change
        hook_from_s = min(before.hook_from_s, now.wall_s)
        caught_up_s = before.caught_up_s
        if is_caught_up and not about.needs_rebuild:
            caught_up_s = steady_s
        with self._records.writing() as opened:
            if queries.about(opened).identity != about.identity:
                return True
            for entry, states in found:
                job = entry.job
                born_s = steady_s - max(now.wall_s - _ended_s(job), 0.0)
                if not entry.is_found:  # the clock may have jumped since it ended
                    born_s = max(born_s, before.caught_up_s)
                is_news = not entry.is_found and _ended_s(job) >= hook_from_s
                if self._config.hook and is_news and not kept_files.has_job(opened, job):
                    kept_files.owe_hook(opened, job)
                for state in states:
                    kept_files.add(opened, job, state, _origin(entry, state), born_s)
            upload_queue.keep_only(opened, self._config.upload)
            has_more = upload_queue.extend(opened)
            progress = Progress(reached, caught_up_s, hook_from_s, steady_s, now)
            kept_files.set_progress(opened, progress)
        self._settled_identity = "" if has_more else about.identity
        return has_more or not is_caught_up

    def _look_at(
        self, changes: list[rows.Numbered], reached: int
    ) -> tuple[int, list[tuple[CatalogueRecord, list[FileState]]]]:
        """Return the last change that was looked at, and the ended jobs that still have files."""
        found, files = [], 0
        for change, entry in changes:
            if files >= _FILES_AT_ONCE:
                break
            reached, job = change, entry.job
            if not job.is_final or not job.turns:
                continue
            paths = job.files
            if job.node != self._config.here:
                entry, paths = CatalogueRecord(job, is_found=True), self._datasets_since(job)
            states = list(filter(None, (self._find(job, path) for path in dict.fromkeys(paths))))
            files += len(paths)
            if states:
                found.append((entry, states))
        return reached, found

    def _find(self, job: Job, path: str) -> FileState | None:
        """Look at a file. One that cannot be seen is entered too, and holds up no other."""
        try:
            return local_files.find(self._config, path)
        except OSError:
            return FileState(path, UNSEEN, int((_ended_s(job) + _WRITTEN_BY_S) * 1e9))

    def _datasets_since(self, job: Job) -> list[str]:
        """Return the DHS datasets that have been written since another node's job was due.

        That node's array writes to this node's store, and its job does not say where.
        """
        if job.kind not in ("sequence", "script"):
            return []
        store = Path(self._config.data_dir, "dhs")
        datasets = (path for path in store.rglob("*.fits") if not path.name.startswith("."))
        since_s = job.due_s - _WRITTEN_BY_S
        return sorted(str(path) for path in datasets if os.lstat(path).st_mtime >= since_s)


def _ended_s(job: Job) -> float:
    return job.ended_s or job.due_s


def _origin(entry: CatalogueRecord, state: FileState) -> Origin:
    if entry.is_found:
        return "found"
    if state.size == UNSEEN:
        return "recorded"
    allowed_s = _WRITTEN_BY_S if state.path in entry.job.files else _GZIPPED_BY_S
    if state.mtime_ns / 1e9 > _ended_s(entry.job) + allowed_s:
        return "changed"
    return "recorded"
