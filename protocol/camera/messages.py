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
    """Where a stack's pixels are on the ground."""

    instrument: str  # the pixel instrument: a grid or transect of the site
    xy: bytes  # little-endian float64 pairs of local metres, one for each pixel
    z_m: float  # the level that they lie on
    origin: tuple[float, float]  # of the local system, in the world's
    angle_deg: float  # counter-clockwise from the world's +X to the local +x
    epsg: int | None  # the code of the world's system, such as 32119
    sensor: tuple[int, int]  # the width and height that the calibration was for
    corner: tuple[int, int] = (0, 0)  # left and top of the window from which U and V count
    note: str = ""  # why, if the level or the site file is not the one that was wanted
    assumed: str = ""  # what the site's files do not state, and how that was taken
    pose: str = ""  # which of the camera's poses placed them
    heights: bytes = b""  # on a beach profile, a float64 for each pixel in the place of `z_m`


class Collection(Struct, frozen=True):
    """What an `add`, or a turn of a series, asked for."""

    id: str  # also its job's
    kind: CollectionKind
    name: str  # the output, as it was given
    path: str  # the output, resolved; for products, a directory
    frames: int  # how many to take
    skip: int  # frames passed over between those that are taken
    start_s: float  # epoch
    camera: int  # the number that its files record, which `masquerade` may have changed
    site: str  # the station's name, for headers and long names
    version: str  # the program version that headers give
    pixels: bytes = b""  # a stack's: little-endian uint16 pairs of 1-based U and V
    list_name: str = ""  # the name of the pixel list's file, or of the pixel instrument
    debayer: bool = False  # a stack records de-Bayered intensities
    png: bool = False  # products are PNG, and not JPEG
    long_names: bool = False  # Argus names have the date and the site in them
    origin: Origin | None = None  # who asked, if anyone did
    placement: Placement | None = None  # where a pixel instrument's pixels are
    notes: str = ""  # what `postproc` assumed or left out of its recording
    colour: bool = False  # a NetCDF stack also keeps red, green and blue

    @property
    def series(self) -> str:
        """The series of a turn, whose id begins with it and a dash. Empty for an `add`."""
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
    """A run of frames that were due and are missing."""

    index: int  # the first one's position in the collection, from 0
    count: int  # 0 if it is not known
    first_time_s: float  # the epoch at which the first was due
    last_time_s: float  # likewise the last
    cause: str  # the text that `kind` and `detail` make up
    kind: CauseKind = CauseKind.UNKNOWN  # as in Cause
    detail: str = ""  # as in Cause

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
        """Return one gap for both, if `later` follows on with the same cause."""
        if (self.end, self.cause) != (later.index, later.cause):
            return None
        return replace(self, count=self.count + later.count, last_time_s=later.last_time_s)

    def from_index(self, index: int) -> "Gap":
        """Return the gap without its frames before `index`."""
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

    stamps: list[Stamp]  # one for each frame
    cause: Cause


class Unwanted(Message, frozen=True):
    """Frames that the camera took, and whose pixels were left with it since nobody wanted them."""

    stamps: list[Stamp]  # one for each frame


class CaptureEnded(Message, frozen=True):
    """The camera is closed, and no more frames come until the next `Opened`."""

    cause: Cause


class Adjust(Message, frozen=True):
    """Set a feature to a value, or to the camera's own `auto` mode, or `off`."""

    name: str  # the plain name, such as "shutter"
    value: float | Literal["auto", "off"]  # a shutter is in seconds, and a gain in dB
    is_checked: bool = True  # if not, as for auto-exposure, the camera may quietly do otherwise


class AskFeature(Message, frozen=True):
    """Read a feature by the camera's own name, after setting it if there is a `value`."""

    origin: Origin | None  # who is to get the answer, if anyone
    name: str  # such as "ExposureTime"
    value: str | None


class FeatureAnswer(Message, frozen=True):
    """The camera's answer to `AskFeature`."""

    asked: AskFeature
    text: str  # what the feature now is, or why the camera refused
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
    """The answer to `Resume`: how far the collection had got."""

    id: str  # the collection's
    description: Description | None  # of its frames so far, if that is known
    done: int = 0  # frames that are on disk or reported missing
    last_time_s: float = 0.0  # the epoch of the last of them


class ResumeDelayed(Message, frozen=True):
    """What was saved of a collection cannot be reached yet. `Resumed` follows when it can."""

    id: str  # the collection's
    cause: Cause


class Record(Message, frozen=True):
    """Frames, each with the collections that want it."""

    frames: list[tuple[Frame, list[str]]]  # each frame, and the ids of those collections


class Recorded(Message, frozen=True):
    """A destination has finished with this many frames."""

    kind: str  # the destination, such as "raw" or "live"
    frames: int


class Missing(Message, frozen=True):
    """A gap in a collection: to its destination, or from it if a write failed."""

    id: str  # the collection's
    gap: Gap


class Refused(Message, frozen=True):
    """A destination will keep none of a collection's frames, so the demon is to end it."""

    id: str  # the collection's
    cause: Cause


class End(Message, frozen=True):
    """A collection has had all its frames. One that never began has only this message."""

    collection: Collection
    gaps: list[Gap] = []  # its last gaps, if it ends with frames missing
    cancelled: bool = False  # a command ended it early


class Finished(Message, frozen=True):
    """A destination has nothing more to say about a collection."""

    id: str  # the collection's


class Share(Message, frozen=True):
    """Begin sharing live frames, or stop if there is no `description`."""

    description: Description | None
    camera: int = 0  # its number
    max_gain_db: float = 0.0  # auto-exposure's limit, which HOTM's segment shows
    legacy: bool = False  # also share in HOTM's shared memory


class Shared(Message, frozen=True):
    """A Share has been carried out."""


def add_gap(gaps: list[Gap], gap: Gap) -> None:
    """Append a gap, or lengthen the last one if this follows on from it with the same cause."""
    joined = gaps[-1].joined(gap) if gaps else None
    if joined:
        gaps[-1] = joined
    else:
        gaps.append(gap)
