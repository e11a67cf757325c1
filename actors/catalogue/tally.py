"""The catalogue's totals, for health and metrics."""

import threading
from collections import Counter, OrderedDict
from copy import deepcopy
from dataclasses import dataclass, field

from pixelyard.protocol.jobs.job import Job

_REMEMBERED_JOBS = 10_000


@dataclass
class InstrumentJobs:
    """The totals of one instrument's jobs since the start, and its latest jobs."""

    results: Counter[str] = field(default_factory=Counter)  # turns, by result
    frames_missing: Counter[str] = field(default_factory=Counter)  # by the kind of cause
    last_complete_s: float = 0.0  # when a complete job last ended, as an epoch
    # The job that ended last in each series. Those of commands count as one series.
    latest: dict[str, Job] = field(default_factory=dict)


class JobTally:
    """Counts each instrument's jobs as they end.

    It belongs to the tree, so it outlives the catalogue's actor. Any thread may use it.
    Its counts never fall, and a record that is sent twice counts once.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._instruments: dict[str, InstrumentJobs] = {}
        self._counted: OrderedDict[tuple[str, str], None] = OrderedDict()

    def count(self, job: Job) -> None:
        """Take note of a record that has just arrived."""
        if not job.is_final or not job.turns:
            return
        with self._lock:
            jobs = self._instruments.setdefault(job.instrument, InstrumentJobs())
            _note_latest(jobs, job)
            if (job.id, job.result) in self._counted:
                return
            self._counted[job.id, job.result] = None
            if len(self._counted) > _REMEMBERED_JOBS:
                self._counted.popitem(last=False)
            jobs.results[job.result] += job.turns
            if job.cause and job.result != "cancelled":
                jobs.frames_missing[job.cause.kind] += max(job.frames_due - job.frames_written, 0)

    def recall(self, job: Job) -> None:
        """Take note of a job that ended before this start, without counting it."""
        with self._lock:
            _note_latest(self._instruments.setdefault(job.instrument, InstrumentJobs()), job)

    def snapshot(self) -> dict[str, InstrumentJobs]:
        with self._lock:
            return deepcopy(self._instruments)


def _note_latest(jobs: InstrumentJobs, job: Job) -> None:
    """Note a job as the latest. Order of arrival decides, since no step of the clock upsets it."""
    if job.result != "cancelled":
        jobs.latest[job.series] = job
    if job.result == "complete":
        jobs.last_complete_s = job.ended_s or job.due_s
