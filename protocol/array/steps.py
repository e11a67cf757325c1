"""The steps of the three scripts: the clocker's, the router's and each destination's."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Literal

from msgspec import Struct

from pixelyard.protocol.array.detector import ScanArea
from pixelyard.protocol.array.fits_keys import Card

USER_BUFFERS = 64
DESTINATIONS = ("ff", "fs", "dhs", "ql")
Conversion = Literal["FP", "INT16", "INT32", "CHAR", "NONE"]


class _Step(Struct, frozen=True, tag=True, tag_field="step"):
    """A step's class name is its tag in messages."""


# For every stage


class Repeat(_Step, frozen=True):
    """Run `body` `count` times, which may be none."""

    count: int
    body: list["Step"]


class UseArea(_Step, frozen=True):
    """What a scan reads, which also fixes its size and its default decoding map."""

    area: ScanArea


class Report(_Step, frozen=True):
    """Announce `text` as an event when the script gets here."""

    text: str


# For the clocker


class Sync(_Step, frozen=True):
    """Read the clocker's time."""


class SetMask(_Step, frozen=True):
    """Set the clocker's select, level and output masks."""

    mask1: int
    mask2: int
    mask3: int = 0


class SetDac(_Step, frozen=True):
    name: str
    volts: float


class Reset(_Step, frozen=True):
    """Reset once (cadence 0), continually, or until the trigger (-1).

    A single reset is immediate, unless it is set for an epoch time or `chained` to the end of
    the last scan.
    """

    cadence: int = 0
    duration: int | None = None
    at_s: float | None = None
    chained: bool = False


class Background(_Step, frozen=True):
    """Take up background resets again."""


class Scan(_Step, frozen=True):
    """`time` is ms after the last reset or scan start; `delay` is us from start to start."""

    time: float = 0.0
    count: int = 1
    delay: int = 0


class Iscan(_Step, frozen=True):
    """Give the router an image without reading the array."""

    unity: int = 0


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
    buffer: int = 0


class From(_Step, frozen=True):
    """Change the image by a buffer."""

    how: Literal["add", "subtract", "multiplyby"]
    buffer: int = 0
    average: bool = False


class Inverse(_Step, frozen=True):
    """Replace a buffer by the reciprocal of its sum, or of its mean."""

    buffer: int = 0
    average: bool = False


class Divide(_Step, frozen=True):
    """Divide the image in hand, and its exposure time with it."""

    by: int


class Load(_Step, frozen=True):
    """Fill a buffer with the calibration image that was sent for it."""

    buffer: int


class RampRead(_Step, frozen=True):
    """Add the image to the slope fit. `first` follows a reset."""

    first: bool


class SendRamp(_Step, frozen=True):
    """Fit the ramp, and send its slope less the buffer `dark` and times the buffer `flat`."""

    destinations: list[str]
    dark: int | None = None
    flat: int | None = None


class Decode(_Step, frozen=True):
    """Deliver the image in hand in rows and columns. Destinations use it too."""


class SendTo(_Step, frozen=True):
    """Send the image in hand to each of the destinations."""

    destinations: list[str]


class SendRaw(_Step, frozen=True):
    """Send the scan in hand as it was read, with no correction."""

    destinations: list[str]


# For a destination


class Open(_Step, frozen=True):
    """`target` is a path, `host:port` or a sequence identifier. A `prefix` gets a number."""

    target: str
    prefix: bool = False


class UseJob(_Step, frozen=True):
    """What a destination delivers from now on counts towards this job."""

    id: str


class Close(_Step, frozen=True):
    """Detach from the target."""


class Convert(_Step, frozen=True):
    """Set the pixel type of later images."""

    type: Conversion


class UseMap(_Step, frozen=True):
    """A decoding map as little-endian int32, or empty for the detector's own.

    The router takes it too, to place its corrections.
    """

    indices: bytes


class UseCards(_Step, frozen=True):
    """Header items from now on: the array's state, and those that the user has set."""

    state: list[Card]
    items: list[Card]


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
    """The steps in the order they run. Each Repeat is expanded only as it is reached."""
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
        """The next step; or a ticket, at the end of its script; or None if there is no more."""
        if self._next is None and self._scripts:
            ticket, steps = self._scripts[0]
            self._next = next(steps, None)
            if self._next is None:
                self._scripts.popleft()
                self._next = ticket
        return self._next

    def advance(self) -> None:
        self._next = None

    def clear(self) -> None:
        self._scripts.clear()
        self._next = None
