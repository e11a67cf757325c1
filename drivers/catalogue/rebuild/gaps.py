"""What a gaps file says of its job."""

from collections import Counter
from pathlib import Path

import msgspec

from pixelyard.drivers.formats.text_files import open_regular
from pixelyard.protocol.jobs.causes import Cause, CauseKind

SUFFIX = ".gaps.json"
MAX_BYTES = 64 << 20


class _Gap(msgspec.Struct):
    count: int = 0
    first_time_s: float = 0.0
    cause: str = ""
    kind: str = ""


class GapsFile(msgspec.Struct):
    """Those of earlier releases have no `job`, `due_s` or `camera`, and their gaps no `kind`."""

    name: str
    due: int
    written: int
    gaps: list[_Gap]
    job: str = ""
    due_s: float | None = None
    camera: int | str | None = None

    @property
    def instrument(self) -> str:
        if self.camera is None:
            return ""
        return f"camera{str(self.camera).removeprefix('camera')}"

    @property
    def first_gap_s(self) -> float:
        return min((gap.first_time_s for gap in self.gaps), default=0.0)

    @property
    def cause(self) -> Cause:
        """The one that cost the most frames."""
        costs: Counter[tuple[str, str]] = Counter()
        for each in self.gaps:
            costs[each.cause, each.kind] += each.count
        gap = max(self.gaps, key=lambda gap: costs[gap.cause, gap.kind], default=_Gap())
        written = _cause_written_as(gap.cause)
        if gap.kind != written.kind and gap.kind in list(CauseKind):
            return Cause(CauseKind(gap.kind), written.detail)
        return written


def read_gaps(path: Path) -> GapsFile:
    with open_regular(path) as file:
        return msgspec.json.decode(file.read(MAX_BYTES), type=GapsFile)


def _cause_written_as(text: str) -> Cause:
    """The reverse of `str(cause)`, which is all that earlier releases wrote."""
    label, _, detail = text.partition(": ")
    if label in list(CauseKind):
        return Cause(CauseKind(label), detail)
    destination = text.removeprefix("the ").removesuffix(" destination fell behind")
    fell_behind = Cause(CauseKind.FELL_BEHIND, destination)
    if str(fell_behind) == text:
        return fell_behind
    return Cause(CauseKind.UNKNOWN, text)
