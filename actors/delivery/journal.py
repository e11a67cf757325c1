"""One instrument's jobs that have not been settled, kept on disk for the next process."""

import secrets
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import msgspec

from pixelyard.drivers.storage.access import state_dir
from pixelyard.drivers.storage.durable import remove_if_possible
from pixelyard.drivers.storage.journal.files import JournalFiles
from pixelyard.drivers.storage.journal.reading import FoundEntry
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import explain
from pixelyard.protocol.jobs.journal import JournalEntry, Marks, Note, decode_entry
from pixelyard.protocol.jobs.series import SeriesMark

SYNC_PATIENCE_S = 3.0
_MAX_UNSAVED_NOTES = 1000
MakeLane = Callable[[object], Lane]


class _Change(NamedTuple):
    """What one job's files lack: the `whole` entry, or some `notes`, or else their removal."""

    job_id: str
    whole: bytes | None = None
    notes: list[bytes] | None = None


class Inheritance(NamedTuple):
    """What earlier processes have left that no actor is looking after."""

    entries: list[JournalEntry]  # copies, earliest first
    marks: list[Marks]


class Journal:
    """An instrument's unsettled jobs: the true entries in memory, which a lane copies to disk.

    Any thread may call it, and only `sync` waits. A disk that fails or hangs stops nothing: the
    copy is made once it can be, and until then `trouble` says why not. The series' marks reach the
    disk after the entries that they count on, and replace no marks that have yet to be inherited.
    """

    def __init__(self, config: Config, instrument: str, make_lane: MakeLane = Lane) -> None:
        self.files = JournalFiles(state_dir(config, instrument))
        self._config = config
        self._lane = make_lane(self.files.directory)
        self._lock = threading.Lock()
        self._entries: dict[str, JournalEntry] = {}
        self._unclaimed: list[str] = []
        self._unsaved_notes: dict[str, list[bytes]] = {}
        self._unsaved_entries: dict[str, None] = {}  # to be written whole, or removed if gone
        self._replaced_files: dict[str, list[Path]] = {}
        self._directories: set[str] = set()
        self._unsaved_directories: set[str] = set()
        self._marks = self._saved_marks = Marks(secrets.token_hex(8))
        self._unclaimed_marks: list[Marks] = []
        self._found_writers = {self._marks.writer}
        self._inherited_writers = {self._marks.writer}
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
            return decode_entry(msgspec.json.encode(entry))

    def enter(self, entry: JournalEntry) -> None:
        """Add a job's entry, or replace it."""
        with self._lock:
            self._put(entry)
        self.save_soon()

    def adopt(self, found: list[FoundEntry], marks: Marks | None = None) -> None:
        """Take in earlier processes' entries and marks, for one `claim` to return together."""
        with self._lock:
            for entry, old_files, _ in found:
                if entry.job.id not in self._entries:
                    self._put(entry)
                    self._replaced_files[entry.job.id] = old_files
                    self._unclaimed.append(entry.job.id)
            if marks and marks.writer not in self._found_writers:
                self._found_writers.add(marks.writer)
                self._unclaimed_marks.append(marks)
        self.save_soon()

    def claim(self) -> Inheritance:
        """Return what no actor is looking after.

        An entry comes once, unless it is unclaimed. Marks come until they have been inherited.
        """
        with self._lock:
            ids, self._unclaimed = self._unclaimed, []
            marks = list(self._unclaimed_marks)
        entries = sorted(filter(None, map(self.entry, ids)), key=lambda entry: entry.job.due_s)
        return Inheritance(entries, marks)

    def set_marks(self, series: dict[str, SeriesMark], inherited: Sequence[Marks] = ()) -> None:
        """Save the series' marks, which now account for all that the `inherited` ones did."""
        with self._lock:
            self._marks = Marks(self._marks.writer, dict(series))
            for marks in inherited:
                self._unclaimed_marks.remove(marks)
                self._inherited_writers.add(marks.writer)
                self._saved_marks = marks
        self.save_soon()

    def unclaim(self, job_id: str) -> None:
        with self._lock:
            self._unclaimed.append(job_id)

    def unclaim_all(self) -> None:
        """Offer every entry to `claim` again, as when the instrument's actors restart."""
        with self._lock:
            self._unclaimed = list(self._entries)
            if self._marks.series and self._marks not in self._unclaimed_marks:
                self._unclaimed_marks.append(self._marks)

    def note(self, job_id: str, note: Note) -> bool:
        """Apply a note to a job's entry, if it has one. False if the entry refuses it."""
        line = msgspec.json.encode(note)
        with self._lock:
            if job_id not in self._entries:
                return True
            if not self._entries[job_id].apply(note):
                return False
            notes = self._unsaved_notes.setdefault(job_id, [])
            notes.append(line)
            if len(notes) > _MAX_UNSAVED_NOTES:
                notes.clear()
                self._unsaved_entries[job_id] = None
        self.save_soon()
        return True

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
            self._unsaved_entries[job_id] = None
        self.save_soon()

    def save_soon(self) -> None:
        """Have the lane save what is unsaved.

        Call it now and then too, to retry after a failure.
        """
        has_work = self._unsaved_entries or self._unsaved_notes or self._unsaved_directories
        if has_work or self._marks != self._saved_marks:
            self._lane.submit_if_idle(self._save)

    def save_then(self, then: Callable[[], object]) -> None:
        """Call `then` once everything so far is saved, or at once if the disk is in trouble."""
        if self.trouble:
            then()
        else:
            self._lane.submit(self._save).add_done_callback(lambda _: then())

    def sync(self) -> None:
        """Wait until everything so far is on the disk, unless that disk is failing or hung."""
        with suppress(OSError):
            self._lane.wait(self._lane.submit(self._save), SYNC_PATIENCE_S)

    def _put(self, entry: JournalEntry) -> None:
        entry.data_dir = self._config.data_dir
        self._entries[entry.job.id] = entry
        self._unsaved_entries[entry.job.id] = None

    def _save(self) -> None:
        with self._lock:  # at one moment, so that no later change overtakes these
            unsaved = self._unsaved_entries | dict.fromkeys(self._unsaved_notes)
            steps = [partial(self._save_job, self._take_change(job_id)) for job_id in unsaved]
            steps += [partial(self._save_directory, name) for name in self._unsaved_directories]
            marks, inherited_writers = self._marks, set(self._inherited_writers)
        failure = max(map(_failure_of, steps), default="")
        if not failure and marks != self._saved_marks:
            failure = _failure_of(partial(self._save_marks, marks, inherited_writers))
        self._failure = failure

    def _save_marks(self, marks: Marks, inherited_writers: set[str]) -> None:
        check_mounted(self._config, self.files.directory)
        on_disk = self.files.read_marks()
        if on_disk is None or on_disk.writer in inherited_writers:
            self.files.save_marks(marks)
            self._saved_marks = marks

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
                self._unsaved_entries[job_id] = None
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


def _failure_of(save: Callable[[], object]) -> str:
    """Do a step of saving, and return why it failed, or "" if it did not."""
    try:
        save()
    except OSError as error:
        return explain(error)
    return ""
