"""Reading the journal entries of release 0.2.0, and their spare copies, as entries of today's."""

from pathlib import Path
from typing import Literal

import msgspec

from pixelyard.protocol.camera.messages import Collection, Gap
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import Job
from pixelyard.protocol.jobs.journal import ArrayEntry, CameraEntry, JobState, JournalEntry, Output

SPARE_SUFFIX = ".job"  # 0.2.0 kept a copy of each entry beside its working file
_LOST_GAPS = Cause(CauseKind.DAMAGED, "its journal entry was lost, with any record of earlier gaps")


class Entry(msgspec.Struct):
    """An entry of any kind. Its ledger is left out, as the series' newest turn says enough."""

    version: Literal[2]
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
    spent_outputs: list[str] = []

    def migrated(self) -> JournalEntry:
        entry = JournalEntry(self.job)
        if self.collection:
            entry = CameraEntry(self.job, self.collection, self.planner_started_s)
        elif self.job.kind in ("sequence", "script"):
            entry = ArrayEntry(self.job, self.expected, self.counts_planes, self.directory)
            entry.images, entry.planes, entry.files = self.images, self.planes, self.files
            entry.spent_outputs = self.spent_outputs
        entry.outputs = self.outputs
        if self.job.is_final:
            entry.state = JobState.HELD if self.provisional else JobState.ENDED
        elif self.outputs or self.job.result == "running":
            entry.state = JobState.RUNNING
        return entry


class LedgerChanged(msgspec.Struct, tag=True):
    """A note that is no longer needed."""


class _Spare(msgspec.Struct):
    owner: str  # the journal's directory
    entry: Entry


def read_spare(path: Path, state: Path) -> JournalEntry | None:
    """Return the entry in a spare copy, if it is whole and of the system with that state."""
    try:
        spare = msgspec.json.decode(path.read_bytes(), type=_Spare)
    except (OSError, msgspec.MsgspecError):
        return None
    entry = spare.entry.migrated()
    if isinstance(entry, CameraEntry):
        for output in entry.outputs.values():
            output.gaps = [Gap.of(0, 0, entry.job.due_s, entry.job.due_s, _LOST_GAPS)]
    return entry if Path(spare.owner).parent == state else None
