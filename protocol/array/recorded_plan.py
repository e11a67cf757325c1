"""How a recording's reads are to be combined: which follow a reset, and which are used."""

from dataclasses import dataclass
from itertools import accumulate

from msgspec import Struct
from msgspec.structs import replace

from pixelyard.protocol.array import router_scripts
from pixelyard.protocol.array.settings import MAX_RAMP_READS, Settings
from pixelyard.protocol.array.steps import Step
from pixelyard.protocol.errors import CommandError

OUTPUT = ["file"]


class Sampling(Struct, frozen=True):
    """What the user, or a header of ours, says of the reads. None where nothing is said."""

    ndr: int | None = None
    coadds: int | None = None
    discard: int | None = None
    buffers: int | None = None
    frames: int | None = None  # reads to average into each group of a ramp
    last: int | None = None  # the last read to use after each reset, counted from 1
    each: bool = False  # every ramp has a slope of its own


@dataclass(frozen=True)
class RecordedPlan:
    """How to reduce one recording."""

    settings: Settings
    script: list[Step]  # the router's
    used: list[int]  # the numbers of the reads that the script takes, in order
    ramp_starts: list[int]  # the number of the first read after each reset
    first_ramp_end: int  # the number of the read after the last that is used of the first ramp
    has_slope_for_each: bool  # ramp, and not one for all


def plan_recording(
    base: Settings, sampling: Sampling, ramp_lengths: tuple[int, ...], resets_are_known: bool
) -> RecordedPlan:
    """Plan the reduction of a recording, with the mode, dark and flat of `base`.

    Raises CommandError if the reads do not suit the mode, or could be grouped in two ways.
    """
    lengths = _coadd_lengths(ramp_lengths, sampling.coadds, resets_are_known)
    starts = [0, *accumulate(lengths[:-1])]
    if sampling.last:
        if sampling.last > lengths[0]:
            raise CommandError(f"--reads goes to {sampling.last}, and a ramp has {lengths[0]}")
        lengths = [min(length, sampling.last) for length in lengths]
    discard, frames = sampling.discard or 0, sampling.frames or 1
    _check_lengths(base.mode, lengths, discard)
    if base.mode != "ramp" and (frames > 1 or sampling.each):
        raise CommandError("--frames and --each are for --mode ramp")
    kept = _whole_groups(lengths, discard, frames)
    lengths = [discard + groups * frames for groups in kept]
    is_grouped = resets_are_known or sampling.coadds is not None
    ndr = _reads_in_group(base.mode, sampling.ndr, kept[0], is_grouped)
    buffers = sampling.buffers or 1
    if buffers > len(lengths) or (buffers > 1 and base.mode in ("ramp", "stream")):
        raise CommandError(f"{len(lengths)} co-adds in {base.mode} cannot fill {buffers} buffers")
    if base.mode == "ramp" and sum(kept) > MAX_RAMP_READS:
        raise CommandError(f"more than the limit of {MAX_RAMP_READS} reads for a ramp")
    settings = replace(
        base, ndr=ndr, coadds=len(lengths), discard=discard, buffers=buffers, frames=frames
    )
    used: list[int] = []
    for start, length in zip(starts, lengths, strict=True):
        used += _used_reads(settings, range(start, start + length))
    script = _script(settings, kept, sampling.each)
    if sampling.each:
        settings = replace(settings, coadds=1)
    return RecordedPlan(settings, script, used, starts, lengths[0], sampling.each)


def _whole_groups(lengths: list[int], discard: int, frames: int) -> list[int]:
    """Count each ramp's groups. Only the last ramp, which may have been cut short, loses reads."""
    reads = lengths[0] - discard
    if frames > 1 and (reads % frames or reads < 2 * frames or lengths[-1] - discard < frames):
        raise CommandError(f"{reads} reads do not divide into two or more groups of {frames}")
    return [(length - discard) // frames for length in lengths]


def _check_lengths(mode: str, lengths: list[int], discard: int) -> None:
    kept = [length - discard for length in lengths]
    least = 2 if mode in ("arc_d", "ramp") else 1
    if kept[0] < least:
        problem = f"--mode {mode} needs {least} or more reads for each reset, "
        problem += f"and there are {max(kept[0], 0)}"
        if discard:
            problem += f" after --discard {discard}"
        raise CommandError(problem)
    must_be_equal = mode in ("arc_s", "arc_d")
    if min(kept) < 1 or (must_be_equal and len(set(kept)) > 1):
        raise CommandError(f"the last co-add has {lengths[-1]} reads, and the first {lengths[0]}")


def _used_reads(settings: Settings, reads: range) -> list[int]:
    """Return the reads of one ramp that the script takes, with those that it discards."""
    if settings.mode != "arc_d":
        return list(reads)
    pedestal = reads[: settings.discard + settings.ndr]
    signal = reads[-settings.ndr :]
    return [*pedestal, *signal]


def _coadd_lengths(
    lengths: tuple[int, ...], coadds: int | None, resets_are_known: bool
) -> list[int]:
    if coadds is None or coadds == len(lengths):
        return list(lengths)
    if resets_are_known:
        raise CommandError(f"--coadds {coadds} is given, and the file shows {len(lengths)} resets")
    if lengths[0] % coadds:
        raise CommandError(f"{lengths[0]} reads do not divide into {coadds} co-adds")
    return [lengths[0] // coadds] * coadds


def _reads_in_group(mode: str, ndr: int | None, kept: int, is_grouped: bool) -> int:
    """Return NDR, checked against the `kept` reads of a ramp or worked out from them.

    Fowler sampling may leave out the middle of a ramp, once it is sure to be one ramp.
    """
    groups = 2 if mode == "arc_d" else 1
    if ndr is None:
        if kept % groups:
            raise CommandError(f"{kept} reads do not divide into pedestal and signal: give --ndr")
        return kept // groups
    if groups * ndr > kept:
        raise CommandError(f"--ndr {ndr} needs {groups * ndr} reads, and there are {kept}")
    if groups * ndr < kept and not is_grouped:
        raise CommandError(
            f"--ndr {ndr} accounts for {groups * ndr} of {kept} reads: "
            "say with --coadds how many resets there were"
        )
    if ndr < kept and mode != "arc_d":
        raise CommandError(f"--mode {mode} uses all {kept} reads after a reset, not --ndr {ndr}")
    return ndr


def _script(settings: Settings, kept: list[int], each: bool) -> list[Step]:
    steps = router_scripts.load_dark_and_flat(settings)
    if each:
        for groups in kept:
            steps += router_scripts.ramp_exposure(settings, [groups], OUTPUT)
        return steps
    if settings.mode == "ramp":
        return steps + router_scripts.ramp_exposure(settings, kept, OUTPUT)
    if settings.mode == "stream":
        for reads in kept:
            steps += router_scripts.streamed_reads(settings, settings.discard, reads, OUTPUT)
        return steps
    return steps + router_scripts.summed_exposure(settings, OUTPUT)
