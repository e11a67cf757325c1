"""One instrument's jobs that have not been settled, kept on disk for the next process."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import msgspec

from pixelyard.drivers.storage.access import state_dir
from pixelyard.drivers.storage.durable import remove_if_possible
from pixelyard.drivers.storage.journal.files import JournalFiles
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import explain
from pixelyard.protocol.jobs.journal import JournalEntry, LedgerChanged, Note

SYNC_PATIENCE_S = 3.0
_MAX_UNSAVED_NOTES = 1000
MakeLane = Callable[[object], Lane]


class _Change(NamedTuple):
    """What one job's files lack: the `whole` entry, or some `notes`, or else their removal."""

    job_id: str
    whole: bytes | None = None
    notes: list[bytes] | None = None


class Journal:
    """An instrument's unsettled jobs: the true entries in memory, which a lane copies to disk.

    Any thread may call it, and only `sync` waits. A disk that fails or hangs stops nothing: the
    copy is made once it can be, and until then `trouble` says why not. A ledger reaches the disk
    after the entries that were made before it, since it counts on them.
    """

    def __init__(self, config: Config, instrument: str, make_lane: MakeLane = Lane) -> None:
        self.files = JournalFiles(state_dir(config, instrument))
        self._config = config
        self._lane = make_lane(self.files.directory)
        self._lock = threading.Lock()
        self._entries: dict[str, JournalEntry] = {}
        self._unclaimed: list[str] = []
        self._unsaved_notes: dict[str, list[bytes]] = {}
        # To be written whole, or removed if they are gone. The latest change is last.
        self._unsaved_entries: dict[str, None] = {}
        self._replaced_files: dict[str, list[Path]] = {}
        self._directories: set[str] = set()
        self._unsaved_directories: set[str] = set()
        self._failure = ""

    @property
    def trouble(self) -> str:
        """Why changes are not reaching the disk, or "" if they are."""
        if self._lane.stalled_s > self._config.write_timeout_s:
            return f"{self.files.directory} does not answer"
        return self._failure

    def known_ids(self) -> set[str]:
        """Return the ids of the entries, including those whose files have yet to be removed."""
        with self._lock:
            return self._entries.keys() | self._unsaved_entries.keys()

    def entry(self, job_id: str) -> JournalEntry | None:
        """Return a copy of a job's entry, or None if it has none."""
        with self._lock:
            entry = self._entries.get(job_id)
            if entry is None:
                return None
            return msgspec.msgpack.decode(msgspec.msgpack.encode(entry), type=JournalEntry)

    def enter(self, entry: JournalEntry) -> None:
        """Add a job's entry, or replace it."""
        with self._lock:
            self._entries[entry.job.id] = entry
            self._mark_unsaved(entry.job.id)
        self.save_soon()

    def adopt(self, *found: tuple[JournalEntry, list[Path]]) -> None:
        """Take in earlier processes' entries, so that one `claim` returns them together.

        Each comes with the files that it was read from, which are removed once it is saved here.
        """
        with self._lock:
            for entry, replaced_files in found:
                if entry.job.id not in self._entries:
                    self._entries[entry.job.id] = entry
                    self._mark_unsaved(entry.job.id)
                    self._replaced_files[entry.job.id] = replaced_files
                    self._unclaimed.append(entry.job.id)
        self.save_soon()

    def claim(self) -> list[JournalEntry]:
        """Return copies of the entries that no actor is looking after, earliest first.

        Each is returned once, unless it is unclaimed again.
        """
        with self._lock:
            ids, self._unclaimed = self._unclaimed, []
        entries = filter(None, map(self.entry, ids))
        return sorted(entries, key=lambda entry: entry.job.due_s)

    def unclaim(self, job_id: str) -> None:
        with self._lock:
            self._unclaimed.append(job_id)

    def unclaim_all(self) -> None:
        """Offer every entry to `claim` again, as when the instrument's actors restart."""
        with self._lock:
            self._unclaimed = list(self._entries)

    def note(self, job_id: str, note: Note) -> None:
        """Apply a note to a job's entry, and save it soon. A job with no entry is ignored."""
        line = msgspec.json.encode(note)
        with self._lock:
            if job_id not in self._entries:
                return
            self._entries[job_id].apply(note)
            notes = self._unsaved_notes.setdefault(job_id, [])
            notes.append(line)
            would_overtake = isinstance(note, LedgerChanged) and job_id in self._unsaved_entries
            if would_overtake or len(notes) > _MAX_UNSAVED_NOTES:
                notes.clear()
                self._mark_unsaved(job_id)
        self.save_soon()

    def note_directory(self, directory: Path) -> None:
        """Remember that files are written there, for the day that the catalogue is lost."""
        with self._lock:
            if str(directory) in self._directories:
                return
            self._directories.add(str(directory))
            self._unsaved_directories.add(str(directory))
        self.save_soon()

    def remove(self, job_id: str) -> None:
        with self._lock:
            self._entries.pop(job_id, None)
            self._mark_unsaved(job_id)
        self.save_soon()

    def save_soon(self) -> None:
        """Have the lane save what is unsaved.

        Call it now and then too, to retry after a failure.
        """
        has_work = self._unsaved_entries or self._unsaved_notes or self._unsaved_directories
        if has_work and not len(self._lane):
            self._lane.submit(self._save)

    def sync(self) -> None:
        """Wait until everything so far is on the disk, unless that disk is failing or hung."""
        with suppress(OSError):
            self._lane.wait(self._lane.submit(self._save), SYNC_PATIENCE_S)

    def _mark_unsaved(self, job_id: str) -> None:
        self._unsaved_entries.pop(job_id, None)
        self._unsaved_entries[job_id] = None

    def _save(self) -> None:
        with self._lock:  # at one moment, so that no later change overtakes these
            unsaved = self._unsaved_entries | dict.fromkeys(self._unsaved_notes)
            # Removals come last, so that a kill never finds a series with no turn.
            ids = sorted(unsaved, key=lambda job_id: job_id not in self._entries)
            steps = [partial(self._save_job, self._take_change(job_id)) for job_id in ids]
            steps += [partial(self._save_directory, name) for name in self._unsaved_directories]
        failure = ""
        for save in steps:
            try:
                save()
            except OSError as error:
                failure = explain(error)
        self._failure = failure

    def _take_change(self, job_id: str) -> _Change:
        notes = self._unsaved_notes.pop(job_id, [])
        if job_id not in self._entries:
            return _Change(job_id)
        if job_id not in self._unsaved_entries:
            return _Change(job_id, notes=notes)
        del self._unsaved_entries[job_id]
        return _Change(job_id, whole=msgspec.json.encode(self._entries[job_id]))

    def _save_job(self, change: _Change) -> None:
        job_id = change.job_id
        try:
            check_mounted(self._config, self.files.directory)
            if change.whole is not None:
                self.files.save(job_id, change.whole)
            elif change.notes is not None:
                self.files.append(job_id, change.notes)
            else:
                self.files.remove(job_id)
                self._forget(job_id)
        except OSError:
            with self._lock:
                self._mark_unsaved(job_id)
            raise
        for path in self._replaced_files.pop(job_id, []):
            remove_if_possible(path)

    def _forget(self, job_id: str) -> None:
        """Drop a removed job's id from the known ones.

        This must follow the removal of its files, or a search might take them for another
        process's.
        """
        with self._lock:
            if job_id not in self._entries:
                self._unsaved_entries.pop(job_id, None)

    def _save_directory(self, name: str) -> None:
        check_mounted(self._config, self.files.directory)
        self.files.add_directory(name)
        with self._lock:
            self._unsaved_directories.discard(name)
