"""Finding the jobs that an earlier process left unfinished."""

from collections.abc import Callable
from contextlib import suppress

from pixelyard.actors.delivery.journal import Journal
from pixelyard.drivers.storage.journal.files import DamagedEntryError, JournalFiles
from pixelyard.drivers.storage.journal.reading import FoundEntry, LaterVersionError, read_entry
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.config.system import Config


class JournalSearch:
    """Hands a journal the entries and marks on disk that it does not know yet. Lanes run it.

    It may be run again at any time, which finds the journal of a disk that was mounted late.
    `report` hears once of each thing that is damaged.
    """

    def __init__(self, config: Config, journal: Journal, report: Callable[[str], object]) -> None:
        self._config = config
        self._journal = journal
        self._report = report
        self._ignored_ids: set[str] = set()
        self._is_first_reading = True

    def read_own(self) -> None:
        """Read the journal's own directory. Raises OSError."""
        files = self._journal.files
        check_mounted(self._config, files.directory)
        if self._is_first_reading:
            files.remove_unfinished()
        marks = files.read_marks()
        self._journal.adopt(self._new_entries(files), marks)
        self._is_first_reading = False

    def read_former(self, files: JournalFiles) -> None:
        """Take over the journal that was kept before there was a `state_dir`."""
        found = self._new_entries(files)
        for each in found:
            each.old_files.extend(files.paths_of(each.entry.job.id))
        self._journal.adopt(found)

    def _new_entries(self, files: JournalFiles) -> list[FoundEntry]:
        known = self._journal.known_ids()  # before the listing, in case one goes meanwhile
        ids = sorted(files.ids() - known - self._ignored_ids)
        unknown = (job_id for job_id in ids if job_id not in self._journal.known_ids())
        return list(filter(None, (self._read(files, job_id) for job_id in unknown)))

    def _read(self, files: JournalFiles, job_id: str) -> FoundEntry | None:
        try:
            found = read_entry(files, job_id, self._config.data_dir)
        except LaterVersionError as error:
            self._ignored_ids.add(job_id)
            self._report(str(error))
            return None
        except DamagedEntryError as error:
            if job_id in files.ids():  # or else it has just been removed
                self._ignored_ids.add(job_id)
                self._report(f"cannot restore a job: {error}")
                with suppress(OSError):
                    files.set_aside(job_id)
            return None
        if found.entry.job.id != job_id:  # as 0.1.0's note of a sequence is not
            self._ignored_ids.add(job_id)
        if found.is_damaged:
            path = files.directory / job_id
            self._report(f"the journal entry {path} is damaged; what could be read is used")
        return found
