"""Chooses the files that one sweep of retention would delete, by age and then for space."""

import heapq
import itertools
import math
import os
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from pixelyard.actors.archive.records import FileRecords
from pixelyard.actors.archive.retention_rules import (
    Hold,
    Why,
    hold_by_record,
    needs_copy,
)
from pixelyard.actors.archive.room import Disk, Kept, look_at_disks
from pixelyard.drivers.archive import kept_files, local_files
from pixelyard.drivers.archive.inputs import Inputs
from pixelyard.drivers.archive.kept_files import Standing
from pixelyard.drivers.archive.territory import Territory
from pixelyard.drivers.formats.argus import gaps_file
from pixelyard.protocol.archive.config import KINDS_BY_PRIORITY
from pixelyard.protocol.archive.kept_files import Ending, KeptFile
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import explain
from pixelyard.protocol.jobs.history import DAY_S
from pixelyard.protocol.jobs.kinds import JobKind

DATASET_SETTLES_S = 3600.0  # for the other array to complete it
BATCH_FILES = 200
_BATCH_BYTES = 200_000_000


class Choice(NamedTuple):
    """A file that is to go."""

    file: KeptFile
    ending: Ending  # "age" or "space"
    needs_copy: bool  # each of its archives must first be seen to have it
    disk: Disk | None  # None if no room is kept on its disk
    freed_bytes: int


class Bounds:
    """Knows, at one moment, which files are none of retention's business."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._territory = Territory(config)
        self._folders: dict[Path, Hold | None] = {}
        self._inputs: Inputs | None = None

    def hold(self, file: KeptFile) -> Hold | None:
        """Return why a file is not retention's to delete, or None if it is."""
        if file.original:
            return Hold(Why.ORIGINAL, file.original)
        folder = Path(file.path).parent
        if folder not in self._folders:
            self._folders[folder] = self._hold_of_folder(folder)
        if self._folders[folder]:
            return self._folders[folder]
        self._inputs = self._inputs or Inputs(self._config)
        return Hold(Why.INPUT) if file.path in self._inputs else None

    def _hold_of_folder(self, folder: Path) -> Hold | None:
        if archive := self._territory.archive_of(folder):
            return Hold(Why.ARCHIVE, str(archive))
        return None if self._territory.is_own(folder) else Hold(Why.OUTSIDE)


class Chooser:
    """Gives a sweep's files a batch at a time. It deletes nothing, and asks no archive.

    For space, the files of a kind on a disk go strictly oldest first: one that must stay keeps the
    newer ones too.
    """

    def __init__(self, config: Config, records: FileRecords, stopping: threading.Event) -> None:
        assert config.retention
        self.disks = look_at_disks(config)
        self.first_kept: dict[Why, Kept] = {}  # for each reason that a file was due, and stays
        self.kept_files: Counter[Why] = Counter()
        self.lacks_old_files = False
        self._config = config
        self._rules = config.retention
        self._records = records
        self._stopping = stopping
        self._bounds = Bounds(config)
        self._gone_in_dry_run: set[int] = set()
        with records.reading() as opened:
            self._now_s = records.steady_s(opened)

    def batches(self) -> Iterator[list[Choice]]:
        """Yield whole jobs' files. Call `keep` for each that stays, before taking the next."""
        old_s = {kind: self._now_s - days * DAY_S for kind, days in self._rules.days.items()}
        yield from self._batches(self._jobs(old_s, lambda _: True), "age", may_lose=True)
        if not any(disk.is_short for disk in self.disks.values()):
            return
        with self._records.reading() as opened:
            self.lacks_old_files = kept_files.lacks_old_files(opened)
        if self.lacks_old_files:
            return
        yield from self._batches_for_space(may_lose=False)
        if self._rules.without_upload:  # only now that what is in the archives has gone
            yield from self._batches_for_space(may_lose=True)

    def keep(self, choice: Choice, hold: Hold | None) -> None:
        """Take back a choice. Without a `hold`, the file stays only because another does."""
        if choice.disk:
            choice.disk.lacking_bytes += choice.freed_bytes
        if hold:
            self._note_kept(choice.file, hold, choice.ending, choice.disk)

    def _batches_for_space(self, may_lose: bool) -> Iterator[list[Choice]]:
        for disk in self.disks.values():
            disk.oldest_kept.clear()
        every_age = dict.fromkeys(KINDS_BY_PRIORITY, math.inf)
        return self._batches(self._jobs(every_age, self._could_make_room), "space", may_lose)

    def _could_make_room(self, file: KeptFile) -> bool:
        disks = self.disks.values()
        return any(not disk.is_done and not disk.keeps_older_than(file) for disk in disks)

    def _batches(
        self, jobs: Iterator[list[Standing]], ending: Ending, may_lose: bool
    ) -> Iterator[list[Choice]]:
        while True:
            batch: list[Choice] = []
            while not _is_full(batch) and self._wants_more(ending) and (job := next(jobs, None)):
                batch += self._chosen(job, ending, may_lose)
            if not batch:
                return
            if self._rules.dry_run:
                self._gone_in_dry_run.update(choice.file.id for choice in batch)
            yield batch

    def _wants_more(self, ending: Ending) -> bool:
        if self._stopping.is_set():
            return False
        return ending == "age" or any(disk.is_short for disk in self.disks.values())

    def _jobs(
        self, until_s: dict[JobKind, float], is_wanted: Callable[[KeptFile], bool]
    ) -> Iterator[list[Standing]]:
        """Yield the files of each job that was born by its kind's time, oldest first.

        A kind ends at its first file that is not wanted.
        """
        kinds = (
            itertools.takewhile(lambda each: is_wanted(each.file), self._files(kind, last_s))
            for kind, last_s in until_s.items()
        )
        files = heapq.merge(*kinds, key=lambda each: each.file.born_s)
        for _, job in itertools.groupby(files, lambda each: each.file.job):
            yield list(job)

    def _files(self, kind: str, until_s: float) -> Iterator[Standing]:
        after_s = -math.inf
        while True:
            with self._records.reading() as opened:
                saved = kept_files.page(opened, kind, after_s, until_s)
                page = list(map(self._records.with_unsaved, saved))
            if not page:
                return
            yield from (each for each in page if each.file.id not in self._gone_in_dry_run)
            after_s = page[-1].file.born_s

    def _chosen(self, job: list[Standing], ending: Ending, may_lose: bool) -> list[Choice]:
        """Choose among one job's files.

        A gaps file stays while any of its data does, which would otherwise look whole.
        """
        short = [disk for disk in self.disks.values() if disk.is_short]
        chosen: list[Choice] = []
        is_any_kept = False
        for standing in sorted(job, key=lambda each: each.file.path.endswith(gaps_file.SUFFIX)):
            if is_any_kept and standing.file.path.endswith(gaps_file.SUFFIX):
                continue
            try:
                file = self._look_at(standing.file)
                if file is None:
                    continue
                choice = self._choice(standing._replace(file=file), ending, may_lose, short)
            except OSError as error:
                self._note_kept(standing.file, Hold(Why.FAILED, explain(error)), ending, None)
                choice = None
            if choice:
                chosen.append(choice)
            else:
                is_any_kept = True
        return chosen

    def _look_at(self, file: KeptFile) -> KeptFile | None:
        """Return the file as it is now, and tell the catalogue of any change."""
        now = local_files.as_it_is_now(self._config, file)
        if self._rules.dry_run:
            return now
        if now is None:
            self._records.note_gone(file, file.ending or "missing")
        elif now != file:
            self._records.note_state(file, now)
        return now

    def _choice(
        self, standing: Standing, ending: Ending, may_lose: bool, short: list[Disk]
    ) -> Choice | None:
        """Choose one file if it may go. `short` are the disks that lacked room before its job."""
        file = standing.file
        status = os.lstat(file.path)
        disk = self.disks.get(status.st_dev)
        if ending == "space":
            if disk and disk not in short:
                disk.is_done = True
            if disk is None or disk.is_done or disk.keeps_older_than(file):
                return None
        hold = self._bounds.hold(file) or self._hold(standing, may_lose)
        if hold:
            self._note_kept(file, hold, ending, disk)
            return None
        freed_bytes = status.st_blocks * 512 if status.st_nlink == 1 else 0
        if disk:
            disk.lacking_bytes -= freed_bytes
        return Choice(file, ending, needs_copy(self._config, file, may_lose), disk, freed_bytes)

    def _hold(self, standing: Standing, may_lose: bool) -> Hold | None:
        file = standing.file
        is_young = self._now_s - file.born_s < DATASET_SETTLES_S
        if is_young and local_files.is_dataset(self._config, file.path):
            return Hold(Why.UNSETTLED)
        return hold_by_record(self._config, standing, may_lose)

    def _note_kept(self, file: KeptFile, hold: Hold, ending: Ending, disk: Disk | None) -> None:
        if ending == "space" and disk:
            disk.note_kept(file, hold)
        if ending == "age" or hold.why is Why.FAILED:
            self.first_kept.setdefault(hold.why, (file, hold))
            self.kept_files[hold.why] += 1


def _is_full(batch: list[Choice]) -> bool:
    return len(batch) >= BATCH_FILES or sum(each.file.size for each in batch) >= _BATCH_BYTES
