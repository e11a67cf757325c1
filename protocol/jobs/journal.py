"""The journal's entries. Each is one job, and changes only by the notes that are applied to it."""

from typing import Literal

from msgspec import Struct

from pixelyard.protocol.camera.ledger import Ledger
from pixelyard.protocol.camera.messages import Collection, Gap
from pixelyard.protocol.jobs.job import MAX_JOB_FILES, Job
from pixelyard.protocol.jobs.outputs import ImageSpec, OutputSpec

VERSION = 2
_MAX_SPENT_OUTPUTS = 64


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


class LedgerChanged(_Note, frozen=True):
    """The ledger of the job's series is now as given."""

    ledger: Ledger


Note = OutputSaved | GapAdded | OutputDelivered | JobEnded | LedgerChanged


class JournalEntry(Struct):
    """All that is needed to resume one job, or to say how it ended."""

    job: Job
    collection: Collection | None = None  # a camera's job has one
    expected: dict[str, int] = {}  # how much each of an array's destinations is to get
    counts_planes: bool = False  # `expected` is in planes, and not in images
    directory: str = ""  # where an array's FITS files go, if it writes any
    outputs: dict[str, Output] = {}  # those not yet delivered, by id
    images: dict[str, int] = {}  # how many have been delivered, by destination
    planes: dict[str, int] = {}  # likewise the planes of cubes, or a collection's frames
    files: list[str] = []  # those delivered so far
    provisional: bool = False  # the job has ended, but an output may yet be delivered
    planner_started_s: float = 0.0  # for a turn, when the process that planned it had started
    ledger: Ledger | None = None  # for a turn, a copy of its series' ledger
    spent_outputs: list[str] = []  # the latest delivered, whose working files may still be there
    version: Literal[2] = 2  # of this format

    @property
    def is_settled(self) -> bool:
        """Whether the job has ended, and its outcome can no longer change."""
        return self.job.is_final and not self.provisional

    def apply(self, note: Note) -> None:
        """Change the entry as a note says. A gap or delivery of an unknown output is ignored."""
        match note:
            case OutputSaved(output):
                self.outputs[output.id] = output
            case GapAdded(output_id, gap):
                if output_id in self.outputs:
                    add_gap(self.outputs[output_id].gaps, gap)
            case OutputDelivered():
                self._count_delivery(note)
            case JobEnded(job, provisional):
                self.job = job
                self.provisional = provisional
            case LedgerChanged(ledger):
                self.ledger = ledger

    def _count_delivery(self, note: OutputDelivered) -> None:
        output = self.outputs.pop(note.output, None)
        if output is None:
            return
        if output.place is not None:
            self.spent_outputs = [*self.spent_outputs, output.id][-_MAX_SPENT_OUTPUTS:]
        self.files += note.files[: MAX_JOB_FILES - len(self.files)]
        counts = self.images if isinstance(output.spec, ImageSpec) else self.planes
        counts[output.destination] = counts.get(output.destination, 0) + note.count


def add_gap(gaps: list[Gap], gap: Gap) -> None:
    """Append a gap, or lengthen the last one if this follows on from it with the same cause."""
    joined = gaps[-1].joined(gap) if gaps else None
    if joined:
        gaps[-1] = joined
    else:
        gaps.append(gap)
