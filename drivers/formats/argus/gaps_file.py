"""The gaps file, which lies beside a collection and lists its missing frames."""

from collections import Counter
from pathlib import Path

import msgspec

from pixelyard.drivers.formats.text_files import NamedFileError, open_regular
from pixelyard.protocol.camera.messages import Gap
from pixelyard.protocol.jobs.causes import Cause, CauseKind

VERSION = 1
SUFFIX = ".gaps.json"
MAX_BYTES = 64 << 20


class StoredGap(msgspec.Struct):
    """One run of missing frames, as the file has it."""

    index: int = 0  # the first one's position among the frames that were due, from 0
    count: int = 0  # 0 if it is not known
    first_time_s: float = 0.0  # when the first was due, in seconds since 1970
    last_time_s: float = 0.0  # when the last was due
    cause: str = ""  # in words
    kind: str = ""  # a `CauseKind`; 0.1.0 wrote none

    @classmethod
    def of(cls, gap: Gap) -> "StoredGap":
        return cls(gap.index, gap.count, gap.first_time_s, gap.last_time_s, gap.cause, gap.kind)

    @property
    def typed_cause(self) -> Cause:
        """The cause, with the kind that its words name if no known `kind` is stored."""
        written = _cause_written_as(self.cause)
        if self.kind in list(CauseKind):
            return Cause(CauseKind(self.kind), written.detail)
        return written

    def as_gap(self) -> Gap:
        cause, times_s = self.typed_cause, (self.first_time_s, self.last_time_s)
        return Gap(self.index, self.count, *times_s, self.cause, cause.kind, cause.detail)


class GapsFile(msgspec.Struct, kw_only=True):
    """The content of a gaps file. 0.1.0 wrote no `job`, `due_s` or `camera`."""

    version: int = VERSION  # of this format
    name: str  # of the data file, or of the set of products
    due: int  # frames that the collection should have
    written: int  # frames that it has
    missing: int = 0  # frames in all the gaps together
    time_source: str = ""  # the clock that stamped the frames
    job: str = ""  # the job's id in the catalogue
    due_s: float | None = None  # when the collection was to start, in seconds since 1970
    camera: int | str | None = None  # the camera's number
    gaps: list[StoredGap]  # in the order of their frames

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
        """The cause that cost the most frames."""
        costs: Counter[Cause] = Counter()
        for gap in self.gaps:
            costs[gap.typed_cause] += gap.count
        return max(costs, key=lambda cause: costs[cause], default=Cause(CauseKind.UNKNOWN))

    def encoded(self) -> bytes:
        return msgspec.json.format(msgspec.json.encode(self)) + b"\n"


def read_gaps(path: Path) -> GapsFile:
    """Read a gaps file of any release. Raise FormatError if it is damaged."""
    with open_regular(path) as file:
        data = file.read(MAX_BYTES)
    try:
        return msgspec.json.decode(data, type=GapsFile)
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise NamedFileError(f"{path}: not a gaps file: {error}") from None


def _cause_written_as(text: str) -> Cause:
    """Undo `str(cause)`. The file has no other record of the detail, nor in 0.1.0 of the kind."""
    label, _, detail = text.partition(": ")
    if label in list(CauseKind):
        return Cause(CauseKind(label), detail)
    destination = text.removeprefix("the ").removesuffix(" destination fell behind")
    fell_behind = Cause(CauseKind.FELL_BEHIND, destination)
    if str(fell_behind) == text:
        return fell_behind
    return Cause(CauseKind.UNKNOWN, text)
