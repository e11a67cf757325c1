"""Keeps the journal and the catalogue in step about one instrument's jobs."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial

from msgspec.structs import replace

from pixelyard.actors.delivery.journal import Inheritance, Journal, MakeLane
from pixelyard.actors.delivery.search import JournalSearch
from pixelyard.drivers.storage.access import scratch_dir
from pixelyard.drivers.storage.journal.files import JournalFiles
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import explain
from pixelyard.protocol.jobs.job import Job, JobStored, RecordJob, withdrawn
from pixelyard.protocol.jobs.journal import JobEnded, JobState, JournalEntry
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Event, Problem

_RESEND_S = 5.0
_SEARCH_S = 2.0


class JobRegister:
    """Records an instrument's jobs in both the journal and the catalogue.

    A job leaves the journal only when the catalogue has its final outcome on disk.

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
        self._search = JournalSearch(config, self.journal, self.report_damage)
        self._reading = make_lane(self.journal.files.directory)
        self._former = JournalFiles(scratch_dir(config, instrument))
        self._reading_former = make_lane(config.data_dir)
        self._searches: list[Future[None]] = []
        self._search_at_s = 0.0
        self._read_failure = ""
        self._announced_trouble = ""
        self._lock = threading.Lock()
        self._unstored: dict[str, tuple[Job, bool]] = {}  # with whether each is provisional
        self._resend_at_s = 0.0
        self._announcing = threading.Lock()
        self._unannounced: dict[str, Job] = {}

    def open(self, entry: JournalEntry) -> None:
        """Record a job that has been accepted or planned.

        The journal comes first. A kill between the two would else leave a record that nobody ends.
        """
        with self._announcing:
            self._unannounced[entry.job.id] = entry.job
        self.journal.enter(entry)
        self.journal.save_then(partial(self._announce_job, entry.job.id))

    def update(self, job: Job) -> None:
        """Tell the catalogue how a job is going, though not before the journal has the job.

        If this record is lost, no harm is done.
        """
        with self._announcing:
            if job.id in self._unannounced:
                self._unannounced[job.id] = job
            else:
                self.to_catalogue(RecordJob(job))

    def _announce_job(self, job_id: str) -> None:
        """Give the catalogue a job's first record, unless it has that already."""
        with self._announcing:
            if job := self._unannounced.pop(job_id, None):
                self.to_catalogue(RecordJob(job))

    def end(self, job: Job, provisional: bool = False) -> None:
        """Record a job's outcome.

        A provisional one stays in the journal until a final one follows.
        """
        job = replace(job, ended_s=time.time())
        if job.id not in self.journal.known_ids():
            self.journal.enter(JournalEntry(job))
        if self.journal.note(job.id, JobEnded(job, provisional)):
            self._send_outcome(job, provisional)

    def withdraw(self, job: Job) -> None:
        """End a planned job that is no longer due."""
        self.end(withdrawn(job))

    def stored(self, receipt: JobStored) -> None:
        """Take the catalogue's receipt for an outcome, and remove the job's entry if it may go."""
        with self._lock:
            job, provisional = self._unstored.get(receipt.id, (None, False))
            if job is None or job.ended_s != receipt.ended_s:
                return
            del self._unstored[job.id]
        if not provisional:
            self.journal.remove(job.id)

    def unfinished(self) -> Inheritance:
        """Claim what earlier processes have left, and send the outcomes among it again."""
        found = self.journal.claim()
        for entry in found.entries:
            if entry.state in (JobState.HELD, JobState.ENDED):
                self._send_outcome(entry.job, entry.state is JobState.HELD)
        return found

    def tick(self) -> None:
        """Do what is due of saving the journal, searching it, and resending outcomes."""
        now_s = time.monotonic()
        if now_s >= self._search_at_s:
            self._search_at_s = now_s + _SEARCH_S
            self.journal.save_soon()
            self._start_search()
            self._announce_trouble()
            if self.journal.trouble:  # they would else be out of sight for as long as it lasts
                for job_id in list(self._unannounced):
                    self._announce_job(job_id)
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

    def _send_outcome(self, job: Job, provisional: bool) -> None:
        """Send an outcome to the catalogue, and have `tick` resend it until it is stored."""
        self._announce_job(job.id)
        with self._lock:
            self._unstored[job.id] = job, provisional
        self.to_catalogue(RecordJob(job, self.instrument))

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
            self._search.read_own()
        except OSError as error:
            self._read_failure = explain(error)
            return
        self._read_failure = ""
        if self._former.directory != self.journal.files.directory and not len(self._reading_former):
            self._searches.append(self._reading_former.submit(self._read_former_journal))

    def _read_former_journal(self) -> None:
        with suppress(OSError):  # whatever writes there reports that
            self._search.read_former(self._former)

    def _trouble(self) -> str:
        trouble = self.journal.trouble or self._read_failure
        if not trouble:
            return ""
        return f"the journal is not being kept, so a crash now would cost frames: {trouble}"

    def _announce_trouble(self) -> None:
        trouble = self._trouble()
        if trouble and not self._announced_trouble:
            self.announce(Event(self.instrument, "journal", trouble, "warning"))
        self._announced_trouble = trouble

    def report_damage(self, text: str) -> None:
        self.announce(Event(self.instrument, "journal", text, "error"))
