"""A job is anything that is due: a sequence of exposures, a collection, or one turn of a series."""

from typing import Literal, get_args

from msgspec import Struct
from msgspec.structs import replace

from pixelyard.protocol.camera.messages import Collection
from pixelyard.protocol.jobs.causes import Cause
from pixelyard.protocol.jobs.kinds import JobKind
from pixelyard.protocol.wire.codec import Message

FinalResult = Literal["complete", "partial", "missed", "refused", "cancelled"]
JobResult = Literal["planned", "running", FinalResult]
FINAL_RESULTS: tuple[FinalResult, ...] = get_args(FinalResult)
MAX_JOB_FILES = 10_000


class Job(Struct, frozen=True):
    """What was due, and how it has gone so far. A later record with its `id` replaces it.

    `name` is its output: the path asked for, or a sequence's destinations. `series` tells the turns
    of one repeating collection from another's. One record stands for `turns` missed turns, evenly
    spread from `due_s` to `last_due_s`; with 0 turns it is withdrawn, as it was never really due.
    An array's frames are its reads, and a plan view's its cameras' images. `files` are absolute,
    and include any gaps file. The fields from `upload` on are filled in only by `history`.
    """

    id: str
    instrument: str
    kind: JobKind
    name: str
    due_s: float
    result: JobResult = "planned"
    cause: Cause | None = None
    frames_due: int = 0
    frames_written: int = 0
    files: list[str] = []
    series: str = ""
    turns: int = 1
    last_due_s: float | None = None
    ended_s: float | None = None
    node: str = ""
    upload: Literal["", "waiting", "verified"] = ""
    deleted: list[str] = []
    deleted_s: float | None = None
    deleted_for: str = ""

    @property
    def is_final(self) -> bool:
        return self.result in FINAL_RESULTS


def collection_job(collection: Collection, instrument: str) -> Job:
    """A collection's record, as it is planned."""
    return Job(
        collection.id,
        instrument,
        collection.kind,
        collection.path or collection.name,
        collection.start_s,
        frames_due=collection.frames,
        series=collection.series,
    )


def withdrawn(job: Job) -> Job:
    """The outcome of a planned job that is no longer due."""
    return replace(job, result="cancelled", turns=0)


class RecordJob(Message, frozen=True):
    """To the catalogue. A final record is sent again until `reply_to` gets its `JobStored`."""

    job: Job
    reply_to: str = ""


class JobStored(Message, frozen=True):
    """The record with this `id` and `ended_s` would now survive a power cut."""

    id: str
    ended_s: float | None


class FindUnrecordedJobs(Message, frozen=True):
    """To the catalogue: jobs may have ended while no record could be kept, so search the files."""
