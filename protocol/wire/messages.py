"""Messages that every part of the tree shares."""

from typing import Any, Literal

from msgspec import Struct

from pixelyard.protocol.wire.codec import Message

MONITOR = "monitor"
DISPATCHER = "dispatcher"
MACROS = "macros"
CATALOGUE = "catalogue"

ActorState = Literal["starting", "running", "restarting", "stopped", "unreachable"]
Level = Literal["debug", "info", "warning", "error"]
Gauges = dict[str, int | float | str]


# Supervision


class Problem(Struct, frozen=True):
    """Something that is wrong now. With `is_failure`, an instrument is not working.

    `subject` is the instrument or part, and `kind` a fixed word for programs.
    """

    subject: str
    kind: str
    text: str
    is_failure: bool = False


class ActorStatus(Struct, frozen=True, rename={"class_name": "class"}):
    """One line of `pixelyard status`. `lost` counts the frames that it has lost, by cause.

    `failures` counts its own failures since it last ran steadily.
    """

    name: str
    class_name: str
    pid: int
    state: ActorState
    restarts: int = 0
    cause: str = ""
    inbox: int = 0
    gauges: Gauges = {}
    node: str = ""
    lost: dict[str, int] = {}
    problems: list[Problem] = []
    failures: int = 0


class Stop(Message, frozen=True):
    """Finish what is queued and stop. Not `final` when a restart follows."""

    final: bool


class Exited(Message, frozen=True):
    """A child has ended: normally if `cause` is empty."""

    name: str
    incarnation: int
    cause: str


class Down(Message, frozen=True):
    """Tells the monitor that an actor has gone, and the work in its hands with it.

    It is `collateral` if the failure was another actor's, and `unreachable` if the actor may well
    be alive, on a node that is cut off.
    """

    name: str
    cause: str
    collateral: bool = False
    unreachable: bool = False


class Boot(Message, frozen=True):
    """The first message to a new process. `cause` is what ended the one before."""

    arguments: bytes
    kept: dict[str, bytes]
    cause: str = ""


class Heartbeat(Message, frozen=True):
    """A process is alive. It is `ready` once its actors have all had their first start."""

    actors: list[ActorStatus]
    ready: bool


class KeepState(Message, frozen=True):
    """State that an actor wants back after its process is restarted."""

    wire_name = "Keep"
    name: str
    state: bytes


class ExitReason(Message, frozen=True):
    """Why a process is about to end. `fatal` says that a restart cannot help."""

    wire_name = "Farewell"
    cause: str
    fatal: bool = False


class Inject(Message, frozen=True):
    """A fault to act out, for drills and tests."""

    fault: str
    value: float = 0


# Commands


class Origin(Struct, frozen=True):
    """Who asked, and so where replies go."""

    gateway: str
    client: str
    request: int = 0
    trusted: bool = False
    pid: int = 0


class Request(Message, frozen=True):
    """A line of command text, from a gateway to the dispatcher."""

    origin: Origin
    text: str


class Call(Message, frozen=True):
    """A parsed command, from the dispatcher to the actor that carries it out."""

    origin: Origin
    family: str
    verb: str
    arguments: dict[str, Any] = {}
    destination: str = ""
    rehearsal: bool = False
    together_at: float | None = None
    start_id: str = ""  # the same for every array that starts at `together_at`


class Reply(Message, frozen=True):
    """`code` is one of the reply codes of `queue_wire`. `files` are those that the command wrote.

    `is_redundant` says that there was nothing to do, so another actor's reply is of more use.
    `is_incomplete` says that a job has ended with fewer frames than were asked for.
    """

    origin: Origin
    code: int
    text: str
    source: str = ""
    files: list[str] = []
    is_redundant: bool = False
    is_incomplete: bool = False


class Subscribe(Message, frozen=True):
    """Tells a gateway to start or stop sending events to one of its clients."""

    origin: Origin
    on: bool


class Event(Message, frozen=True):
    """Something that happened, for the log and for subscribers. `files` were written by it.

    With a `count` above 1, it sums up a fault that has happened that often so far.
    """

    source: str
    kind: str
    text: str
    level: Level = "info"
    files: list[str] = []
    count: int = 1

    def line(self) -> str:
        return f"{self.source} {self.kind} {self.text}".rstrip()


# Frames


class PoolSlot(Struct, frozen=True):
    """A handle on one buffer of a shared-memory pool."""

    pool: str
    index: int


class Stamp(Struct, frozen=True):
    """When and how a frame was taken."""

    sequence: int
    time_s: float
    exposure_s: float = 0.0
    gain_db: float = 0.0
    shutter_code: int = 0
    gain_code: int = 0
    clock_us: int = 0  # by the device's own clock, where it has one


class Frame(Struct, frozen=True):
    """One frame in a pool. Small frames share a slot. Whoever receives one must release it."""

    slot: PoolSlot
    offset: int
    count: int
    dtype: str
    stamp: Stamp


class Frames(Message, frozen=True):
    """A batch, in the order taken. An array's is dropped if its `epoch` has been aborted."""

    frames: list[Frame]
    epoch: int = 0
