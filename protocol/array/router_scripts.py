"""What the router does with the scans of each sampling mode."""

from collections.abc import Sequence
from itertools import groupby

from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.settings import MAX_BUFFERS, Settings
from pixelyard.protocol.array.steps import USER_BUFFERS, Repeat, Step

# Built-in modes have buffers of their own, so a `go` leaves a macro's buffers alone.
SUMS = USER_BUFFERS
DARK = SUMS + MAX_BUFFERS
FLAT = DARK + 1
ALL_BUFFERS = FLAT + 1
VARIANCES = ALL_BUFFERS  # not a buffer: the dark's and then the flat's, for a ramp


def load_dark_and_flat(settings: Settings) -> list[Step]:
    """Return steps that leave the dark in DARK, and 1 / flat in FLAT.

    The flat has already lost its own dark.
    """
    steps: list[Step] = []
    if settings.dark:
        steps.append(do.Load(DARK))
    if settings.flat:
        steps += [do.Load(FLAT), do.Inverse(FLAT)]
    return steps


def summed_exposure(settings: Settings, destinations: list[str]) -> list[Step]:
    """Return the steps for one exposure in `arc_s` or `arc_d`.

    The sum of co-adds of means is made as one exact sum of reads, divided once.
    """
    buffers = range(SUMS, SUMS + settings.buffers)

    def coadd(buffer: int) -> Step:
        steps = [_discarded(settings)]
        if settings.mode == "arc_d":
            steps.append(Repeat(settings.ndr, _read(settings, do.Into("subtractfrom", buffer))))
        steps.append(Repeat(settings.ndr, _read(settings, do.Into("addto", buffer))))
        return Repeat(1, steps)

    rounds, extra = divmod(settings.coadds, settings.buffers)
    steps: list[Step] = [do.Flush(buffer) for buffer in buffers]
    steps.append(Repeat(rounds, [coadd(buffer) for buffer in buffers]))
    steps += [coadd(buffer) for buffer in buffers[:extra]]
    for buffer in buffers:
        steps += [do.New(0), do.From("add", buffer), do.Divide(settings.ndr)]
        steps += _apply_dark_and_flat(settings)
        steps.append(do.SendTo(destinations))
    return steps


def ramp_exposure(
    settings: Settings, ramp_lengths: Sequence[int], destinations: list[str]
) -> list[Step]:
    """Return the steps that fit and send one exposure in `ramp`.

    `ramp_lengths` are the groups to fit after each reset, without those discarded.
    """
    steps: list[Step] = []
    frames = settings.frames
    for length, alike in groupby(ramp_lengths):
        first = Repeat(frames, _read(settings, do.RampRead(True, frames)))
        later = Repeat((length - 1) * frames, _read(settings, do.RampRead(False, frames)))
        steps.append(Repeat(len(list(alike)), [_discarded(settings), first, later]))
    dark = DARK if settings.dark else None
    flat = FLAT if settings.flat else None
    return [*steps, do.SendRamp(destinations, dark, flat)]


def streamed_reads(
    settings: Settings, discarded: int, kept: int, destinations: list[str]
) -> list[Step]:
    """Return steps that drop `discarded` reads, and send each of the next `kept` on its own."""
    each = [do.New(), *_apply_dark_and_flat(settings), do.SendTo(destinations)]
    return [Repeat(discarded, [do.New()]), Repeat(kept, each)]


def _read(settings: Settings, *uses: Step) -> list[Step]:
    if settings.keepraw:
        return [do.New(), do.SendRaw(["ff"]), *uses]
    return [do.New(), *uses]


def _discarded(settings: Settings) -> Step:
    return Repeat(settings.discard, _read(settings))


def _apply_dark_and_flat(settings: Settings) -> list[Step]:
    steps: list[Step] = []
    if settings.dark:
        steps.append(do.From("subtract", DARK))
    if settings.flat:
        steps.append(do.From("multiplyby", FLAT))
    return steps
