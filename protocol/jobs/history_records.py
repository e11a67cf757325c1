"""The rules by which one record of a job takes the place of another."""

import math
from posixpath import basename

from msgspec import Struct
from msgspec.structs import replace

from pixelyard.protocol.jobs.history import MAX_TIME_S
from pixelyard.protocol.jobs.job import MAX_JOB_FILES, Job

MAX_COUNT = 2**48
SAME_TIME_S = 2.0  # names and some headers have only whole seconds

Key = tuple[str, str]


class CatalogueRecord(Struct, frozen=True):
    """A job's record in the catalogue."""

    job: Job
    is_found: bool = False  # it was worked out from the job's files, and not recorded as it ran

    @property
    def key(self) -> Key:
        return self.job.id, self.job.instrument


def within_limits(job: Job) -> Job:
    """Return the job with every number in the range that the catalogue can store and show."""
    return replace(
        job,
        due_s=_time(job.due_s),
        last_due_s=job.last_due_s and _time(job.last_due_s),
        ended_s=job.ended_s and _time(job.ended_s),
        frames_due=_count(job.frames_due),
        frames_written=_count(job.frames_written),
        turns=_count(job.turns),
        files=job.files[:MAX_JOB_FILES],
    )


def supersedes(new: CatalogueRecord, old: CatalogueRecord) -> bool:
    """Whether `new` replaces `old`, which has the same key."""
    if new == old:
        return False
    if new.is_found and not old.is_found:
        return not old.job.is_final
    if not old.job.turns:  # it was withdrawn, and may be due again
        return True
    return new.job.is_final or not old.job.is_final


def are_one_job(one: CatalogueRecord, other: CatalogueRecord) -> bool:
    """Whether two records, of which at least one was found on disk, are of the same job.

    A job that is found again after its files have moved has another id.
    """
    if one.is_found and other.is_found:
        return (one.job.due_s, one.job.files) == (other.job.due_s, other.job.files)
    if one.is_found:
        return is_same_job(one.job, other.job)
    return is_same_job(other.job, one.job)


def is_same_job(found: Job, recorded: Job) -> bool:
    """Whether a job that was found on disk is one that was recorded as it ran.

    A name may be used again once its file is gone, and a file may be reached by several paths.
    """
    earliest_s = recorded.due_s - SAME_TIME_S
    if not set(found.files).isdisjoint(recorded.files):
        return (found.ended_s or found.due_s) >= earliest_s
    if set(map(basename, found.files)).isdisjoint(map(basename, recorded.files)):
        return False
    return earliest_s <= found.due_s <= (recorded.ended_s or recorded.due_s) + SAME_TIME_S


def _time(time_s: float) -> float:
    if math.isnan(time_s):
        return 0.0
    return min(max(time_s, 0.0), MAX_TIME_S - 1)


def _count(number: int) -> int:
    return min(max(number, 0), MAX_COUNT)
