"""The journal's entries. Each is one job, and changes only by the notes that are applied to it."""

from enum import StrEnum
from typing import Literal

import msgspec
from msgspec import Struct

from pixelyard.protocol.camera.messages import Collection, Gap, add_gap
from pixelyard.protocol.jobs.job import MAX_JOB_FILES, Job
from pixelyard.protocol.jobs.outputs import ImageSpec, OutputSpec
from pixelyard.protocol.jobs.series import SeriesMark

VERSION = 3
_MAX_SPENT_OUTPUTS = 64


class JobState(StrEnum):
    """Where a job is in its life. It leaves the journal once it is ENDED and in the catalogue."""

    PLANNED = "planned"  # a collection that is accepted, and has no output yet
    RUNNING = "running"  # it has begun
    HELD = "held"  # it has an outcome, which an output that waits for its disk may yet better
    ENDED = "ended"  # its outcome is final


# The states that may follow each. ENDED follows itself when a write that had hung wakes after all.
NEXT_STATES = {
    JobState.PLANNED: {JobState.RUNNING, JobState.HELD, JobState.ENDED},
    JobState.RUNNING: {JobState.HELD, JobState.ENDED},
    JobState.HELD: {JobState.HELD, JobState.ENDED},
    JobState.ENDED: {JobState.ENDED},
}


class Staged(Struct, frozen=True):
    """Complete, synced files that lack only their names."""

    moves: list[tuple[str, str]]  # each temporary path, and the path that it is to have
    count: int  # the frames, planes or images in them


class Output(Struct):
    """One result on its way to its files."""

    id: str
    spec: OutputSpec  # what a sink needs in order to write it
    part: str  # its working file
    destination: str = ""  # where it is going, such as "ff"
    # Identifies the directory in which `part` was made. None if it has not been made, and empty if
    # it is not known where.
    place: str | None = None
    gaps: list[Gap] = []  # the frames that it lacks so far
    staged: Staged | None = None  # set once its files are complete


class _Note(Struct, frozen=True, tag=True):
    pass


class OutputSaved(_Note, frozen=True):
    """An output is new, or is now as given."""

    output: Output


class GapAdded(_Note, frozen=True):
    """A gap follows all of the output's earlier ones."""

    output: str  # its id
    gap: Gap


class OutputDelivered(_Note, frozen=True):
    """An output has gone to its destination."""

    output: str  # its id
    files: list[str]  # those that it became
    count: int  # of frames, planes or images


class JobEnded(_Note, frozen=True):
    """The job's outcome."""

    job: Job
    provisional: bool  # an output may yet be delivered


Note = OutputSaved | GapAdded | OutputDelivered | JobEnded


class _EntryFields(Struct, kw_only=True):
    state: JobState = JobState.PLANNED  # it changes only as NEXT_STATES allows
    outputs: dict[str, Output] = {}  # those not yet delivered, by id
    data_dir: str = ""  # as it was when the paths in the entry were written, if that is known
    version: Literal[3] = 3  # of this format


class JournalEntry(_EntryFields, tag="record"):
    """A job and its state. By itself it serves for a job that has nothing to resume."""

    job: Job

    def apply(self, note: Note) -> bool:
        """Change the entry as a note says. False if it is an outcome that has come too late."""
        match note:
            case OutputSaved(output):
                self.outputs[output.id] = output
                self._change_state(JobState.RUNNING)
            case GapAdded(output_id, gap) if output_id in self.outputs:
                add_gap(self.outputs[output_id].gaps, gap)
            case OutputDelivered(output_id) if output_id in self.outputs:
                self._count_delivery(self.outputs.pop(output_id), note)
            case JobEnded(job, provisional):
                if not self._change_state(JobState.HELD if provisional else JobState.ENDED):
                    return False
                self.job = job
        return True

    def _change_state(self, state: JobState) -> bool:
        is_allowed = state in NEXT_STATES[self.state]
        if is_allowed:
            self.state = state
        return is_allowed

    def _count_delivery(self, output: Output, note: OutputDelivered) -> None:
        """Count a delivered output towards the job, if the job has several."""


class CameraEntry(JournalEntry, tag="camera"):
    """A collection. Its one output has the job's id."""

    collection: Collection
    planner_started_s: float = 0.0  # for a turn, when the process that planned it had started


class ArrayEntry(JournalEntry, tag="array"):
    """A sequence or a script, with an output for each image or cube at each destination."""

    expected: dict[str, int] = {}  # how much each destination is to get
    counts_planes: bool = False  # `expected` is in planes, and not in images
    directory: str = ""  # where its FITS files go, if it writes any
    images: dict[str, int] = {}  # how many have been delivered, by destination
    planes: dict[str, int] = {}  # likewise the planes of cubes
    files: list[str] = []  # those delivered so far
    spent_outputs: list[str] = []  # the latest delivered, whose working files may still be there

    def _count_delivery(self, output: Output, note: OutputDelivered) -> None:
        if output.place is not None:
            self.spent_outputs = [*self.spent_outputs, output.id][-_MAX_SPENT_OUTPUTS:]
        self.files += note.files[: MAX_JOB_FILES - len(self.files)]
        counts = self.images if isinstance(output.spec, ImageSpec) else self.planes
        counts[output.destination] = counts.get(output.destination, 0) + note.count


AnyEntry = JournalEntry | CameraEntry | ArrayEntry


class Marks(Struct, frozen=True):
    """How far each of a camera's series is accounted for, as one process left it."""

    writer: str  # tells that process from any other
    series: dict[str, SeriesMark] = {}  # by name
    version: Literal[1] = 1  # of this format


def decode_entry(data: bytes) -> JournalEntry:
    entry: JournalEntry = msgspec.json.decode(data, type=AnyEntry)
    return entry
