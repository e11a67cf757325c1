"""The record of a job: anything that is due, such as a sequence, a collection or a turn."""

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
    """What was due, and how it has gone so far. A later record with its `id` replaces it."""

    id: str
    instrument: str  # such as "camera1" or "array2"; or "planview"
    kind: JobKind
    name: str  # its output: the path asked for, or a sequence's destinations
    due_s: float  # the epoch at which it was to start
    result: JobResult = "planned"
    cause: Cause | None = None  # why it is not complete
    # An array's frames are its reads, and a plan view's are its cameras' images.
    frames_due: int = 0
    frames_written: int = 0
    files: list[str] = []  # absolute paths, with any gaps file
    series: str = ""  # tells the turns of one repeating collection from another's
    # One record may stand for several missed turns, evenly spread from `due_s` to `last_due_s`.
    # With 0 it is withdrawn, as it was never really due.
    turns: int = 1
    last_due_s: float | None = None  # the epoch of the last of those turns
    ended_s: float | None = None  # epoch
    node: str = ""  # where it ran; empty in a system without nodes
    # How far its files' upload has got. Only `history` fills in this field and those below.
    upload: Literal["", "waiting", "verified"] = ""
    deleted: list[str] = []  # the files that retention has deleted
    deleted_s: float | None = None  # the epoch of the latest deletion
    deleted_for: str = ""  # its reason: "age" or "space"

    @property
    def is_final(self) -> bool:
        return self.result in FINAL_RESULTS


def collection_job(collection: Collection, instrument: str) -> Job:
    """Return a collection's record, as it is planned."""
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
    """Return the outcome of a planned job that is no longer due."""
    return replace(job, result="cancelled", turns=0)


class RecordJob(Message, frozen=True):
    """Gives the catalogue a job's record."""

    job: Job
    reply_to: str = ""  # a final record is sent again until this actor gets its `JobStored`


class JobStored(Message, frozen=True):
    """The catalogue's word that a record would now survive a power cut."""

    id: str  # the job's
    ended_s: float | None  # the record's, which tells it from others of that job
