"""Deletes old files, by age and for space."""

import os
import shutil
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePath

from pixelyard.actors.archive.chooser import Bounds, Choice, Chooser
from pixelyard.actors.archive.copies import RETENTION, CopyChecker
from pixelyard.actors.archive.link import ArchiveLink, StartRclone
from pixelyard.actors.archive.records import FileRecords
from pixelyard.actors.archive.retention_rules import (
    NEEDS_A_PERSON,
    Hold,
    Why,
    dated_folders,
    days_left,
)
from pixelyard.drivers.archive import kept_files, local_files, retired_numbers
from pixelyard.drivers.archive.rclone import Rclone
from pixelyard.drivers.archive.territory import own_directories
from pixelyard.drivers.catalogue import queries
from pixelyard.drivers.catalogue.database import CatalogueError
from pixelyard.drivers.formats.argus import gaps_file
from pixelyard.drivers.storage.mounts import absent_mounts
from pixelyard.protocol.archive.config import KINDS_BY_PRIORITY, UPLOAD
from pixelyard.protocol.archive.kept_files import KeptFile
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import explain
from pixelyard.protocol.jobs.history import DAY_S
from pixelyard.protocol.wire.messages import Problem


@dataclass
class Sweep:
    """What one sweep deleted, or would have, and what it could not do."""

    files: int = 0
    size: int = 0
    problems: list[Problem] = field(default_factory=list)


class Retention:
    """Deletes what a `Chooser` picks, if all that allowed it is still so. One thread sweeps."""

    def __init__(
        self,
        config: Config,
        records: FileRecords,
        stopping: threading.Event,
        warn: Callable[[str], object],
        start_rclone: StartRclone = Rclone,
    ) -> None:
        assert config.retention
        self._config = config
        self._rules = config.retention
        self._records = records
        self._stopping = stopping
        links = (ArchiveLink(config, upload, start_rclone) for upload in config.upload)
        self._checkers = [CopyChecker(config, link, records, warn) for link in links]
        self._roots = own_directories(config)
        self._emptied: set[PurePath] = set()

    def sweep(self, on_gone: Callable[[Choice], object] = lambda _: None) -> Sweep:
        """Delete what is due. A dry run only counts it, and asks no archive."""
        done, chooser = Sweep(), Chooser(self._config, self._records, self._stopping)
        try:
            for batch in chooser.batches():
                for choice in batch if self._rules.dry_run else self._delete(batch, chooser):
                    on_gone(choice)
                    done.files += 1
                    done.size += choice.file.size
        finally:
            for checker in self._checkers:
                checker.link.close()
        self._remove_emptied_folders()
        done.problems = self._shortages(chooser) + self._overdue(chooser)
        return done

    def losses(self) -> list[Problem]:
        """Return a problem for each archive that has lately lost copies. Any thread may call it."""
        return [problem for checker in self._checkers for problem in checker.problems()]

    def interrupt(self) -> None:
        """Make a sweep that waits for an archive return soon. Any thread may call it."""
        for checker in self._checkers:
            checker.link.interrupt()

    def _delete(self, batch: list[Choice], chooser: Chooser) -> list[Choice]:
        """Delete the files that may still go, and return them.

        It goes ahead if the catalogue cannot be written, since the cause may be a full disk.
        """
        doubts = self._doubts(batch)
        with suppress(CatalogueError), self._records.writing() as opened:
            for choice in batch:
                if choice.file.id not in doubts:
                    kept_files.intend(opened, choice.file, choice.ending)
        bounds = Bounds(self._config)
        deleted, spared_job = [], ""
        for choice in batch:
            file, hold = choice.file, doubts.get(choice.file.id)
            must_wait = file.job == spared_job and file.path.endswith(gaps_file.SUFFIX)
            if choice.ending == "space" and choice.disk and choice.disk.keeps_older_than(file):
                must_wait = True
            if not must_wait and not hold:
                hold = self._unlink(file, bounds)
            if must_wait or hold:
                chooser.keep(choice, hold)
                spared_job = file.job
            else:
                self._note_deleted(choice)
                deleted.append(choice)
        with suppress(CatalogueError):  # the intake tries again, and reports it
            self._records.save()
        return deleted

    def _doubts(self, batch: list[Choice]) -> dict[int, Hold]:
        """Ask every archive for its copies. Return why files must stay, by their ids."""
        doubts: dict[int, Hold] = {}
        files = [choice.file for choice in batch if choice.needs_copy]
        for checker in self._checkers:
            kinds = checker.link.upload.kinds
            doubts |= checker.doubts([file for file in files if file.kind in kinds])
        return doubts

    def _unlink(self, file: KeptFile, bounds: Bounds) -> Hold | None:
        """Delete a file, or return why not."""
        try:
            if hold := bounds.hold(file):
                return hold
            if not self._is_unchanged(file):
                return Hold(Why.CHANGED)
            os.unlink(file.path)
        except OSError as error:
            return Hold(Why.FAILED, explain(error))
        return None

    def _is_unchanged(self, file: KeptFile) -> bool:
        """Whether it has its size and time, and its content too where that is known."""
        if file.md5 and local_files.md5_of(file.path) != file.md5:
            self._records.note_state(file, file._replace(origin="changed"))
            return False
        return local_files.find(self._config, file.path) == file.state

    def _note_deleted(self, choice: Choice) -> None:
        self._records.note_gone(choice.file, choice.ending)
        with suppress(OSError):  # then upload would report the name that came back
            retired_numbers.retire(Path(choice.file.path))
        self._emptied.update(dated_folders(choice.file.path, self._roots))

    def _remove_emptied_folders(self) -> None:
        """Remove the dated folders that are empty, unless a job may be about to write there."""
        if not self._emptied:
            return
        with self._records.reading() as opened:
            jobs = [job for _, job in queries.latest_jobs(opened)]
            jobs += queries.open_jobs(opened, self._config.here)
        paths = [PurePath(path) for job in jobs for path in (job.name, *job.files[-1:])]
        in_use = {folder for path in paths for folder in (path, *path.parents)}
        for folder in sorted(self._emptied - in_use, reverse=True):
            with suppress(OSError):  # it holds something else
                retired_numbers.remove_if_empty(Path(folder))
        self._emptied &= in_use

    def _shortages(self, chooser: Chooser) -> list[Problem]:
        """Return a problem for each disk on which room could not be made."""
        problems = []
        for disk in chooser.disks.values():
            free_bytes = shutil.disk_usage(disk.path).free
            if not disk.is_short or free_bytes >= self._rules.free_mb * 1e6:
                continue
            text = (
                f"cannot make room in {disk.path}: {free_bytes / 1e6:.0f} MB are free, not "
                f"{self._rules.free_mb:.0f}"
            )
            days = self._days_left(free_bytes)
            if days is not None:
                text += f", and {days:.1f} days are left at the present rate"
            obstacle = self._rebuild_obstacle() if chooser.lacks_old_files else disk.obstacle()
            problems.append(Problem(RETENTION, "room", f"{text}: {obstacle}"))
        return problems

    def _rebuild_obstacle(self) -> str:
        text = "the oldest files are not known until the catalogue has been rebuilt"
        if absent := absent_mounts(self._config):
            text += f", which waits for {absent[0]} to be mounted"
        return text

    def _overdue(self, chooser: Chooser) -> list[Problem]:
        """Return a problem for each reason to keep files that nothing else would report."""
        now_s = self._records.now().wall_s
        is_link_due = all(upload.is_open(now_s) for upload in self._config.upload)
        kinds = dict.fromkeys(NEEDS_A_PERSON, (RETENTION, "kept"))
        kinds[Why.FAILED] = RETENTION, "file"
        if is_link_due:  # it may be down outside its hours
            kinds[Why.UNCONFIRMED] = UPLOAD, "link"  # so that one outage makes one alert
        problems = []
        for why, (file, hold) in chooser.first_kept.items():
            if why in kinds:
                others = chooser.kept_files[why] - 1
                more = f" (and {others} more)" if others else ""
                text = f"{file.path}{more} is due to go, but {hold}"
                problems.append(Problem(*kinds[why], text))
        return problems

    def _days_left(self, free_bytes: int) -> float | None:
        """Return when the disk will be full, if the kept files grow as in the last day."""
        with self._records.reading() as opened:
            now_s = self._records.steady_s(opened)
            kinds = [kept_files.growth(opened, kind, now_s - DAY_S) for kind in KINDS_BY_PRIORITY]
        first_s = min((born_s for _, born_s in kinds if born_s is not None), default=now_s)
        return days_left(free_bytes, sum(size for size, _ in kinds), now_s - first_s)
