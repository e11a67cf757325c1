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

    epoch: int  # the script is dropped if this epoch has been aborted
    ticket: int  # the script's number
    steps: list[Step]


class Done(Message, frozen=True):
    """A stage has finished a script."""

    stage: str  # "clocker", "router", or a destination such as "ff"
    ticket: int  # the script's
    results: list[str] = []  # where images went, or the times reported
    error: str = ""  # empty if all went well
    files: list[str] = []  # the results that are files on this machine


class Expect(Message, frozen=True):
    """Tells the receiver of scans that some have begun."""

    epoch: int  # that of the script which asked for them
    stamps: list[Stamp]  # one for each scan
    pixels: int  # in each scan
    fill: int | None = None  # if given, no data comes, and every pixel has this value


class Timing(Struct, frozen=True):
    """When an image was taken. A dark or sky that was subtracted has no part in it."""

    reset_s: float  # epoch of the first reset
    scan_s: float  # epoch of the first scan
    end_s: float  # epoch of the end of the last scan
    exposure_s: float  # the time over which the pixels' signal was gathered
    sequence: int  # the first scan's number
    clock_us: int  # the first scan's time, by the clocker

    @classmethod
    def of_no_scan(cls, now_s: float) -> "Timing":
        return cls(now_s, now_s, now_s, 0.0, 0, 0)


class Image(Struct, frozen=True):
    """One image, as SENDTO sends it from the router to a destination."""

    planes: list[Frame]  # values, and their flags if any; or a ramp's slope, variance and flags
    timing: Timing | None  # None if no scan went into it
    decode: bool = False  # the destination is to put it into rows and columns
    cards: list[Card] = []  # the corrections that the reads had
    # A bit for each pixel of a scan that is sent in its own slot, which has no room for flags. It
    # may be empty.
    saturated: bytes = b""
    read_variances: float = 1.0  # the variance from read noise, in units of one read's
    unit_power: int = 1  # 1 for counts, and 0 for their ratio


class Images(Message, frozen=True):
    """A batch of images for one destination."""

    images: list[Image]


class DarkOrFlat(Message, frozen=True):
    """A dark or flat image, for a Load step to come."""

    wire_name = "Calibration"

    buffer: int  # the router's buffer that it is to fill
    frame: Frame


class Abort(Message, frozen=True):
    """Drop every script, and begin this epoch."""

    epoch: int


class ArrayFault(Message, frozen=True):
    """An error of the array as a whole, and not of one command."""

    wire_name = "Fault"

    source: str  # the array, such as "array1"
    cause: str  # one line, for people
    fatal: bool = True  # if not, the exposure in hand may finish
    epoch: int | None = None  # if given, the fault means nothing once that epoch is aborted
    kind: CauseKind = CauseKind.ARRAY_FAULT  # the cause, as the job's record has it

    @property
    def aborted(self) -> bool:
        return self.kind is CauseKind.ABORTED


class GoRefused(Message, frozen=True):
    """A `go` for this array was refused before it got here, or by another array."""

    cause: str  # the text of the refusal


class Recover(Message, frozen=True):
    """Deliver any held images, and answer with `Recovered`."""

    origin: Origin  # who gave the command


class Recovered(Message, frozen=True):
    """The answer to `Recover`."""

    source: str  # the destination or the array that answers
    origin: Origin  # as in the `Recover`
    notes: list[str] = []  # where held images went
    error: str = ""  # if not empty, why some are still held


class Activity(Message, frozen=True):
    """Tells the monitor whether a crash of this array would now cost data."""

    source: str  # the array, such as "array1"
    busy: bool


class Inputs(Message, frozen=True):
    """Sets a simulated clocker's external pins."""

    bits: int  # one for each pin
