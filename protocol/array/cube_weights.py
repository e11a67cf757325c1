"""The weighted sum of its planes that turns one of our cubes into a dark or a flat."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from pixelyard.protocol.array.calibration_checks import ImageFacts
from pixelyard.protocol.errors import CommandError

MAX_PLANES = 20_000
MAX_VALUES = 1 << 28


@dataclass(frozen=True)
class CubeWeights:
    """The weights with which to sum a cube's planes."""

    by_plane: dict[int, float]  # without the planes that are not used
    result: ImageFacts  # describes the sum


def most_planes(plane_pixels: int) -> int:
    """Return how many planes can be read while a `go` waits."""
    return min(MAX_VALUES // plane_pixels, MAX_PLANES)


def is_raw_cube(cube: ImageFacts) -> bool:
    """Whether its planes are the uncorrected reads that `-keepraw` keeps."""
    return cube.mode in ("arc_s", "arc_d", "ramp")


def mean_weights(cube: ImageFacts, times_s: Sequence[float], limit: int) -> CubeWeights:
    """Return the weights that average a stream's or a macro's planes, up to `limit` of them."""
    planes = min(len(times_s), limit)
    exposure_s = fmean(times_s[:planes]) or None
    result = replace(cube, exposure_s=exposure_s)
    if cube.mode == "stream":
        result = replace(result, coadds=1)
    return CubeWeights(dict.fromkeys(range(planes), 1 / planes), result)


def raw_weights(
    cube: ImageFacts,
    times_s: Sequence[float],
    discard: int,
    buffers: int,
    limit: int,
    frames: int = 1,
) -> CubeWeights:
    """Return the weights that combine a raw cube's reads as its own mode does.

    Only the whole co-adds of the first buffer are used. A ramp has `frames` reads in each group.
    """
    ndr = cube.ndr or 1
    used = {"arc_d": 2 * ndr, "ramp": ndr * frames}.get(cube.mode, ndr)
    cycle = discard + used
    starts = range(discard, len(times_s) - used + 1, cycle * buffers)
    if not starts:
        raise CommandError(f"{cube.name} ends before its first co-add does; use another")
    if len(starts) * used > limit:
        raise CommandError(
            f"{cube.name} is past the limit of {limit} reads for a dark or flat; "
            "use the image that was written beside it, or `pixelyard reduce` it first"
        )
    coadds = [range(start, start + used) for start in starts]
    if cube.mode == "ramp":
        weights = _slope_weights(cube.name, coadds, times_s)
        exposure_s = sum(times_s[reads[-1]] - times_s[reads[0]] for reads in coadds)
    else:
        weights = {read: 1 / ndr for reads in coadds for read in reads[-ndr:]}
        weights |= {read: -1 / ndr for reads in coadds for read in reads[:-ndr]}
        exposure_s = sum(weight * times_s[read] for read, weight in weights.items())
    result = replace(
        cube,
        is_rate=cube.mode == "ramp",
        exposure_s=exposure_s or None,
        coadds=len(coadds),
        had_dark=False,  # release 0.1.0 named the result's dark and flat in its raw cube too
        had_flat=False,
    )
    return CubeWeights(weights, result)


def _slope_weights(name: str, ramps: list[range], times_s: Sequence[float]) -> dict[int, float]:
    """Return least-squares weights, for one slope through all the ramps and a level for each."""
    offsets_s: dict[int, float] = {}
    for reads in ramps:
        middle_s = fmean(times_s[read] for read in reads)
        offsets_s |= {read: times_s[read] - middle_s for read in reads}
    spread = sum(offset_s**2 for offset_s in offsets_s.values())
    if not spread > 0:
        raise CommandError(f"{name} has no two reads at different times, so it gives no slope")
    return {read: offset_s / spread for read, offset_s in offsets_s.items()}
