"""An array's jobs, from the journal's count of what each destination has had."""

import secrets
import threading
import time
from functools import partial

from msgspec.structs import replace

from pixelyard.actors.delivery.context import DeliveryContext
from pixelyard.actors.delivery.finishing import finish_sequence
from pixelyard.actors.delivery.journal import MakeLane
from pixelyard.drivers.sinks.fits import directory_of
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.protocol.array.plan import Plan
from pixelyard.protocol.array.steps import Open
from pixelyard.protocol.errors import explain
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import Job, JobResult
from pixelyard.protocol.jobs.journal import ArrayEntry, JobState
from pixelyard.protocol.jobs.kinds import JobKind
from pixelyard.protocol.wire.messages import Event, Problem

_RETRY_S = 2.0
_BY_A_USER = (CauseKind.STOPPED, CauseKind.ABORTED)


def outcome_of(entry: ArrayEntry, cause: Cause | None) -> Job:
    """Return a job with its result, judged by what its entry says was delivered.

    A sequence is complete if every destination has had all of it, whatever went wrong.
    """
    job = entry.job
    delivered = entry.planes if entry.counts_planes else entry.images
    shares = [delivered.get(kind, 0) / expected for kind, expected in entry.expected.items()]
    if shares:
        written = round(job.frames_due * min(max(shares), 1))
        is_whole = min(shares) >= 1
    elif job.kind == "script":
        written = sum(entry.images.values()) + sum(entry.planes.values())
        job = replace(job, frames_due=written)
        is_whole = cause is None
    else:  # it was only to be looked at
        is_whole = cause is None
        written = job.frames_due if is_whole else 0
    job = replace(job, frames_written=written, files=entry.files)
    if is_whole:
        return replace(job, result="complete", cause=None)
    cause = cause or Cause(CauseKind.UNKNOWN)
    return replace(job, result=_short_result(cause, written), cause=cause)


def _short_result(cause: Cause, written: int) -> JobResult:
    if cause.kind in _BY_A_USER:
        return "cancelled"
    if written:
        return "partial"
    return "missed"


def _is_cut_short(entry: ArrayEntry) -> bool:
    """Whether an earlier process was still running the job, and had not delivered all of it."""
    is_running = entry.state is JobState.RUNNING
    return is_running and outcome_of(entry, Cause(CauseKind.UNKNOWN)).result != "complete"


class ArrayJobs:
    """Opens and ends the jobs of one array, and finishes those that an earlier process left.

    It lasts as long as the process. The Acquire thread calls it, and the supervisor's once that has
    ended. After a fault an outcome is provisional, and follows each image that is still delivered.
    """

    def __init__(
        self,
        context: DeliveryContext,
        make_lane: MakeLane = Lane,
    ) -> None:
        self.context = context
        self._register = context.register
        self._journal = context.register.journal
        self._name = context.register.instrument
        self._announce = context.register.announce
        self._make_lane = make_lane
        self._lock = threading.Lock()
        self._provisional: dict[str, Cause | None] = {}
        self._recovering: dict[str, tuple[Lane, Cause]] = {}
        self._waiting_for_disk: dict[str, str] = {}
        self._retry_at_s = 0.0

    def sequence_entry(self, plan: Plan) -> ArrayEntry:
        """Return a new journal entry for a plan, with what each destination should get."""
        settings = plan.settings
        is_stream = settings.mode == "stream"
        each = plan.total_reads if is_stream else settings.exposures * settings.buffers
        job = self._new_job("sequence", plan.title, plan.together_at)
        directory = ""
        if "ff" in plan.targets:
            directory = str(directory_of(Open(plan.targets["ff"])))
        return ArrayEntry(
            replace(job, frames_due=plan.total_reads),
            expected={kind: each for kind in plan.targets if kind != "ql"},
            counts_planes=is_stream,
            directory=directory,
        )

    def open(self, entry: ArrayEntry) -> str:
        self._register.open(replace(entry, state=JobState.RUNNING))
        return entry.job.id

    def open_script(self) -> str:
        return self.open(ArrayEntry(self._new_job("script", "the low-level commands")))

    def refuse(self, entry: ArrayEntry | None, cause: Cause) -> None:
        job = entry.job if entry else self._new_job("sequence", "a sequence")
        self._register.end(replace(job, result="refused", cause=cause))

    def end(self, job_id: str, cause: Cause | None, provisional: bool = False) -> None:
        with self._lock:
            entry = self._entry(job_id)
            if entry is None:
                return
            job = outcome_of(entry, cause)
            if provisional:
                self._provisional[job_id] = cause
            if not provisional or job != entry.job:
                self._register.end(job, provisional)

    def refresh(self) -> None:
        """Bring provisional outcomes up to date."""
        for job_id, cause in list(self._provisional.items()):
            self.end(job_id, cause, provisional=True)

    def settle(self) -> None:
        """Make the provisional outcomes final, as nothing more will be delivered of those jobs."""
        provisional, self._provisional = self._provisional, {}
        for job_id, cause in provisional.items():
            self.end(job_id, cause)

    def hand_over(self) -> None:
        """Leave the unsettled jobs for the next actors to finish, now that these have ended."""
        self.refresh()
        self._provisional = {}
        self._journal.unclaim_all()
        self._journal.sync()

    def recover(self, downtime: Cause) -> bool:
        """Start finishing what the journal has found. Returns whether any of it was cut short."""
        was_cut_short = False
        for entry in self._register.unfinished().entries:
            if not isinstance(entry, ArrayEntry) or entry.state is JobState.ENDED:
                continue
            if entry.job.id in self._recovering:
                continue
            was_cut_short |= _is_cut_short(entry)
            lane = self._make_lane(entry.directory or self.context.config.data_dir)
            self._recovering[entry.job.id] = lane, entry.job.cause or downtime
            self._retry_at_s = 0.0
        if time.monotonic() >= self._retry_at_s:
            self._retry_at_s = time.monotonic() + _RETRY_S
            self._retry()
        return was_cut_short

    def problems(self) -> list[Problem]:
        return [
            Problem(self._name, "disk", text) for text in self._waiting_for_disk.copy().values()
        ]

    def _retry(self) -> None:
        timeout_s = self.context.config.write_timeout_s
        for job_id, (lane, cause) in list(self._recovering.items()):
            if lane.stalled_s > timeout_s:
                self._wait_for_disk(job_id, cause, f"{lane.place} does not answer")
            elif not lane.is_working(timeout_s):
                lane.submit(partial(self._finish_interrupted, job_id, cause))

    def _finish_interrupted(self, job_id: str, cause: Cause) -> None:
        entry = self._entry(job_id)
        if entry is None or job_id not in self._recovering:
            return
        try:
            finish_sequence(self.context, entry)
        except Exception as error:  # whatever is wrong with its files, the array must still run
            self._wait_for_disk(job_id, cause, explain(error))
            return
        self._report_interruption(job_id)
        self.end(job_id, cause)
        self._waiting_for_disk.pop(job_id, None)
        del self._recovering[job_id]

    def _wait_for_disk(self, job_id: str, cause: Cause, why: str) -> None:
        if job_id not in self._waiting_for_disk:
            text = f"an interrupted sequence cannot be finished yet: {why}"
            self._waiting_for_disk[job_id] = text
            self._announce(Event(self._name, "disk", text, "error"))
            self._report_interruption(job_id)
            entry = self._entry(job_id)
            if entry:
                self._register.end(outcome_of(entry, cause), provisional=True)

    def _report_interruption(self, job_id: str) -> None:
        entry = self._entry(job_id)
        if entry and _is_cut_short(entry):
            text = f"{entry.job.name} was interrupted; what is not on disk is lost"
            self._announce(Event(self._name, "lost", text, "error"))

    def _entry(self, job_id: str) -> ArrayEntry | None:
        entry = self._journal.entry(job_id)
        return entry if isinstance(entry, ArrayEntry) else None

    def _new_job(self, kind: JobKind, name: str, due_s: float | None = None) -> Job:
        return Job(secrets.token_hex(8), self._name, kind, name, due_s or time.time(), "running")
