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


@dataclass(frozen=True)
class RecordedPlan:
    """How to reduce one recording."""

    settings: Settings
    script: list[Step]  # the router's
    used: list[int]  # the numbers of the reads that the script takes, in order
    ramp_starts: list[int]  # the number of the first read after each reset


def plan_recording(
    base: Settings, sampling: Sampling, ramp_lengths: tuple[int, ...], resets_are_known: bool
) -> RecordedPlan:
    """Plan the reduction of a recording, with the mode, dark and flat of `base`.

    Raises CommandError if the reads do not suit the mode, or could be grouped in two ways.
    """
    lengths = _coadd_lengths(ramp_lengths, sampling.coadds, resets_are_known)
    discard = sampling.discard or 0
    kept = [length - discard for length in lengths]
    _check_lengths(base.mode, lengths, discard)
    is_grouped = resets_are_known or sampling.coadds is not None
    ndr = _reads_in_group(base.mode, sampling.ndr, kept[0], is_grouped)
    buffers = sampling.buffers or 1
    if buffers > len(lengths) or (buffers > 1 and base.mode in ("ramp", "stream")):
        raise CommandError(f"{len(lengths)} co-adds in {base.mode} cannot fill {buffers} buffers")
    if base.mode == "ramp" and sum(kept) > MAX_RAMP_READS:
        raise CommandError(f"more than the limit of {MAX_RAMP_READS} reads for a ramp")
    settings = replace(base, ndr=ndr, coadds=len(lengths), discard=discard, buffers=buffers)
    starts = [0, *accumulate(lengths[:-1])]
    used: list[int] = []
    for start, length in zip(starts, lengths, strict=True):
        used += _used_reads(settings, range(start, start + length))
    return RecordedPlan(settings, _script(settings, kept), used, starts)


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


def _script(settings: Settings, kept: list[int]) -> list[Step]:
    steps = router_scripts.load_dark_and_flat(settings)
    if settings.mode == "ramp":
        return steps + router_scripts.ramp_exposure(settings, kept, OUTPUT)
    if settings.mode == "stream":
        for reads in kept:
            steps += router_scripts.streamed_reads(settings, settings.discard, reads, OUTPUT)
        return steps
    return steps + router_scripts.summed_exposure(settings, OUTPUT)
