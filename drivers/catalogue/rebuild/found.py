"""What all the jobs that a rebuild finds have in common."""

import hashlib
import os
from contextlib import suppress

from msgspec.structs import replace

from pixelyard.protocol.jobs.history_records import CatalogueRecord, within_limits
from pixelyard.protocol.jobs.job import Job


def found_entry(job: Job, node: str) -> CatalogueRecord:
    """Make the record of a job that was worked out from its files.

    It ended when they were last written. If it has no id, it gets one that is the same at each
    rebuild.
    """
    ended_s = job.due_s
    for path in (job.files[0], job.files[-1]):
        with suppress(OSError):
            ended_s = max(ended_s, os.stat(path).st_mtime)
    facts = f"{job.instrument} {job.name} {job.due_s}"
    job_id = job.id or f"found-{hashlib.sha256(facts.encode()).hexdigest()[:20]}"
    return CatalogueRecord(
        within_limits(replace(job, id=job_id, ended_s=ended_s, node=node)), is_found=True
    )
