"""The steps of the three scripts: the clocker's, the router's and each destination's."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Literal

from msgspec import Struct

from pixelyard.protocol.array.detector import ScanArea
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.pattern import Pattern

USER_BUFFERS = 64
DESTINATIONS = ("ff", "fs", "dhs", "ql")
Conversion = Literal["FP", "INT16", "INT32", "CHAR", "NONE"]


class _Step(Struct, frozen=True, tag=True, tag_field="step"):
    """One step of a script. Its class name is its tag in messages."""


# For every stage


class Repeat(_Step, frozen=True):
    """Run `body` `count` times, which may be none."""

    count: int  # 0 or more
    body: list["Step"]


class UseArea(_Step, frozen=True):
    """Set what a scan reads, which also fixes its size and its default decoding map."""

    area: ScanArea


class Report(_Step, frozen=True):
    """Announce `text` as an event when the script gets here."""

    text: str


# For the clocker


class Sync(_Step, frozen=True):
    """Read the clocker's time."""


class SetMask(_Step, frozen=True):
    """Set the clocker's select, level and output masks."""

    mask1: int  # the inputs that scans wait on
    mask2: int  # the levels that those inputs must have
    mask3: int = 0  # the outputs


class SetDac(_Step, frozen=True):
    """Set one of the array's voltages."""

    name: str  # as in the configuration's `dac` table
    volts: float


class SetPower(_Step, frozen=True):
    """Turn the detector's power on or off."""

    on: bool


class ReadStatus(_Step, frozen=True):
    """Ask the controller for its header items, health and voltages."""


class UsePattern(_Step, frozen=True):
    """Have each single reset start this pattern. Scans then only take its reads, as they come."""

    pattern: Pattern


class Reset(_Step, frozen=True):
    """Reset the array: once, continually, or until the trigger.

    A single reset is immediate, unless it has `at_s` or is `chained`.
    """

    cadence: int = 0  # microseconds between resets; 0 for one, and -1 until the trigger
    duration: int | None = None  # of the pulse, in nanoseconds
    at_s: float | None = None  # the epoch at which to reset
    chained: bool = False  # reset at the end of the last scan


class Background(_Step, frozen=True):
    """Take up background resets again."""


class Scan(_Step, frozen=True):
    """Read the array, once or several times."""

    time: float = 0.0  # milliseconds after the last reset or scan start
    count: int = 1  # of scans
    delay: int = 0  # microseconds from start to start


class Iscan(_Step, frozen=True):
    """Give the router an image without reading the array."""

    unity: int = 0  # every pixel's value: 0 or 1


# For the router


class SetPixels(_Step, frozen=True):
    """Set how many pixels the router's images and buffers have."""

    pixels: int


class New(_Step, frozen=True):
    """Wait for the next image, or make one with every pixel `dummy`. Destinations use it too."""

    dummy: int | None = None


class Drop(_Step, frozen=True):
    """Let go of the image in hand, and so of its slot. Destinations use it too."""


class Flush(_Step, frozen=True):
    """Empty one buffer, or all of them."""

    buffer: int | None = None


class Into(_Step, frozen=True):
    """Change a buffer by the image."""

    how: Literal["set", "addto", "subtractfrom", "pedestal"]
    buffer: int = 0  # its number, from 0


class From(_Step, frozen=True):
    """Change the image by a buffer."""

    how: Literal["add", "subtract", "multiplyby"]
    buffer: int = 0  # its number, from 0
    average: bool = False  # use the buffer's mean, and not its sum


class Inverse(_Step, frozen=True):
    """Replace a buffer by the reciprocal of its sum, or of its mean."""

    buffer: int = 0
    average: bool = False  # use the mean


class Divide(_Step, frozen=True):
    """Divide the image in hand, and its exposure time with it."""

    by: int


class Load(_Step, frozen=True):
    """Fill a buffer with the calibration image that was sent for it."""

    buffer: int


class RampRead(_Step, frozen=True):
    """Add the image to the slope fit."""

    first: bool  # it is of the first group after a reset
    frames: int = 1  # in its group, which are averaged


class SendRamp(_Step, frozen=True):
    """Fit the ramp, and send its slope less the buffer `dark` and times the buffer `flat`."""

    destinations: list[str]  # among DESTINATIONS
    dark: int | None = None
    flat: int | None = None


class Decode(_Step, frozen=True):
    """Deliver the image in hand in rows and columns. Destinations use it too."""


class SendTo(_Step, frozen=True):
    """Send the image in hand to each of the destinations."""

    destinations: list[str]  # among DESTINATIONS


class SendRaw(_Step, frozen=True):
    """Send the scan in hand as it was read, with no correction."""

    destinations: list[str]  # among DESTINATIONS


# For a destination


class Open(_Step, frozen=True):
    """Attach a destination to its target."""

    target: str  # a path, `host:port` or a sequence identifier
    prefix: bool = False  # the path is only the start of a name, and each file gets a number


class UseJob(_Step, frozen=True):
    """Count what a destination delivers from now on towards the job `id`."""

    id: str


class Close(_Step, frozen=True):
    """Detach from the target."""


class Convert(_Step, frozen=True):
    """Set the pixel type of later images."""

    type: Conversion


class UseMap(_Step, frozen=True):
    """Set the decoding map. The router takes it too, to place its corrections."""

    indices: bytes  # little-endian int32, or empty for the detector's own map


class UseCards(_Step, frozen=True):
    """Set the header items of later images."""

    state: list[Card]  # what the array is set to
    items: list[Card]  # those that the user has set


class Out(_Step, frozen=True):
    """Deliver the image in hand, with more header items and its own conversion if given."""

    cards: list[Card] = []
    convert: Conversion | None = None


class Append(_Step, frozen=True):
    """Add the image in hand to the cube. One that was not begun ends at the next Open or Close."""

    convert: Conversion | None = None


class BeginCube(_Step, frozen=True):
    """Start a cube with these header items, for Append to fill."""

    cards: list[Card]


class OutCube(_Step, frozen=True):
    """Deliver the cube: under its own name, or `beside` the last image."""

    beside: bool = False


class Map(_Step, frozen=True):
    """Deliver the decoding map as an image."""


Step = (
    Repeat
    | UseArea
    | UseJob
    | Report
    | Sync
    | SetMask
    | SetDac
    | SetPower
    | ReadStatus
    | UsePattern
    | Reset
    | Background
    | Scan
    | Iscan
    | SetPixels
    | New
    | Drop
    | Flush
    | Into
    | From
    | Inverse
    | Divide
    | Load
    | RampRead
    | SendRamp
    | Decode
    | SendTo
    | SendRaw
    | Open
    | Close
    | Convert
    | UseMap
    | UseCards
    | Out
    | Append
    | BeginCube
    | OutCube
    | Map
)


def unrolled(steps: Iterable[Step]) -> Iterator[Step]:
    """Yield the steps in the order they run. Each Repeat is expanded only as it is reached."""
    for step in steps:
        if isinstance(step, Repeat):
            for _ in range(step.count):
                yield from unrolled(step.body)
        else:
            yield step


class Cursor:
    """A stage's place in the scripts that it has been given."""

    def __init__(self) -> None:
        self._scripts: deque[tuple[int, Iterator[Step]]] = deque()
        self._next: Step | int | None = None

    def add(self, ticket: int, steps: list[Step]) -> None:
        """Queue a script. Its `ticket` comes out of `peek` after its last step."""
        self._scripts.append((ticket, unrolled(steps)))

    def peek(self) -> Step | int | None:
        """Return the next step; or a ticket, at the end of its script; or None at the end."""
        if self._next is None and self._scripts:
            ticket, steps = self._scripts[0]
            self._next = next(steps, None)
            if self._next is None:
                self._scripts.popleft()
                self._next = ticket
        return self._next

    def advance(self) -> None:
        """Move past what `peek` returned."""
        self._next = None

    def clear(self) -> None:
        self._scripts.clear()
        self._next = None
