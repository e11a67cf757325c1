"""Which turns of a series have been accounted for, as one process leaves it to the next."""

from msgspec import Struct

from pixelyard.protocol.jobs.causes import Cause


class Stretch(Struct, frozen=True, order=True):
    """A span of time in which every turn has a record."""

    after_s: float  # epoch; a turn at this time is outside
    until_s: float  # epoch; a turn at this time is inside

    @property
    def length_s(self) -> float:
        return self.until_s - self.after_s


class Run(Struct, frozen=True):
    """A run of turns that were recorded together as missed."""

    id: str
    left_s: float  # where the clock was last seen before them, which may be a turn earlier
    after_s: float  # the turns are later than this epoch
    until_s: float  # and no later than this one
    cause: Cause  # why they were missed


class Ledger(Struct, frozen=True):
    """One process's account of which turns of a series have a record."""

    id: str  # the same in every copy of this process's ledger
    # More than one only if the clock has been earlier than the series' beginning.
    stretches: tuple[Stretch, ...]
    reached_s: float  # the epoch at which `planned_s` was planned
    planned_s: float | None = None  # the start of a turn that has yet to come
    runs: tuple[Run, ...] = ()  # the latest, oldest first
    serial: int = 0  # the copy with the highest is the latest
    replaces: tuple[str, ...] = ()  # the ids of the ledgers that this one has taken over
