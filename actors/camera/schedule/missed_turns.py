"""Records the turns of a camera's series that never had a slot."""

import time
from pathlib import Path

from pixelyard.actors.camera.demon.requests import RequestLinks
from pixelyard.actors.camera.schedule.ledger import ledger_of_turn
from pixelyard.actors.camera.schedule.timetable import MissedTurns, Timetable
from pixelyard.protocol.jobs.causes import Cause
from pixelyard.protocol.jobs.history import last_due_s
from pixelyard.protocol.jobs.job import Job
from pixelyard.protocol.jobs.journal import JournalEntry


class MissedTurnRecorder:
    """Enters runs of missed turns in the journal and the catalogue, on the demon's thread.

    A ledger reaches the journal after the runs that it counts on.
    """

    def __init__(self, timetable: Timetable, links: RequestLinks) -> None:
        self._timetable = timetable
        self._reporter = links.reporter
        self._register = links.deliveries.register
        self._data_dir = links.deliveries.config.data_dir

    def inherit(
        self, entries: list[JournalEntry], kept: list[JournalEntry], downtime: Cause
    ) -> None:
        """Carry on from earlier processes' entries, of which only `kept` are still due."""
        for series, ledger in self._timetable.ledgers.items():
            turns = [entry for entry in entries if entry.job.series == series]
            found = [entry.ledger for entry in turns if entry.ledger]
            if turns and not found and not ledger.has_inherited:
                latest_s = max(last_due_s(entry.job) for entry in turns)
                found = [ledger_of_turn(turns[-1].job.id, latest_s)]
            if all(map(ledger.has_taken_over, found)):
                continue
            kept_s = {last_due_s(entry.job) for entry in kept if entry.job.series == series}
            self.record(self._timetable.inherit(series, found, kept_s, time.time(), downtime))
            self._register.save_ledger(turns[-1].job, ledger.copy())

    def record(self, runs: list[MissedTurns]) -> None:
        """Record runs of one series.

        The last one's entry has the ledger, so that the run can still be cut.
        """
        for missed in runs:
            entry = JournalEntry(self._job_of(missed))
            if missed is runs[-1]:
                entry.ledger = self._timetable.ledgers[missed.series].copy()
            self._register.journal.enter(entry)
            self._register.end(entry.job)
            if missed.count:
                self._report(missed)

    def _report(self, missed: MissedTurns) -> None:
        turns = f"every {missed.repeat.kind} collection"
        span = f"from {missed.first_s:.0f} to {missed.last_s:.0f}"
        text = f"{turns} {span} was missed, {missed.count} in all: {missed.run.cause}"
        self._reporter.note("lost", text, "error")

    def _job_of(self, missed: MissedTurns) -> Job:
        repeat = missed.repeat
        return Job(
            f"{missed.series}-{missed.run.after_s:.0f}-missed-{missed.run.id}",
            self._register.instrument,
            repeat.kind,
            str(Path(self._data_dir, repeat.directory)),
            missed.first_s,
            "missed",
            missed.run.cause,
            frames_due=missed.count * repeat.frames,
            series=missed.series,
            turns=missed.count,
            last_due_s=missed.last_s,
        )
