"""What the catalogue knows of a finished file, and the clock by which files age."""

from typing import Literal, NamedTuple

from pixelyard.protocol.wire.codec import Message

MAX_DOWNTIME_COUNTED_S = 3600.0
UNSEEN = -1  # the size of a file that could not be looked at, as when its disk was absent

# `found` is by a rebuild, which cannot be sure that we wrote it.
Origin = Literal["recorded", "found", "changed"]
Ending = Literal["age", "space", "missing", "replaced"]
DELETIONS = ("age", "space")
ORIGINALS_FILE = (
    "it belongs to the station that this is a copy of; if that is retired, remove {} and restart"
)


class FileState(NamedTuple):
    """A file as it was seen on disk."""

    path: str
    size: int  # in bytes, or UNSEEN
    mtime_ns: int  # if `size` is UNSEEN, the latest that it may have


class KeptFile(NamedTuple):
    """The catalogue's record of one finished file."""

    id: int  # its row in the catalogue
    job: str  # the id of the job that wrote it
    kind: str  # that job's kind, such as "stack"
    born_s: float  # when its job ended, by the steady clock
    origin: Origin  # recorded as it was written, found by a rebuild, or changed since
    path: str
    size: int  # in bytes, or UNSEEN
    mtime_ns: int  # as in FileState
    md5: str = ""  # empty until the file has been uploaded
    # Why it went. Retention sets this just before it deletes, so a crash cannot hide who did.
    ending: Ending | None = None
    original: str = ""  # in a copy of a station, the original's catalogue if the file is that one's

    @property
    def state(self) -> FileState:
        return FileState(self.path, self.size, self.mtime_ns)


class Moment(NamedTuple):
    """The host's clocks, read together."""

    wall_s: float  # epoch
    boot: str  # an id that is new each time that the host starts
    uptime_s: float  # since that start


class Progress(NamedTuple):
    """How far the catalogue's jobs have been taken in, and the state of the steady clock."""

    change: int  # the number of the last change to the catalogue that was taken in
    caught_up_s: float  # jobs that come later ended after this, by the steady clock
    hook_from_s: float  # jobs that ended before this epoch get no hook
    steady_s: float  # the steady clock at `moment`
    moment: Moment  # when this was noted

    def steady_at(self, now: Moment) -> float:
        """Return the steady clock at `now`: a time that no step of the wall clock moves.

        A host that was off for a year looks like one whose clock is a year ahead, so little of the
        time between two boots is counted.
        """
        if now.boot == self.moment.boot:
            return self.steady_s + now.uptime_s - self.moment.uptime_s
        between_s = min(now.wall_s - self.moment.wall_s - now.uptime_s, MAX_DOWNTIME_COUNTED_S)
        return self.steady_s + max(between_s, 0.0) + now.uptime_s


class CheckCatalogue(Message, frozen=True):
    """Asks the catalogue to check its file, in which another actor has met damage."""
