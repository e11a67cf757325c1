"""What the catalogue knows of a finished file, and the clock by which files age."""

from typing import Literal, NamedTuple

from pixelyard.protocol.wire.codec import Message

MAX_DOWNTIME_COUNTED_S = 3600.0
UNSEEN = -1  # the size of a file that could not be looked at, as when its disk was absent

# `found` is by a rebuild, which cannot be sure that we wrote it.
Origin = Literal["recorded", "found", "changed"]
Ending = Literal["age", "space", "missing", "replaced"]
DELETIONS = ("age", "space")


class FileState(NamedTuple):
    """A file as it was seen. If `size` is UNSEEN, `mtime_ns` is the latest that it may have."""

    path: str
    size: int
    mtime_ns: int


class KeptFile(NamedTuple):
    """`born_s` is by the steady clock. `md5` is empty until the file has been uploaded.

    `ending` is set just before retention deletes it, so that a crash cannot hide who did.
    """

    id: int
    job: str
    kind: str
    born_s: float
    origin: Origin
    path: str
    size: int
    mtime_ns: int
    md5: str = ""
    ending: Ending | None = None

    @property
    def state(self) -> FileState:
        return FileState(self.path, self.size, self.mtime_ns)


class Moment(NamedTuple):
    """The host's clocks, read together. `boot` is new each time that the host starts."""

    wall_s: float
    boot: str
    uptime_s: float


class Progress(NamedTuple):
    """How far the catalogue's jobs have been taken in, and the steady clock at `moment`.

    Jobs that come later ended after `caught_up_s`, by the steady clock. Those that ended before
    `hook_from_s`, by the wall clock, get no hook.
    """

    change: int
    caught_up_s: float
    hook_from_s: float
    steady_s: float
    moment: Moment

    def steady_at(self, now: Moment) -> float:
        """A time that no step of the wall clock moves.

        A host that was off for a year looks like one whose clock is a year ahead, so little of the
        time between two boots is counted.
        """
        if now.boot == self.moment.boot:
            return self.steady_s + now.uptime_s - self.moment.uptime_s
        between_s = min(now.wall_s - self.moment.wall_s - now.uptime_s, MAX_DOWNTIME_COUNTED_S)
        return self.steady_s + max(between_s, 0.0) + now.uptime_s


class CheckCatalogue(Message, frozen=True):
    """To the catalogue, from an actor that has met damage in its file."""
