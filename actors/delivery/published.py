"""Looking on the disk for the files of a collection whose journal does not say that it ended."""

import os
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from pixelyard.drivers.catalogue.rebuild.scan import jobs_in
from pixelyard.drivers.formats.argus import gaps_file
from pixelyard.imaging.camera.product_kinds import PRODUCT_KINDS
from pixelyard.protocol.camera.messages import Collection, Gap
from pixelyard.protocol.camera.names import PLACEMENT_SUFFIX
from pixelyard.protocol.jobs.history_records import SAME_TIME_S
from pixelyard.protocol.jobs.job import Job, collection_job

# Each product of a set is named for a later second than the last.
_SET_SPAN_S = SAME_TIME_S + 1 + max(kind.epoch_offset_s for kind in PRODUCT_KINDS.values())


class PublishedEarlier(NamedTuple):
    """The result that a collection was given by an earlier process."""

    files: list[Path]  # any gaps file is last
    written: int
    gaps: list[Gap]


def published_job(job: Job, camera: str) -> Job | None:
    """Return a collection's outcome as its files have it, or None if it has none.

    `camera` is the one that its files name. Raises OSError if their directory cannot be read.
    """
    path = Path(job.name)
    if job.kind == "products":
        seconds = range(int(job.due_s - SAME_TIME_S), int(job.due_s + _SET_SPAN_S) + 1)
        epochs = tuple(f"{epoch}." for epoch in seconds)
        directory, names = path, sorted(n for n in os.listdir(path) if n.startswith(epochs))
    else:
        endings = ("", ".gz", gaps_file.SUFFIX, PLACEMENT_SUFFIX)
        directory = path.parent
        names = [path.name + ending for ending in endings if os.path.isfile(job.name + ending)]
    found_jobs, _ = jobs_in(directory, names, [camera])
    for found in found_jobs:
        if _is_result_of(job, found):
            written = found.frames_written if found.frames_due else job.frames_due
            job = replace(job, frames_written=written, files=found.files)
            return replace(job, result=found.result, cause=found.cause)
    return None


def _is_result_of(job: Job, found: Job) -> bool:
    """Whether found files are a job's. Only a gaps file has an id.

    A turn gets a new id whenever it is planned anew.
    """
    if found.kind != job.kind:
        return False
    if not found.id:
        return abs(found.due_s - job.due_s) <= SAME_TIME_S
    is_same_turn = found.id.startswith(f"{job.series}-") and found.due_s == job.due_s
    return found.id == job.id or is_same_turn


def published_files(collection: Collection) -> PublishedEarlier | None:
    """Return the files that a collection already has, or None. Raises OSError."""
    camera = f"camera{collection.camera}"
    job = published_job(collection_job(collection, camera), camera)
    if job is None:
        return None
    files, gaps = list(map(Path, job.files)), []
    if files[-1].name.endswith(gaps_file.SUFFIX):
        gaps = [gap.as_gap() for gap in gaps_file.read_gaps(files[-1]).gaps]
    return PublishedEarlier(files, job.frames_written, gaps)
