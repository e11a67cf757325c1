"""Messages between the actors of one camera."""

from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Frame, Origin, Stamp

CollectionKind = Literal["raw", "stack", "products"]
COLLECTION_KINDS: tuple[CollectionKind, ...] = ("raw", "stack", "products")
MAX_SLOTS = 256
MAX_STACK_PIXELS = 1_000_000
MAX_RAS_LINES = 65535


class Placement(Struct, frozen=True):
    """Where a stack's pixels are. `xy` are little-endian float64 pairs of local metres.

    `origin` and `angle_deg` put the local system in the world's, which is `epsg`. The calibration
    was for a `sensor` of that size, and U and V count from a window whose left and top are
    `corner`. `note` says why, if the level or the site file is not the one that was wanted.
    """

    instrument: str
    xy: bytes
    z_m: float
    origin: tuple[float, float]
    angle_deg: float
    epsg: int | None
    sensor: tuple[int, int]
    corner: tuple[int, int] = (0, 0)
    note: str = ""


class Collection(Struct, frozen=True):
    """What an `add` asked for. `pixels` are little-endian uint16 pairs of 1-based U and V."""

    id: str
    kind: CollectionKind
    name: str
    path: str
    frames: int
    skip: int
    start_s: float
    camera: int
    site: str
    version: str
    pixels: bytes = b""
    list_name: str = ""
    debayer: bool = False
    png: bool = False
    long_names: bool = False
    origin: Origin | None = None
    placement: Placement | None = None

    @property
    def series(self) -> str:
        """Of a turn, whose id begins with it and a dash. A collection from `add` has none."""
        series, dash, _ = self.id.partition("-")
        return series if dash else ""

    @property
    def label(self) -> str:
        """What a report calls it. The `name` of products is only a directory, often `.`."""
        if self.kind == "products":
            return f"the products in {self.path}"
        return self.name

    @property
    def directory(self) -> str:
        if self.kind == "products":
            return self.path
        return self.path.rpartition("/")[0] or "/"


class Gap(Struct, frozen=True):
    """`count` frames that were due and are missing, from position `index` (the first is 0).

    `cause` is the text of the cause that `kind` and `detail` make up. A `count` of 0 is unknown.
    """

    index: int
    count: int
    first_time_s: float
    last_time_s: float
    cause: str
    kind: CauseKind = CauseKind.UNKNOWN
    detail: str = ""

    @classmethod
    def of(cls, index: int, count: int, first_s: float, last_s: float, cause: Cause) -> "Gap":
        return cls(index, count, first_s, last_s, cause.gap_text, cause.kind, cause.detail)

    @property
    def end(self) -> int:
        return self.index + self.count

    @property
    def typed_cause(self) -> Cause:
        if self.kind is CauseKind.UNKNOWN:
            return Cause(self.kind, self.cause)
        return Cause(self.kind, self.detail)

    def joined(self, later: "Gap") -> "Gap | None":
        """One gap for both, if `later` follows on with the same cause."""
        if (self.end, self.cause) != (later.index, later.cause):
            return None
        return replace(self, count=self.count + later.count, last_time_s=later.last_time_s)

    def from_index(self, index: int) -> "Gap":
        """Without its frames before `index`."""
        share = (index - self.index) / max(self.count - 1, 1)
        first_s = self.first_time_s + share * (self.last_time_s - self.first_time_s)
        return replace(self, index=index, count=self.end - index, first_time_s=first_s)


class Opened(Message, frozen=True):
    """The camera is open, and waits for `Start`."""

    description: Description


class Start(Message, frozen=True):
    """The demon has restored the camera's settings and collections, and is ready for frames."""


class Lost(Message, frozen=True):
    """Frames that the camera took and that could not be kept."""

    stamps: list[Stamp]
    cause: Cause


class Unwanted(Message, frozen=True):
    """Frames that the camera took, and whose pixels were left with it since nobody wanted them."""

    stamps: list[Stamp]


class CaptureEnded(Message, frozen=True):
    """The camera is closed, and no more frames come until the next `Opened`."""

    cause: Cause


class Adjust(Message, frozen=True):
    """Set a feature to a value, or to the camera's own `auto` mode, or `off`.

    Unless it `is_checked`, as auto-exposure's are not, the camera may quietly do otherwise.
    """

    name: str
    value: float | Literal["auto", "off"]
    is_checked: bool = True


class AskFeature(Message, frozen=True):
    """Read a feature by the camera's own name, after setting it if there is a `value`."""

    origin: Origin | None
    name: str
    value: str | None


class FeatureAnswer(Message, frozen=True):
    """What the camera says that it now is, or else why it would not."""

    asked: AskFeature
    text: str
    is_refusal: bool = False


class Redescribed(Message, frozen=True):
    """The open camera's rate, ranges or settings have changed. Its frames are of the same form."""

    description: Description


class Reopen(Message, frozen=True):
    """Close and open the camera, or with `clock_only` just tie its clock to ours again."""

    clock_only: bool = False


class Begin(Message, frozen=True):
    """A collection's first frame or gap follows."""

    collection: Collection
    description: Description


class Resume(Message, frozen=True):
    """Pick up a collection that was interrupted."""

    collection: Collection


class Resumed(Message, frozen=True):
    """`done` frames are on disk or reported missing, the last of them at `last_time_s`."""

    id: str
    description: Description | None
    done: int = 0
    last_time_s: float = 0.0


class ResumeDelayed(Message, frozen=True):
    """What was saved of a collection cannot be reached yet. `Resumed` follows when it can."""

    id: str
    cause: Cause


class Record(Message, frozen=True):
    """Frames, each with the collections that want it."""

    frames: list[tuple[Frame, list[str]]]


class Recorded(Message, frozen=True):
    """A destination has finished with this many frames."""

    kind: str
    frames: int


class Missing(Message, frozen=True):
    """A gap in a collection: to its destination, or from it if a write failed."""

    id: str
    gap: Gap


class End(Message, frozen=True):
    """A collection has had all its frames. One that never began has only this message."""

    collection: Collection
    gaps: list[Gap] = []
    cancelled: bool = False


class Finished(Message, frozen=True):
    """A destination has nothing more to say about a collection."""

    id: str


class Share(Message, frozen=True):
    """Begin sharing live frames, or stop if there is no `description`."""

    description: Description | None
    camera: int = 0
    max_gain_db: float = 0.0
    legacy: bool = False


class Shared(Message, frozen=True):
    """A Share has been carried out."""
