"""Finishing the journal of an instrument that has left the configuration."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from pixelyard.actors.array.acquire.jobs import outcome_of
from pixelyard.actors.delivery.context import DeliveryContext
from pixelyard.actors.delivery.finishing import finish_collection, finish_sequence
from pixelyard.actors.delivery.register import JobRegister
from pixelyard.drivers.catalogue import database, rows
from pixelyard.drivers.catalogue.rebuild.scan_process import Finding, Notice, Outcome, ScanOrder
from pixelyard.drivers.storage.access import state_dir
from pixelyard.drivers.storage.journal import version_2
from pixelyard.protocol.errors import explain
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import Job, JobStored, RecordJob, withdrawn
from pixelyard.protocol.jobs.journal import ArrayEntry, CameraEntry, JobState, JournalEntry
from pixelyard.protocol.wire.codec import Message

_PATIENCE_S = 3600.0  # nothing else waits for this process


class _Closer:
    """Stands in for one instrument, and gathers what it would have told the catalogue."""

    def __init__(self, order: ScanOrder, instrument: str, cause: Cause) -> None:
        self.findings: list[Finding] = []
        self.register = JobRegister(
            order.config, instrument, self._take, lambda event: self._warn(event.text)
        )
        self._context = DeliveryContext(order.config, self.register)
        self._started_s = order.started_s
        self._cause = cause

    def end(self, entry: JournalEntry) -> None:
        """Publish what a job has left, and end it. If that fails, the next start tries again."""
        try:
            job = self._outcome_of(entry)
        except OSError as error:
            self._warn(f"{entry.job.name} cannot be finished yet: {explain(error)}")
            return
        self.register.end(job)
        if job.turns:
            self._warn(f"{job.name} is closed as {job.result}: {self._cause}")

    def _outcome_of(self, entry: JournalEntry) -> Job:
        job = entry.job
        if isinstance(entry, ArrayEntry):
            finish_sequence(self._context, entry)
            counted = self.register.journal.entry(job.id)
            assert isinstance(counted, ArrayEntry)
            return outcome_of(counted, job.cause or self._cause)
        if isinstance(entry, CameraEntry) and entry.outputs:
            return finish_collection(self._context, entry, job.cause or self._cause)
        if entry.state is JobState.HELD:
            return job
        if job.series:
            return withdrawn(job)  # if it was due, it is in its series' run of missed turns
        result = "missed" if job.due_s <= self._started_s else "cancelled"
        return replace(job, result=result, cause=self._cause)

    def _take(self, message: Message) -> None:
        if isinstance(message, RecordJob):
            self.findings.append(Outcome(message.job))

    def _warn(self, text: str) -> None:
        self.findings.append(Notice(text))


def close_journal(order: ScanOrder, instrument: str) -> Iterator[Finding]:
    """End each job and series in a journal. An entry goes once the catalogue has its outcome."""
    cause = Cause(CauseKind.NOT_RUNNING, f"{instrument} has left the configuration")
    closer = _Closer(order, instrument, cause)
    register, config = closer.register, order.config
    register.await_first_reading(_PATIENCE_S)
    entries, found_marks = register.unfinished()
    for series, mark in (pair for marks in found_marks for pair in marks.series.items()):
        turns = [entry for entry in entries if entry.job.series == series]
        dropped_s = [entry.job.due_s for entry in turns if entry.state is JobState.PLANNED]
        mark = mark.around({entry.job.due_s for entry in turns}.difference(dropped_s), dropped_s)
        if run := mark.missed_until(order.started_s, cause, instrument, config.data_dir):
            register.end(run)
    register.journal.set_marks({}, found_marks)
    for entry in entries:
        if entry.state is not JobState.ENDED:
            closer.end(entry)
            continue
        find = partial(rows.find, key=(entry.job.id, instrument))
        stored = database.read(database.catalogue_path(config), find)
        if stored and stored[1].job.is_final:
            register.stored(JobStored(entry.job.id, stored[1].job.ended_s))
    register.journal.sync()
    yield from closer.findings


def close_spares(order: ScanOrder, paths: list[Path]) -> Iterator[Finding]:
    """Finish a job of release 0.2.0 whose journal is lost, from the spare copies of its entry."""
    spares = list(filter(None, (version_2.read_spare(p, state_dir(order.config)) for p in paths)))
    if not spares:
        return
    entry = spares[-1]
    entry.outputs = {name: output for spare in spares for name, output in spare.outputs.items()}
    closer = _Closer(order, entry.job.instrument, Cause(CauseKind.NOT_RUNNING))
    closer.register.journal.enter(entry)
    closer.end(entry)
    closer.register.journal.sync()
    yield from closer.findings
