"""Messages that every part of the tree shares."""

from typing import Any, Literal

from msgspec import Struct

from pixelyard.protocol.timeouts import USUAL_TIMEOUTS, Timeouts
from pixelyard.protocol.wire.camera_status import CameraStatus, SlotStatus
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
    """Something that is wrong now."""

    subject: str  # the instrument or part, such as "camera1" or "upload"
    kind: str  # a fixed word for programs, such as "space"
    text: str  # for people
    is_failure: bool = False  # an instrument is not working


class ActorStatus(Struct, frozen=True, rename={"class_name": "class"}):
    """One actor's line of `pixelyard status`."""

    name: str  # its address, such as "array1/sl240"
    class_name: str  # "class" on the wire
    pid: int  # of its process
    state: ActorState
    restarts: int = 0  # how often it has been started again
    cause: str = ""  # of its last failure
    inbox: int = 0  # messages that wait for it
    gauges: Gauges = {}  # its own figures, by name
    node: str = ""  # empty in a system without nodes
    lost: dict[str, int] = {}  # the frames that it has lost, by cause
    problems: list[Problem] = []  # what it says is wrong now
    failures: int = 0  # its own, since it last ran steadily


class Stop(Message, frozen=True):
    """Finish what is queued and stop."""

    final: bool  # false when a restart follows


class Exited(Message, frozen=True):
    """Tells a supervisor that a child has ended."""

    name: str  # the child's
    incarnation: int  # which of its lives, counted from 1
    cause: str  # empty if it ended normally


class Down(Message, frozen=True):
    """Tells the monitor that an actor has gone, and the work in its hands with it."""

    name: str  # the actor's
    cause: str  # one line, for people
    collateral: bool = False  # the failure was another actor's
    unreachable: bool = False  # it may well be alive, on a node that is cut off


class Boot(Message, frozen=True):
    """The first message to a new process."""

    arguments: bytes  # encoded, for the function that builds its actors
    kept: dict[str, bytes]  # each actor's last `KeepState`, by name
    cause: str = ""  # what ended the process before it
    timeouts: Timeouts = USUAL_TIMEOUTS  # the same in every process of a system


class Heartbeat(Message, frozen=True):
    """A process is alive."""

    actors: list[ActorStatus]  # those that it hosts
    ready: bool  # they have all had their first start


class KeepState(Message, frozen=True):
    """State that an actor wants back after its process is restarted."""

    wire_name = "Keep"
    name: str  # what it is kept under, usually the actor's name
    state: bytes  # in the actor's own encoding


class ExitReason(Message, frozen=True):
    """Why a process is about to end."""

    wire_name = "Farewell"
    cause: str  # one line, for people
    fatal: bool = False  # a restart cannot help


class Inject(Message, frozen=True):
    """A fault to act out, for drills and tests."""

    fault: str  # such as "crash"
    value: float = 0  # its meaning depends on the fault


# Commands


class Origin(Struct, frozen=True):
    """Who asked, and so where replies go."""

    gateway: str  # the actor that takes the replies
    client: str  # that actor's own name for the asker
    request: int = 0  # tells one of a client's commands from another
    trusted: bool = False  # it may name any path, as a client of the local queues may
    pid: int = 0  # the process of a queue's client


class Request(Message, frozen=True):
    """A line of command text, from a gateway to the dispatcher."""

    origin: Origin
    text: str  # such as "Acquire1 go"


class Call(Message, frozen=True):
    """A parsed command, from the dispatcher to the actor that carries it out."""

    origin: Origin
    family: str  # such as "acquire"
    verb: str  # such as "go"
    arguments: dict[str, Any] = {}  # the handler's, by name
    destination: str = ""  # such as "ff", if the command named one
    rehearsal: bool = False  # only check it, so that several arrays do it all or not at all
    together_at: float | None = None  # the epoch at which several arrays are to start
    start_id: str = ""  # the same for every array that starts at `together_at`


class Reply(Message, frozen=True):
    """One reply to a command."""

    origin: Origin
    code: int  # one of the reply codes of `queue_wire`
    text: str
    source: str = ""  # the actor that replies
    files: list[str] = []  # those that the command wrote
    is_redundant: bool = False  # there was nothing to do, so another actor's reply is of more use
    is_incomplete: bool = False  # a job has ended with fewer frames than were asked for
    camera_status: CameraStatus | None = None  # in the last reply to a camera's `status`
    added: SlotStatus | None = None  # the collection that this reply accepts


class Subscribe(Message, frozen=True):
    """Tells a gateway to start or stop sending events to one of its clients."""

    origin: Origin  # the client
    on: bool


class Event(Message, frozen=True):
    """Something that happened, for the log and for subscribers."""

    source: str  # the actor, such as "camera1"
    kind: str  # one word, such as "unreachable"
    text: str  # for people
    level: Level = "info"
    files: list[str] = []  # any that it wrote
    count: int = 1  # above 1, it sums up a fault that has happened that often so far

    def line(self) -> str:
        return f"{self.source} {self.kind} {self.text}".rstrip()


# Frames


class PoolSlot(Struct, frozen=True):
    """A handle on one buffer of a shared-memory pool."""

    pool: str  # its name
    index: int  # the buffer's number in it


class Stamp(Struct, frozen=True):
    """When and how a frame was taken."""

    sequence: int  # the frame's number
    time_s: float  # epoch
    exposure_s: float = 0.0
    gain_db: float = 0.0
    shutter_code: int = 0  # the exposure as a register's value, which HOTM's files record
    gain_code: int = 0  # likewise the gain
    clock_us: int = 0  # by the device's own clock, where it has one


class Frame(Struct, frozen=True):
    """One frame in a pool. Small frames share a slot. Whoever receives one must release it."""

    slot: PoolSlot
    offset: int  # where in the slot it starts, in bytes
    count: int  # of samples
    dtype: str  # NumPy's name for their type, such as "<u2"
    stamp: Stamp


class Frames(Message, frozen=True):
    """A batch of frames, in the order taken."""

    frames: list[Frame]
    epoch: int = 0  # an array's batch is dropped if this epoch has been aborted
