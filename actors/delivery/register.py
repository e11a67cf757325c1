"""Keeps the journal and the catalogue in step about one instrument's jobs."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from pixelyard.actors.delivery.journal import Journal, MakeLane
from pixelyard.actors.delivery.search import JournalSearch
from pixelyard.actors.delivery.strays import clear_stray_part
from pixelyard.drivers.storage.durable import sync_removals
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.camera.ledger import Ledger
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import explain
from pixelyard.protocol.jobs.job import FindUnrecordedJobs, Job, JobStored, RecordJob, withdrawn
from pixelyard.protocol.jobs.journal import JobEnded, JournalEntry, LedgerChanged
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Event, Problem

_RESEND_S = 5.0
_SEARCH_S = 2.0


class JobRegister:
    """Records an instrument's jobs in both the journal and the catalogue.

    A job leaves the journal only when the catalogue has its final outcome on disk.
    A series' newest turn also stays until the next is entered, since it has the ledger from
    which the turns that a restart misses are counted.

    It lasts as long as the instrument's process, and any thread may call it. The instrument's
    front actor passes it each `JobStored`, and calls `tick`.
    """

    def __init__(
        self,
        config: Config,
        instrument: str,
        to_catalogue: Callable[[Message], object],
        announce: Callable[[Event], object],
        make_lane: MakeLane = Lane,
    ) -> None:
        self.instrument = instrument
        self.journal = Journal(config, instrument, make_lane)
        self.to_catalogue = to_catalogue
        self.announce = announce
        self._config = config
        search_files = partial(to_catalogue, FindUnrecordedJobs())
        self._search = JournalSearch(
            config, instrument, self.journal, self.report_damage, search_files
        )
        self._reading = make_lane(self.journal.files.directory)
        self._looking = make_lane(config.data_dir)
        self._searches: list[Future[None]] = []
        self._search_at_s = 0.0
        self._read_failure = ""
        self._announced_trouble = ""
        self._lock = threading.Lock()
        self._unstored: dict[str, tuple[Job, bool]] = {}  # with whether each is provisional
        self._resend_at_s = 0.0
        self._newest_turns: dict[str, str] = {}  # their ids, by series
        self._stored_newest: set[str] = set()
        self._abandoned: dict[str, tuple[Job, Path]] = {}

    def open(self, entry: JournalEntry) -> None:
        """Record a job that has been accepted or planned."""
        self.journal.enter(entry)
        self.update(entry.job)
        if entry.job.series:
            self._replace_newest_turn(entry.job)

    def _replace_newest_turn(self, job: Job) -> None:
        with self._lock:
            earlier_id = self._newest_turns.get(job.series, "")
            self._newest_turns[job.series] = job.id
            if earlier_id not in self._stored_newest:
                return
            self._stored_newest.remove(earlier_id)
        self.journal.remove(earlier_id)

    def save_ledger(self, found: Job, ledger: Ledger) -> None:
        """Note a series' ledger in the journal entry of its newest turn.

        Until this process has planned a turn, that is `found`, a turn of an earlier process.
        """
        with self._lock:
            newest_id = self._newest_turns.setdefault(found.series, found.id)
        self.journal.note(newest_id, LedgerChanged(ledger))

    def update(self, job: Job) -> None:
        """Tell the catalogue how a job is going. If this record is lost, no harm is done."""
        self.to_catalogue(RecordJob(job))

    def end(self, job: Job, provisional: bool = False) -> None:
        """Record a job's outcome.

        A provisional one stays in the journal until a final one follows.
        """
        job = replace(job, ended_s=time.time())
        if job.id not in self.journal.known_ids():
            self.journal.enter(JournalEntry(job))
        self.journal.note(job.id, JobEnded(job, provisional))
        self.send_outcome(job, provisional)

    def withdraw(self, job: Job) -> None:
        """End a planned job that is no longer due."""
        self.end(withdrawn(job))

    def abandon(self, outcome: Job, part: Path) -> None:
        """End an earlier process's job that will not be resumed.

        It may have begun just as that process died, or while the journal could not be written. So
        it stays in the journal until `part`, its working file, has been looked for.
        """
        self.end(outcome, provisional=True)
        self._abandoned[outcome.id] = outcome, part
        self._search_at_s = 0.0

    def send_outcome(self, job: Job, provisional: bool = False) -> None:
        """Send an outcome to the catalogue, and have `tick` resend it until it is stored."""
        with self._lock:
            self._unstored[job.id] = job, provisional
        self.to_catalogue(RecordJob(job, self.instrument))

    def stored(self, receipt: JobStored) -> None:
        """Take the catalogue's receipt for an outcome, and remove the job's entry if it may go."""
        with self._lock:
            job, provisional = self._unstored.get(receipt.id, (None, False))
            if job is None or job.ended_s != receipt.ended_s:
                return
            del self._unstored[job.id]
            if provisional:
                return
            if self._newest_turns.get(job.series) == job.id:
                self._stored_newest.add(job.id)
                return
        self.journal.remove(job.id)

    def unfinished(self) -> list[JournalEntry]:
        """Claim and return the earlier processes' entries that have been found since the last call.

        The outcomes of those that had ended are sent to the catalogue again.
        """
        entries = self.journal.claim()
        for entry in entries:
            if entry.job.is_final:
                self.send_outcome(entry.job, entry.provisional)
        return entries

    def tick(self) -> None:
        """Do what is due of saving the journal, searching it, and resending outcomes."""
        now_s = time.monotonic()
        if now_s >= self._search_at_s:
            self._search_at_s = now_s + _SEARCH_S
            self.journal.save_soon()
            self._start_search()
            self._announce_trouble()
        if now_s >= self._resend_at_s:
            self._resend_at_s = now_s + _RESEND_S
            with self._lock:
                unstored = list(self._unstored.values())
            for job, _ in unstored:
                self.to_catalogue(RecordJob(job, self.instrument))

    def await_first_reading(self, patience_s: float) -> None:
        """Start reading the journal, and wait at most `patience_s` for that to end."""
        search = self._start_search()
        if search:
            wait([search], patience_s)

    def _start_search(self) -> Future[None] | None:
        """Start a reading of the journal, unless the last has not returned."""
        for search in self._searches:
            if search.done():
                search.result()  # a bug there is a crash here
        self._searches = [search for search in self._searches if not search.done()]
        if len(self._reading):
            return None
        self._searches.append(self._reading.submit(self._read_journal))
        return self._searches[-1]

    def problems(self) -> list[Problem]:
        trouble = self._trouble()
        if not trouble:
            return []
        return [Problem(self.instrument, "journal", trouble)]

    def _read_journal(self) -> None:
        try:
            self._search.read_journal()
        except OSError as error:
            self._read_failure = explain(error)
            return
        self._read_failure = ""
        if not len(self._looking):
            self._searches.append(self._looking.submit(self._look_on_data_disks))

    def _look_on_data_disks(self) -> None:
        with suppress(OSError):  # whatever writes there reports that
            self._search.look_on_data_disks()
        for outcome, part in self._abandoned.copy().values():
            with suppress(OSError):
                check_mounted(self._config, part)
                clear_stray_part(part, self.report_damage)
                sync_removals(part.parent)
                del self._abandoned[outcome.id]
                self.end(outcome)

    def _trouble(self) -> str:
        trouble = self.journal.trouble or self._read_failure
        if not trouble:
            return ""
        return f"the journal is not being kept, so a crash now would cost frames: {trouble}"

    def _announce_trouble(self) -> None:
        trouble = self._trouble()
        if trouble and not self._announced_trouble:
            self.announce(Event(self.instrument, "journal", trouble, "warning"))
        if bool(trouble) != bool(self._announced_trouble):
            mark = partial(self._search.mark_journal, is_complete=not trouble)
            self._searches.append(self._looking.submit(mark))
        self._announced_trouble = trouble

    def report_damage(self, text: str) -> None:
        self.announce(Event(self.instrument, "journal", text, "error"))
