"""What an image or a buffer is made of, followed through the router's arithmetic."""

from typing import NamedTuple

from msgspec.structs import replace

from pixelyard.protocol.array.messages import Timing

MAX_RESETS_KEPT_APART = 1 << 16
_NO_TIME_S = 1e-9
_CLOCK_ROUNDING_S = 2e-6
_OLD_GATHERED, _OLD_REMOVED = -1, -2  # in the place of a reset's number


class _Share(NamedTuple):
    """What the reads after one reset add to a sum. Time and weight have the sum's signs."""

    first: Timing
    end_s: float
    last_sequence: int
    exposure_s: float
    weight: float

    @property
    def is_gathered(self) -> bool:
        if abs(self.exposure_s) > _NO_TIME_S:
            return self.exposure_s > 0
        return self.weight >= 0

    def times(self, factor: float) -> "_Share":
        exposure_s, weight = self.exposure_s * factor, self.weight * factor
        return _Share(self.first, self.end_s, self.last_sequence, exposure_s, weight)

    def plus(self, other: "_Share") -> "_Share":
        first = self.first
        if other.first.sequence < first.sequence:
            first = other.first
        return _Share(
            first,
            max(self.end_s, other.end_s),
            max(self.last_sequence, other.last_sequence),
            self.exposure_s + other.exposure_s,
            self.weight + other.weight,
        )

    def is_undone_by(self, other: "_Share") -> bool:
        """Whether `other` subtracts the same reads that this one gathered.

        That happens when a frame loses a running mean of the sky that it is itself a part of.
        """
        is_same_read = other.last_sequence == self.last_sequence
        return is_same_read and self.is_gathered and not other.is_gathered


class ResetCounter:
    """Numbers the resets that scans follow, from the scans' own times."""

    def __init__(self) -> None:
        self._number = 0
        self._last: Timing | None = None

    def number_of(self, timing: Timing) -> int:
        """Return the number of the reset that a scan follows. Call it once for each, in order."""
        last, self._last = self._last, timing
        if last is not None:
            rise_s = timing.exposure_s - last.exposure_s
            reset_moved_s = (timing.clock_us - last.clock_us) / 1e6 - rise_s
            if rise_s <= 0 or reset_moved_s > last.exposure_s / 2 + _CLOCK_ROUNDING_S:
                self._number += 1
        return self._number


class Provenance:
    """The times, read noise and unit of some pixels. A new one is that of an image of zeros.

    Time is summed for each reset apart. A pedestal therefore shortens the exposure that it
    belongs to, while a dark or a sky, which has resets of its own, leaves it alone.

    `read_variances` is the variance from read noise, in units of one read's. `unit_power` is 1
    for counts and 0 for their ratio. `constant` is every pixel's value, if a script made them up.
    """

    def __init__(self, constant: float | None = 0.0) -> None:
        self.constant = constant
        self.read_variances = 0.0
        self.unit_power = 1
        self._shares: dict[int, _Share] = {}

    @classmethod
    def of_scan(cls, timing: Timing, reset: int) -> "Provenance":
        scan = cls(constant=None)
        scan.read_variances = 1.0
        scan._shares[reset] = _Share(timing, timing.end_s, timing.sequence, timing.exposure_s, 1)
        return scan

    @property
    def has_reads(self) -> bool:
        return bool(self._shares)

    def timing(self) -> Timing | None:
        """Return the timing of the exposures that were added; or of all, if none was."""
        if not self._shares:
            return None
        shares = list(self._shares.values())
        if len(shares) > 1:
            shares = [share for share in shares if share.is_gathered] or shares
        total, *others = shares
        for share in others:
            total = total.plus(share)
        return replace(total.first, end_s=total.end_s, exposure_s=abs(total.exposure_s))

    def add(self, other: "Provenance", factor: float) -> None:
        """Follow `ours += theirs * factor`."""
        if self.constant is not None and other.constant is not None:
            self.constant += other.constant * factor
        elif self.constant is not None:
            self.constant, self.unit_power = None, other.unit_power
        self.read_variances += other.read_variances * factor * factor
        for reset, share in other._shares.items():
            self._add_share(reset, share.times(factor))
        if len(self._shares) > MAX_RESETS_KEPT_APART:
            self._merge_oldest()

    def scale(self, factor: float) -> None:
        if self.constant is not None:
            self.constant *= factor
        self.read_variances *= factor * factor
        self._shares = {reset: share.times(factor) for reset, share in self._shares.items()}

    def multiply(self, other: "Provenance", factor: float) -> None:
        """Follow `ours *= theirs * factor`. A flat changes the unit, and no time or noise."""
        if other.constant is not None:
            self.scale(other.constant * factor)
        elif self.constant is not None:
            self._become(other, self.constant * factor)
        else:
            unit_power = self.unit_power + other.unit_power
            if self.unit_power < 0 <= other.unit_power:  # ours is the flat
                self._become(other, factor)
            self.unit_power = unit_power

    def invert(self, numerator: float) -> None:
        """Follow `ours = numerator / ours`."""
        if self.constant:
            self.constant = numerator / self.constant
        elif self.constant is None:
            self.unit_power = -self.unit_power
            self.scale(1 / numerator)

    def _become(self, other: "Provenance", factor: float) -> None:
        self.constant, self.read_variances, self._shares = 0.0, 0.0, {}
        self.add(other, factor)

    def _add_share(self, reset: int, share: _Share) -> None:
        ours = self._shares.get(reset)
        if ours is None:
            self._shares[reset] = share
        elif not ours.is_undone_by(share):
            self._shares[reset] = ours.plus(share)

    def _merge_oldest(self) -> None:
        resets = sorted(reset for reset in self._shares if reset >= 0)
        for reset in resets[: len(resets) // 2]:
            share = self._shares.pop(reset)
            self._add_share(_OLD_GATHERED if share.is_gathered else _OLD_REMOVED, share)
