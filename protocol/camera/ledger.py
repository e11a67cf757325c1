"""Which turns of a series have been accounted for, as one process leaves it to the next."""

from msgspec import Struct

from pixelyard.protocol.jobs.causes import Cause


class Stretch(Struct, frozen=True, order=True):
    """Each turn later than `after_s`, and not than `until_s`, has a record."""

    after_s: float
    until_s: float

    @property
    def length_s(self) -> float:
        return self.until_s - self.after_s


class Run(Struct, frozen=True):
    """The turns later than `after_s`, and not than `until_s`, were recorded as missed.

    `left_s` is where the clock was last seen before them, which may be a turn earlier.
    """

    id: str
    left_s: float
    after_s: float
    until_s: float
    cause: Cause


class Ledger(Struct, frozen=True):
    """One process's, which `id` names. Of its copies, the highest `serial` is the latest.

    There is more than one stretch only if the clock has been earlier than the series' beginning.
    `runs` are the latest, oldest first. At `reached_s`, a turn was planned for `planned_s`, and it
    has yet to come. The ledgers that this one has taken over are in `replaces`.
    """

    id: str
    stretches: tuple[Stretch, ...]
    reached_s: float
    planned_s: float | None = None
    runs: tuple[Run, ...] = ()
    serial: int = 0
    replaces: tuple[str, ...] = ()
