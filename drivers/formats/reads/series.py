"""Reads in order, as places in files, and the rules for putting several together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pixelyard.drivers.formats.reads.facts import Facts, ValueUnit
from pixelyard.drivers.formats.reads.own_cubes import ReadoutMap
from pixelyard.drivers.formats.reads.pixels import Pixels
from pixelyard.drivers.formats.reads.times import (
    Interval,
    Stamps,
    Times,
    clock_times,
    elapsed_times,
)
from pixelyard.protocol.errors import FormatError

MAX_READS = 1_000_000


@dataclass(frozen=True, slots=True)
class HduReads:
    """The reads of one HDU, and what its header says of them.

    `is_zero_level` marks a read that the others have already been measured from.
    """

    path: Path
    version: tuple[int, int]
    pixels: Pixels
    reads: int
    shape: tuple[int, int]
    readout_map: ReadoutMap | None
    unit: ValueUnit
    facts: Facts
    detector: tuple[str, ...]
    stamps: Stamps
    interval: Interval | None
    is_zero_level: bool
    ramp_number: int | None  # in SEQNUM_R

    @property
    def place(self) -> str:
        return self.stamps.place


@dataclass(frozen=True)
class Series:
    """The HDUs of some reads, in time order, with their ramps and times.

    `is_timed_from_reset` says that each read states its time since the reset. `are_times_assumed`
    says that they are a frame apart only because the header does not tell of dropped frames.
    """

    stacks: list[HduReads]
    ramp_lengths: tuple[int, ...]
    times_s: Times | None = None
    is_timed_from_reset: bool = False
    is_cut_short: bool = False
    are_times_assumed: bool = False

    @property
    def is_single_read(self) -> bool:
        """Whether it is one image, which may be one of a ramp's many files."""
        return self.ramp_lengths == (1,) and self.times_s is None


def check_read_count(reads: int, place: object) -> None:
    if reads > MAX_READS:
        raise FormatError(f"{place}: {reads} reads are past the limit of {MAX_READS}")


def check_alike(first: HduReads, other: HduReads) -> None:
    """Refuse reads that cannot be of one array, taken in one way."""
    for what, ours, theirs in (
        ("size", _size_text(first), _size_text(other)),
        ("unit", first.unit, other.unit),
        ("gain", first.facts.gain_e_per_adu, other.facts.gain_e_per_adu),
        *(("detector", *names) for names in zip(first.detector, other.detector, strict=True)),
    ):
        if ours and theirs and ours != theirs:
            raise FormatError(f"{other.place}: its {what} is {theirs}, but {ours} in {first.place}")
    if other.readout_map != first.readout_map:
        raise FormatError(f"{other.place}: not read out in the same order as {first.place}")


def timed_ramp(stacks: list[HduReads], stamps: Sequence[Stamps]) -> Series:
    """Make one ramp of single reads, in the order given, with the best times that they have."""
    ramp = Series(stacks, (len(stacks),))
    elapsed_s = elapsed_times(stamps)
    if elapsed_s is not None:
        return replace(ramp, times_s=elapsed_s, is_timed_from_reset=True)
    clock_s = clock_times(stamps)
    if clock_s is not None:
        return replace(ramp, times_s=clock_s)
    interval = stacks[0].interval
    for stack in stacks:
        if stack.interval and interval and stack.interval != interval:
            problem = f"the interval between reads is not that of {stacks[0].place}"
            raise FormatError(f"{stack.place}: {problem}")
    if interval:
        times_s = interval.times(len(stacks))
        return replace(ramp, times_s=times_s, are_times_assumed=not interval.is_stated)
    return ramp


def sorted_by_time(ramp: Series) -> Series:
    """Put a ramp of single reads in the order of their times, if they have any."""
    if ramp.times_s is None:
        return ramp
    order = np.argsort(ramp.times_s)
    return replace(ramp, stacks=[ramp.stacks[at] for at in order], times_s=ramp.times_s[order])


def joined_ramps(parts: Sequence[Series]) -> Series:
    """Join cubes or files one after another, each with its own resets. They must be alike."""
    first = parts[0]
    length = first.ramp_lengths[0]
    for part in parts[1:]:
        place, first_place = part.stacks[0].place, first.stacks[0].place
        if (part.times_s is None) != (first.times_s is None):
            raise FormatError(f"{place}: only one of this and {first_place} gives its reads' times")
        whole = part.ramp_lengths
        if part is parts[-1] and part.is_cut_short and whole[-1] < length:
            whole = whole[:-1]
        for other in (*first.ramp_lengths, *whole):
            if other != length:
                problem = f"ramps of {other} and of {length} reads, in this and {first_place}"
                raise FormatError(f"{place}: {problem}")
    times = [part.times_s for part in parts if part.times_s is not None]
    joined = Series(
        [stack for part in parts for stack in part.stacks],
        tuple(length for part in parts for length in part.ramp_lengths),
        is_timed_from_reset=all(part.is_timed_from_reset for part in parts),
        are_times_assumed=all(part.are_times_assumed for part in parts),
    )
    if times:
        return replace(joined, times_s=np.concatenate(times))
    return joined


def _size_text(stack: HduReads) -> str:
    return f"{stack.shape[1]}x{stack.shape[0]}"
