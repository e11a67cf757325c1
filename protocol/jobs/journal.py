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
    """Complete, synced files that lack only their names: each temporary path, and its name."""

    moves: list[tuple[str, str]]
    count: int


class Output(Struct):
    """One result on its way to its files. `part` is its working file.

    `place` identifies the directory in which that was made. It is None if none has been, and empty
    if it is not known where.
    """

    id: str
    spec: OutputSpec
    part: str
    destination: str = ""
    place: str | None = None
    gaps: list[Gap] = []
    staged: Staged | None = None


class _Note(Struct, frozen=True, tag=True):
    pass


class OutputSaved(_Note, frozen=True):
    """An output is new, or is now as given."""

    output: Output


class GapAdded(_Note, frozen=True):
    """A gap follows all of the output's earlier ones."""

    output: str
    gap: Gap


class OutputDelivered(_Note, frozen=True):
    """An output has gone to its destination, with `count` frames, planes or images."""

    output: str
    files: list[str]
    count: int


class JobEnded(_Note, frozen=True):
    """The job's outcome. It is `provisional` while an output may yet be delivered."""

    job: Job
    provisional: bool


class LedgerChanged(_Note, frozen=True):
    """The ledger of the job's series is now as given."""

    ledger: Ledger


Note = OutputSaved | GapAdded | OutputDelivered | JobEnded | LedgerChanged


class JournalEntry(Struct):
    """A camera's job has its `collection`. An array's has how much each destination is `expected`
    to get: planes if it `counts_planes`, and otherwise images. A turn's says when the process that
    planned it had started, and has a copy of its series' `ledger`.
    """

    job: Job
    collection: Collection | None = None
    expected: dict[str, int] = {}
    counts_planes: bool = False
    directory: str = ""
    outputs: dict[str, Output] = {}
    images: dict[str, int] = {}
    planes: dict[str, int] = {}
    files: list[str] = []
    provisional: bool = False
    planner_started_s: float = 0.0
    ledger: Ledger | None = None
    spent_outputs: list[str] = []  # the latest delivered, whose working files may still be there
    version: Literal[2] = 2

    @property
    def is_settled(self) -> bool:
        return self.job.is_final and not self.provisional

    def apply(self, note: Note) -> None:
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
