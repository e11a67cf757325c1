"""Finding the jobs that an earlier process left unfinished."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from pixelyard.actors.delivery.journal import Journal
from pixelyard.actors.delivery.strays import salvage
from pixelyard.drivers.catalogue import database, queries
from pixelyard.drivers.formats.argus import gaps_file
from pixelyard.drivers.storage.access import scratch_dir
from pixelyard.drivers.storage.durable import (
    PART,
    make_directory,
    remove_if_possible,
    replace_state,
)
from pixelyard.drivers.storage.journal import spare_entries, version_1
from pixelyard.drivers.storage.journal.files import DamagedEntryError, JournalFiles
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.camera.messages import Gap
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import Job, withdrawn
from pixelyard.protocol.jobs.journal import VERSION, JournalEntry

_LOST_ENTRY = Cause(CauseKind.DAMAGED, "its journal entry was lost")
_LOST_GAPS = Cause(CauseKind.DAMAGED, "its journal entry was lost, with any record of earlier gaps")


class JournalSearch:
    """Hands the journal every entry that it does not know yet. Lanes run its methods.

    They may be run again at any time, which finds the journal of a disk that was mounted late.
    `report` hears of each thing that is damaged, once. `on_incomplete` hears if the last process
    ended while it could not write the journal.
    """

    def __init__(
        self,
        config: Config,
        instrument: str,
        journal: Journal,
        report: Callable[[str], object],
        on_incomplete: Callable[[], object],
    ) -> None:
        self._config = config
        self._instrument = instrument
        self._journal = journal
        self._report = report
        self._on_incomplete = on_incomplete
        self._is_first_reading = True
        self._has_looked = False
        self._incomplete_mark = scratch_dir(config, instrument) / "incomplete"
        self._needs_spares = False
        self._damaged_ids: set[str] = set()
        self._without_outputs: dict[str, JournalEntry] = {}  # damaged, so a spare may know more
        self._ignored_ids = {version_1.SEQUENCE_NOTE}

    def read_journal(self) -> None:
        """Adopt the unknown entries in the journal's directory."""
        files = self._journal.files
        check_mounted(self._config, files.directory)
        if self._is_first_reading:
            self._needs_spares = not files.directory.is_dir()
            files.remove_unfinished()
        self._read(files)
        self._is_first_reading = False

    def look_on_data_disks(self) -> None:
        """Look for entries in the journal's default place, and for spares if any are missing."""
        default = scratch_dir(self._config, self._instrument)
        if default != self._journal.files.directory:
            self._read(JournalFiles(default))
        is_first_look, self._has_looked = not self._has_looked, True
        was_incomplete = is_first_look and self._incomplete_mark.exists()
        if self._needs_spares or was_incomplete:
            self._needs_spares = False
            self._find_spares()
        if is_first_look:
            self._find_forgotten_jobs()
        if was_incomplete:
            self._on_incomplete()
            self._journal.sync()
            self.mark_journal(is_complete=not self._journal.trouble)

    def mark_journal(self, is_complete: bool) -> None:
        """Mark on the data disk whether the journal is complete, for the next process.

        Without a `state_dir` there is no mark, since it would fail together with the journal.
        """
        if not self._config.state_dir:
            return
        with suppress(OSError):
            check_mounted(self._config, self._incomplete_mark)
            if is_complete and self._has_looked:
                remove_if_possible(self._incomplete_mark)
            elif not is_complete:
                make_directory(self._incomplete_mark.parent)
                replace_state(self._incomplete_mark, b"")

    def _find_forgotten_jobs(self) -> None:
        """Adopt jobs that are open in the catalogue, but whose entries never reached the disk."""
        known = self._journal.known_ids()
        ask = partial(queries.open_jobs, instrument=self._instrument)
        path = database.catalogue_path(self._config)
        try:
            jobs = database.read(path, ask, database.move_finder(self._config))
        except database.CatalogueError:
            return
        forgotten = [job for job in jobs if job.id not in known]
        for job in forgotten:
            for directory in (Path(job.name), Path(job.name).parent):  # products name the first
                self._adopt_spare(directory / f".{job.id}{spare_entries.SUFFIX}")
        if any(job.kind in ("sequence", "script") for job in forgotten):  # their names are no paths
            self._find_spares()
        for job in forgotten:
            if job.id not in self._journal.known_ids():
                self._journal.adopt((JournalEntry(_forgotten(job)), []))

    def _read(self, files: JournalFiles) -> None:
        known = self._journal.known_ids()
        found = []
        try:
            for job_id in sorted(files.ids() - known - self._ignored_ids):
                if job_id not in self._journal.known_ids():
                    found.append(self._read_entry(files, job_id))
        finally:
            self._journal.adopt(*filter(None, found))
        sequence = version_1.read_sequence(files.directory, self._instrument)
        if sequence and sequence[0].job.id not in self._ignored_ids:
            self._ignored_ids.add(sequence[0].job.id)
            self._journal.adopt(sequence)

    def _read_entry(
        self, files: JournalFiles, job_id: str
    ) -> tuple[JournalEntry, list[Path]] | None:
        paths = [files.directory / f"{job_id}{suffix}" for suffix in (".json", ".log")]
        replaced = [files.directory / f"{job_id}.gaps"]
        if files is not self._journal.files:
            replaced += paths
        try:
            entry = self._decode(files, job_id)
        except DamagedEntryError as error:
            if any(path.exists() for path in paths):  # else it has just been removed
                self._ignored_ids.add(job_id)
                self._damaged_ids.add(job_id)
                self._needs_spares = True
                self._report(f"cannot restore a job: {error}")
                with suppress(OSError):
                    files.set_aside(job_id)
            return None
        if entry is None:
            return None
        return entry, replaced

    def _decode(self, files: JournalFiles, job_id: str) -> JournalEntry | None:
        version = files.version_of(job_id)
        path = files.directory / job_id
        if version == 1:
            return version_1.read_collection(files.directory, job_id, self._instrument)
        if version != VERSION:
            self._ignored_ids.add(job_id)
            self._report(f"{path}.json is of version {version}, and is left for that pixelyard")
            return None
        entry, is_damaged = files.read(job_id)
        if not is_damaged:
            return entry
        self._report(f"the journal entry {path} is damaged; what could be read is used")
        if entry.outputs or entry.job.is_final:
            return entry
        self._ignored_ids.add(job_id)
        self._without_outputs[job_id] = entry
        self._needs_spares = True
        return None

    def _find_spares(self) -> None:
        config = self._config
        named = [Path(name) for name in self._journal.files.directories()]
        named += [Path(config.data_dir, r.directory) for c in config.camera for r in c.collect]
        below = spare_entries.directories_below(Path(config.data_dir))
        hidden = list(spare_entries.hidden_files(dict.fromkeys([*named, *below])))
        for path in hidden:
            if path.suffix == spare_entries.SUFFIX:
                self._adopt_spare(path)
        for path in hidden:
            if path.suffix == PART and path.stem[1:] in self._damaged_ids:
                with suppress(OSError):
                    self._report(salvage(path))
        self._damaged_ids.clear()
        while self._without_outputs:
            self._journal.adopt((self._without_outputs.popitem()[1], []))

    def _adopt_spare(self, path: Path) -> None:
        entry = spare_entries.read_spare(path, self._journal.files.directory)
        if entry is None or entry.job.id in self._journal.known_ids():
            return
        if entry.collection:
            for output in entry.outputs.values():
                output.gaps = [Gap.of(0, 0, entry.job.due_s, entry.job.due_s, _LOST_GAPS)]
        self._damaged_ids.discard(entry.job.id)
        self._report(f"{entry.job.name} had no usable journal entry, and is restored from {path}")
        self._journal.adopt((entry, []))


def _forgotten(job: Job) -> Job:
    """Return the outcome of a job that has no entry, judged by the files that it left."""
    job = replace(job, ended_s=time.time())
    if job.series and job.due_s > time.time():
        return withdrawn(job)
    if job.kind in ("raw", "stack") and os.path.isfile(job.name):
        report = job.name + gaps_file.SUFFIX
        if os.path.exists(report):
            return replace(job, result="partial", cause=_LOST_ENTRY, files=[job.name, report])
        return replace(job, result="complete", frames_written=job.frames_due, files=[job.name])
    return replace(job, result="missed", cause=_LOST_ENTRY)
