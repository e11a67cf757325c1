"""Which pixels are bad, and why."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.commissioning.ramps import Floats, Mask
from pixelyard.imaging.commissioning.statistics import level_and_spread, levels_by_group

DEAD, HOT, NOISY, NON_LINEAR, LOW_WELL, ODD_RESPONSE, GIVEN = (1 << bit for bit in range(7))
REASONS = {
    DEAD: "dead",
    HOT: "hot",
    NOISY: "noisy",
    NON_LINEAR: "non-linear",
    LOW_WELL: "low well",
    ODD_RESPONSE: "odd response",
    GIVEN: "given",
}

_SIGMAS = 6
_DEAD_RESPONSE = 0.1
_ODD_RESPONSE = 0.2
_HOT_TIMES_USUAL = 3
_NOISY_TIMES_USUAL = 2
_NON_LINEAR_SHARE = 0.03
_LOW_WELL_SHARE = 0.6
_COUPLING_DOUBT = 0.3
_SURROUNDINGS_STEP = 4


def hot(rate: Floats, is_lit: Mask, coupling: Floats) -> Mask:
    """Mark pixels with far more dark current than usual, but not the neighbours that show it."""
    level, spread = level_and_spread(rate[is_lit])
    rows, columns = coupling.clip(0)
    kernel = np.array([[0, columns, 0], [rows, 0, rows], [0, columns, 0]])
    borrowed = cv2.filter2D(np.nan_to_num(rate - level), -1, kernel, borderType=cv2.BORDER_CONSTANT)
    least = max(_SIGMAS * spread, (_HOT_TIMES_USUAL - 1) * abs(level))
    return np.asarray(rate - level - borrowed > least + _COUPLING_DOUBT * abs(borrowed))


def noisy(variance: Floats, outputs: NDArray[Any], is_lit: Mask, relative_error: float) -> Mask:
    """Mark pixels far noisier than their output. `relative_error` is that of one variance."""
    by_chance = (1 + _SIGMAS * relative_error / 3) ** 3  # its cube root is nearly Gaussian
    usual = levels_by_group(variance, outputs, is_lit)
    return np.asarray(variance > max(_NOISY_TIMES_USUAL**2, by_chance) * usual)


def dead(response: Floats) -> Mask:
    """Mark pixels that hardly respond. The usual `response` is 1."""
    return np.asarray(~(response > _DEAD_RESPONSE))


def odd_response(response: Floats, is_lit: Mask) -> Mask:
    """Mark pixels that respond, but far less or more than those around them."""
    responds, step = ~dead(response), _SURROUNDINGS_STEP
    some = np.where(responds, response, 1).astype(np.float32)[::step, ::step]
    around = cv2.medianBlur(np.ascontiguousarray(some), 5).repeat(step, 0).repeat(step, 1)
    excess = response / around[: len(response), : response.shape[1]] - 1
    spread = level_and_spread(excess[is_lit & responds])[1]
    return np.asarray(responds & (abs(excess) > max(_ODD_RESPONSE, _SIGMAS * spread)))


def non_linear(share: Floats, is_good: Mask, errors: Floats | float) -> Mask:
    """Mark pixels whose counts near the top differ from the usual curve by a large `share`."""
    spread = level_and_spread(share[is_good])[1]
    least = np.fmax(max(_NON_LINEAR_SHARE, _SIGMAS * spread), _SIGMAS * errors)
    return np.asarray(abs(share) > least)


def low_well(full: Floats, is_lit: Mask) -> Mask:
    """Mark pixels that fill far sooner than usual. `full` is NaN where a pixel never filled."""
    return np.asarray(full < _LOW_WELL_SHARE * level_and_spread(full[is_lit])[0])
