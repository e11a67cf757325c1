"""Messages between the actors of one array.

An abort begins a new epoch. Work from an earlier one that is still on its way is discarded.
"""

from msgspec import Struct

from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.steps import Step
from pixelyard.protocol.jobs.causes import CauseKind
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Frame, Origin, Stamp


class Script(Message, frozen=True):
    """Steps for one stage, which answers with a `Done` that has this ticket."""

    epoch: int
    ticket: int
    steps: list[Step]


class Done(Message, frozen=True):
    """A stage has finished a script. `results` are where images went, or the times reported.

    `files` are those results that are files on this machine.
    """

    stage: str
    ticket: int
    results: list[str] = []
    error: str = ""
    files: list[str] = []


class Expect(Message, frozen=True):
    """Scans that have begun. With `fill` there is no data, only that value in every pixel."""

    epoch: int
    stamps: list[Stamp]
    pixels: int
    fill: int | None = None


class Timing(Struct, frozen=True):
    """When an image was taken: first reset, first scan and the end of the last, as epoch times.

    `exposure_s` is the time over which the pixels' signal was gathered. `sequence` and `clock_us`
    are those of the first scan. A dark or sky that was subtracted has no part in any of them.
    """

    reset_s: float
    scan_s: float
    end_s: float
    exposure_s: float
    sequence: int
    clock_us: int

    @classmethod
    def of_no_scan(cls, now_s: float) -> "Timing":
        return cls(now_s, now_s, now_s, 0.0, 0, 0)


class Image(Struct, frozen=True):
    """What SENDTO sends: values, and their flags if any; or a ramp's slope, variance and flags.

    A scan that is sent in its own slot has no room for flags, so `saturated` has a bit for each
    of its pixels, or is empty. `cards` name the corrections that the reads had. `read_variances`
    is the variance from read noise, in units of one read's, and `unit_power` is 1 for counts.
    """

    planes: list[Frame]
    timing: Timing | None
    decode: bool = False
    cards: list[Card] = []
    saturated: bytes = b""
    read_variances: float = 1.0
    unit_power: int = 1


class Images(Message, frozen=True):
    images: list[Image]


class DarkOrFlat(Message, frozen=True):
    """A dark or flat image, for a Load step to come."""

    wire_name = "Calibration"

    buffer: int
    frame: Frame


class Abort(Message, frozen=True):
    """Drop every script, and begin this epoch."""

    epoch: int


class ArrayFault(Message, frozen=True):
    """An instrument-level error. Unless it is `fatal`, the exposure in hand may finish.

    One that gives its `epoch` means nothing once that epoch has been aborted.
    """

    wire_name = "Fault"

    source: str
    cause: str
    fatal: bool = True
    epoch: int | None = None
    kind: CauseKind = CauseKind.ARRAY_FAULT

    @property
    def aborted(self) -> bool:
        return self.kind is CauseKind.ABORTED


class GoRefused(Message, frozen=True):
    """A `go` for this array was refused before it got here, or by another array."""

    cause: str


class Recover(Message, frozen=True):
    """Deliver any held images, and answer with `Recovered`."""

    origin: Origin


class Recovered(Message, frozen=True):
    """`notes` say where held images went. With an `error`, some are still held."""

    source: str
    origin: Origin
    notes: list[str] = []
    error: str = ""


class Activity(Message, frozen=True):
    """Tells the monitor whether a crash of this array would now cost data."""

    source: str
    busy: bool


class Inputs(Message, frozen=True):
    """Sets a simulated clocker's external pins."""

    bits: int
