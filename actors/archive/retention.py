"""Deletes old files, by age and for space."""

import heapq
import itertools
import math
import os
import shutil
import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePath

from pixelyard.actors.archive.records import FileRecords
from pixelyard.actors.archive.retention_rules import dated_folders, days_left, is_safe
from pixelyard.drivers.archive import local_files
from pixelyard.drivers.catalogue import gaps, kept_files, queries
from pixelyard.drivers.catalogue.database import CatalogueError
from pixelyard.drivers.catalogue.kept_files import Standing
from pixelyard.drivers.files import retired_numbers
from pixelyard.drivers.files.mounts import check_mounted
from pixelyard.protocol.archive import KINDS_BY_PRIORITY
from pixelyard.protocol.config import Config
from pixelyard.protocol.errors import explain
from pixelyard.protocol.history import DAY_S
from pixelyard.protocol.jobs import JobKind
from pixelyard.protocol.kept_files import Ending, KeptFile

DATASET_SETTLES_S = 3600.0  # for the other array to complete it
_BATCH_FILES = 200
_BATCH_BYTES = 200_000_000

Choice = tuple[KeptFile, Ending]


@dataclass
class Disk:
    """One that files are written to. `lacking_bytes` falls as files are chosen, by whole jobs."""

    path: str
    lacking_bytes: float
    last_job: str = ""


@dataclass
class Sweep:
    """What one pass deleted, or would have. `shortages` and `error` are for people."""

    files: int = 0
    size: int = 0
    error: str = ""
    shortages: list[str] = field(default_factory=list)


class Retention:
    """`choose` only reads. `sweep` also deletes and records, unless it is a dry run."""

    def __init__(self, config: Config, records: FileRecords, stopping: threading.Event) -> None:
        assert config.retention
        self._config = config
        self._rules = config.retention
        self._records = records
        self._stopping = stopping
        names = [".", *(each.directory for camera in config.camera for each in camera.collect)]
        if config.planview:
            names.append(config.planview.directory)
        if config.control:
            names += config.control.directories
        self._roots = [os.path.normpath(Path(config.data_dir, name)) for name in names]
        self._emptied: set[PurePath] = set()
        self._disks: dict[int, Disk] = {}
        self._error = ""

    def sweep(self) -> Sweep:
        done = Sweep()
        for batch in _batches(self.choose()):
            if not self._rules.dry_run:
                batch = self._delete(batch)
            done.files += len(batch)
            done.size += sum(file.size for file, _ in batch)
        self._remove_emptied_folders()
        done.error, done.shortages = self._error, self.shortages()
        return done

    def choose(self) -> Iterator[list[Choice]]:
        """Each job's files that should go now: those that are too old, and then for space."""
        self._error, self._disks = "", self._look_at_disks()
        with self._records.reading() as opened:
            now_s = self._records.steady_s(opened)
        old_s = {kind: now_s - days * DAY_S for kind, days in self._rules.days.items()}
        for job in self._jobs({kind: (-math.inf, until_s) for kind, until_s in old_s.items()}):
            yield self._chosen(job, "age", not self._rules.without_upload, now_s)
        younger = {kind: (old_s.get(kind, -math.inf), math.inf) for kind in KINDS_BY_PRIORITY}
        for job in self._while_short(self._jobs(younger)):
            yield self._chosen(job, "space", True, now_s)
        if self._rules.without_upload:  # only now that what is in the archive has gone
            for job in self._while_short(self._jobs(younger)):
                rest = [each for each in job if not is_safe(self._config, each, True)]
                yield self._chosen(rest, "space", False, now_s)

    def shortages(self) -> list[str]:
        """For each disk on which the latest choice could not make room."""
        texts = []
        for disk in self._disks.values():
            free_bytes = shutil.disk_usage(disk.path).free
            if disk.lacking_bytes <= 0 or free_bytes >= self._rules.free_mb * 1e6:
                continue
            text = (
                f"cannot make room in {disk.path}: {free_bytes / 1e6:.0f} MB are free, not "
                f"{self._rules.free_mb:.0f}, and no more files may be deleted"
            )
            days = self._days_left(free_bytes)
            if days is not None:
                text += f"; {days:.1f} days are left at the present rate"
            texts.append(text)
        return texts

    def _look_at_disks(self) -> dict[int, Disk]:
        disks: dict[int, Disk] = {}
        for root in self._roots if self._rules.free_mb else ():
            with suppress(OSError):  # the actor `disk` reports it
                check_mounted(self._config, Path(root))
                lacking_bytes = self._rules.free_mb * 1e6 - shutil.disk_usage(root).free
                disks.setdefault(os.stat(root).st_dev, Disk(root, lacking_bytes))
        return disks

    def _while_short(self, jobs: Iterator[list[Standing]]) -> Iterator[list[Standing]]:
        while any(disk.lacking_bytes > 0 for disk in self._disks.values()):
            job = next(jobs, None)
            if job is None:
                return
            yield job

    def _jobs(self, births_s: dict[JobKind, tuple[float, float]]) -> Iterator[list[Standing]]:
        """The files of each job that was born in its kind's range, oldest first."""
        kinds = (self._files(kind, *range_s) for kind, range_s in births_s.items())
        files = heapq.merge(*kinds, key=lambda each: each.file.born_s)
        for _, job in itertools.groupby(files, lambda each: each.file.job):
            if self._stopping.is_set():
                return
            yield list(job)

    def _files(self, kind: str, after_s: float, until_s: float) -> Iterator[Standing]:
        while True:
            with self._records.reading() as opened:
                page = list(
                    map(self._with_unsaved, kept_files.page(opened, kind, after_s, until_s))
                )
            if not page:
                return
            yield from page
            after_s = page[-1].file.born_s

    def _with_unsaved(self, standing: Standing) -> Standing:
        file, unsaved = standing.file, self._records.unsaved_uploads
        keys = {each.key for each in self._config.upload if unsaved.get((each.key, file.state))}
        awaits_hook = standing.awaits_hook and file.job not in self._records.unsaved_hooks
        return Standing(file, standing.verified | keys, awaits_hook)

    def _chosen(
        self, job: list[Standing], why: Ending, needs_upload: bool, now_s: float
    ) -> list[Choice]:
        """A gaps file stays while any of its data does, which would otherwise look whole."""
        chosen: list[Choice] = []
        is_any_kept = False
        for standing in sorted(job, key=lambda each: each.file.path.endswith(gaps.SUFFIX)):
            file = standing.file
            if is_any_kept and file.path.endswith(gaps.SUFFIX):
                continue
            is_unsettled = now_s - file.born_s < DATASET_SETTLES_S and self._is_dataset(file)
            if is_unsettled or not is_safe(self._config, standing, needs_upload):
                is_any_kept = True
                continue
            try:
                now = self._look_at(file)
                if now and self._take(now, why):
                    chosen.append((now, why))
                elif now:
                    is_any_kept = True
            except OSError as error:
                self._error, is_any_kept = explain(error), True
        return chosen

    def _is_dataset(self, file: KeptFile) -> bool:
        return local_files.is_dataset(self._config, file.path)

    def _look_at(self, file: KeptFile) -> KeptFile | None:
        """The file as it is now, which the catalogue is told of."""
        now = local_files.as_it_is_now(self._config, file)
        if self._rules.dry_run:
            return now
        if now is None:
            self._records.note_gone(file, file.ending or "missing")
        elif now != file:
            self._records.note_state(file, now)
        return now

    def _take(self, file: KeptFile, why: Ending) -> bool:
        """Count the space that it will free. False if it has changed, or its going is no help."""
        if file.origin == "changed":
            return False
        status = os.lstat(file.path)
        disk = self._disks.get(status.st_dev)
        if why == "space" and (disk is None or disk.lacking_bytes <= 0):
            return disk is not None and file.job == disk.last_job
        if disk:
            disk.last_job = file.job
        if disk and status.st_nlink == 1:
            disk.lacking_bytes -= status.st_blocks * 512
        return True

    def _delete(self, batch: list[Choice]) -> list[Choice]:
        """It goes ahead if the catalogue cannot be written, since the cause may be a full disk."""
        with suppress(CatalogueError), self._records.writing() as opened:
            for file, why in batch:
                kept_files.intend(opened, file, why)
        deleted, spared_job = [], ""
        for file, why in batch:
            try:
                if file.job == spared_job and file.path.endswith(gaps.SUFFIX):
                    continue
                if not self._is_unchanged(file):
                    spared_job = file.job
                    continue
                os.unlink(file.path)
            except OSError as error:
                self._error, spared_job = explain(error), file.job
                continue
            self._records.note_gone(file, why)
            with suppress(OSError):  # then upload would report the name that came back
                retired_numbers.retire(Path(file.path))
            self._emptied.update(dated_folders(file.path, self._roots))
            deleted.append((file, why))
        with suppress(CatalogueError):  # the intake tries again, and reports it
            self._records.save()
        return deleted

    def _is_unchanged(self, file: KeptFile) -> bool:
        """By its content too, where that is known."""
        if file.md5 and local_files.md5_of(file.path) != file.md5:
            self._records.note_state(file, file._replace(origin="changed"))
            return False
        return local_files.find(self._config, file.path) == file.state

    def _remove_emptied_folders(self) -> None:
        """One that a job may be about to write to is left for a later pass."""
        if not self._emptied:
            return
        with self._records.reading() as opened:
            jobs = [job for _, job in queries.latest_jobs(opened)]
            for instrument in self._config.job_owners():
                jobs += queries.open_jobs(opened, instrument)
        paths = [PurePath(path) for job in jobs for path in (job.name, *job.files[-1:])]
        in_use = {folder for path in paths for folder in (path, *path.parents)}
        for folder in sorted(self._emptied - in_use, reverse=True):
            with suppress(OSError):  # it holds something else
                retired_numbers.remove_if_empty(Path(folder))
        self._emptied &= in_use

    def _days_left(self, free_bytes: int) -> float | None:
        """At the rate of the last day, for files that are still kept."""
        with self._records.reading() as opened:
            now_s = self._records.steady_s(opened)
            kinds = [kept_files.growth(opened, kind, now_s - DAY_S) for kind in KINDS_BY_PRIORITY]
        first_s = min((born_s for _, born_s in kinds if born_s is not None), default=now_s)
        return days_left(free_bytes, sum(size for size, _ in kinds), now_s - first_s)


def _batches(jobs: Iterable[list[Choice]]) -> Iterator[list[Choice]]:
    batch: list[Choice] = []
    size = 0
    for job in jobs:
        batch += job
        size += sum(file.size for file, _ in job)
        if len(batch) >= _BATCH_FILES or size >= _BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
