"""The compiled loops of the ramp fit.

The differences d between successive reads, over intervals t, have the mean slope * t. In units of
the variance R of one read their covariance C is tridiagonal:

    C[i, i] = 2 c + t[i] p        C[i, i + 1] = -c        p = max(slope, 0) / (gain * R)

For single reads c is 1. The mean of a group of frames has less photon noise than one frame at its
mean time would, by the photons of a time that depends only on their spacing, so c = 1 - p * smear.

Factoring C = L D L' gives every quantity of the fit by one recursion down the differences and one
back up. A difference that is left out has a zero in D^-1, which also uncouples its neighbours.

The innermost loops run across a strip of pixels, one in each lane, so that they are vectorised.
The kernels share a module because Numba's cache does not notice changes to another file.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.kernels import fma_kernel, kernel

SATURATED = 1
JUMP = 2
NO_SLOPE = 4
BAD_READ = 8

MOST_LANES = 1056  # not a power of two, so that the rows do not compete for the same cache sets
MOST_STRIP_VALUES = 1 << 19

# A pixel loses one jump a round at first. After that the search is split into ever shorter
# windows that may each lose one, so that a long ramp full of jumps does not take quadratic time.
ROUNDS_WITH_ONE_WINDOW = 8
SHORTEST_WINDOW = 16
# A jump also raises the scores in other windows, so those far below the best wait for a refit.
SHARE_OF_BEST_SCORE = 0.5
# Leaving out two rows always fits a little better than one, most of all while other jumps remain.
PAIR_HANDICAP = 0.75

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


class Strip(NamedTuple):
    """Scratch memory for the pixels that are being fitted together."""

    rows: Integers
    # (reads, lanes). Row i belongs to the difference that ends at read i; row 0 stays zero.
    difference: Floats
    interval_s: Floats  # zero where the difference is left out
    inverse_pivot: Floats  # D^-1
    reduced_interval: Floats  # D^-1 L^-1 t
    reduced_difference: Floats  # D^-1 L^-1 d
    # (windows, lanes). The likeliest jump in each window.
    jump_score: Floats  # the fall in chi-square beyond the threshold
    jump_row: Integers  # negated for a jump that also covers the next row
    # (lanes)
    pixel: Integers
    n_usable: Integers
    read_variance: Floats
    photon_scale: Floats  # 1 / (gain * R)
    coupling: Floats  # c
    slope: Floats
    information: Floats  # t' C^-1 t

    @staticmethod
    def allocate(n_reads: int, n_pixels: int) -> "Strip":
        """Make room for as many lanes as are useful and fit in about 20 MB, and at least one."""
        lanes = max(1, min(n_pixels, MOST_LANES, MOST_STRIP_VALUES // n_reads))
        windows = n_reads // SHORTEST_WINDOW + 1
        return Strip(
            rows=np.arange(1, n_reads),
            difference=np.zeros((n_reads, lanes)),
            interval_s=np.zeros((n_reads, lanes)),
            inverse_pivot=np.zeros((n_reads, lanes)),
            reduced_interval=np.zeros((n_reads, lanes)),
            reduced_difference=np.zeros((n_reads, lanes)),
            jump_score=np.zeros((windows, lanes)),
            jump_row=np.zeros((windows, lanes), np.int64),
            pixel=np.zeros(lanes, np.int64),
            n_usable=np.zeros(lanes, np.int64),
            read_variance=np.zeros(lanes),
            photon_scale=np.zeros(lanes),
            coupling=np.zeros(lanes),
            slope=np.zeros(lanes),
            information=np.zeros(lanes),
        )


@kernel
def fit_strips(
    reads: NDArray[np.floating[Any]],
    intervals_s: Floats,
    smear_s: float,
    read_variance: NDArray[np.float32],
    gain: NDArray[np.float32],
    single_threshold: float,
    pair_threshold: float,
    strip: Strip,
    slope: NDArray[np.float32],
    variance: NDArray[np.float32],
    quality: NDArray[np.uint8],
) -> None:
    """Fit every pixel. Those that lose a jump move to the first lanes and go round again."""
    n_reads, n_pixels = reads.shape
    for first in range(0, n_pixels, len(strip.pixel)):
        lanes = min(len(strip.pixel), n_pixels - first)
        _load(strip, lanes, first, reads, intervals_s, read_variance, gain, quality)
        window_rows = n_reads
        rounds = 0
        while lanes > 0:
            # Weights from the mean rate would bias the slope; those from a first fit do not.
            _refit(strip, lanes, smear_s, keep_factors=False)
            _refit(strip, lanes, smear_s, keep_factors=True)
            _store(strip, lanes, slope, variance, quality)
            if smear_s > 0:  # among a few groups, a hit would pass for photon noise
                _start_from_median_rate(strip, lanes)
                _refit(strip, lanes, smear_s, keep_factors=True)
            windows = _score_jumps(
                strip, lanes, window_rows, single_threshold, pair_threshold, smear_s > 0
            )
            lanes = _keep_lanes_with_jumps(strip, lanes, windows, quality)
            rounds += 1
            if rounds >= ROUNDS_WITH_ONE_WINDOW:
                window_rows = max(window_rows // 2, SHORTEST_WINDOW)


@kernel
def _load(
    strip: Strip,
    lanes: int,
    first: int,
    reads: NDArray[np.floating[Any]],
    intervals_s: Floats,
    read_variance: NDArray[np.float32],
    gain: NDArray[np.float32],
    quality: NDArray[np.uint8],
) -> None:
    """Fill the lanes with the pixels from `first` on."""
    total = np.zeros(lanes)
    for row in strip.rows:
        earlier = reads[row - 1, first:]
        later = reads[row, first:]
        interval_s = intervals_s[row]
        # Multiplying by zero across a reset still lets a read that is not finite show in the total.
        within_ramp = np.sign(interval_s)
        for lane in range(lanes):
            difference = np.float64(later[lane]) - np.float64(earlier[lane])
            strip.difference[row, lane] = difference
            strip.interval_s[row, lane] = interval_s
            total[lane] += within_ramp * difference

    total_s = intervals_s.sum()
    strip.n_usable[:lanes] = np.count_nonzero(intervals_s)
    for lane in range(lanes):
        pixel = first + lane
        strip.pixel[lane] = pixel
        strip.read_variance[lane] = read_variance[pixel]
        strip.photon_scale[lane] = 1 / (gain[pixel] * strip.read_variance[lane])
        strip.slope[lane] = total[lane] / total_s
        if not (gain[pixel] > 0 and 0 < read_variance[pixel] < np.inf):
            quality[pixel] = BAD_READ
            strip.interval_s[:, lane] = 0
            strip.n_usable[lane] = 0
        elif not np.isfinite(total[lane]):
            quality[pixel] = _load_finite_reads(
                reads[:, pixel], intervals_s, strip.difference[:, lane], strip.interval_s[:, lane]
            )
            _start_from_mean_rate(strip, lane)


@kernel
def _load_finite_reads(
    reads: NDArray[np.floating[Any]], intervals_s: Floats, difference: Floats, interval_s: Floats
) -> int:
    """Load one pixel as if its invalid and saturated reads were never taken; give its quality."""
    difference[:] = 0
    interval_s[:] = 0
    quality = 0
    row = 0
    previous = np.nan
    elapsed_s = 0.0
    saturated = False
    for at in range(len(reads)):
        if intervals_s[at] == 0:
            previous = np.nan
            saturated = False
        elapsed_s += intervals_s[at]
        read = float(np.float64(reads[at]))
        if saturated or read == np.inf:
            saturated = True
            quality |= SATURATED
        elif not np.isfinite(read):
            quality |= BAD_READ
        else:
            if np.isfinite(previous):
                difference[row] = read - previous
                interval_s[row] = elapsed_s
            row += 1
            previous = read
            elapsed_s = 0.0
    return quality


@kernel
def _start_from_mean_rate(strip: Strip, lane: int) -> None:
    """Count the usable differences, and take their sum over their time as the slope."""
    total = np.float64(0)
    total_s = 0.0
    n_usable = 0
    for row in strip.rows:
        if strip.interval_s[row, lane] > 0:
            total += strip.difference[row, lane]
            total_s += strip.interval_s[row, lane]
            n_usable += 1
    strip.slope[lane] = total / total_s
    strip.n_usable[lane] = n_usable


@kernel
def _start_from_median_rate(strip: Strip, lanes: int) -> None:
    """Take the median rate of the usable differences as the slope, which a jump hardly moves."""
    rates = np.empty(len(strip.rows))
    for lane in range(lanes):
        count = 0
        for row in strip.rows:
            if strip.interval_s[row, lane] > 0:
                rates[count] = strip.difference[row, lane] / strip.interval_s[row, lane]
                count += 1
        if count:
            strip.slope[lane] = np.median(rates[:count])


@fma_kernel
def _refit(strip: Strip, lanes: int, smear_s: float, keep_factors: bool) -> None:
    """Factor C for the present slope, and replace that with t' C^-1 d / t' C^-1 t."""
    photon_variance_per_s = np.empty(lanes)
    coupling, read_term = np.empty(lanes), np.empty(lanes)
    for lane in range(lanes):
        photon_variance_per_s[lane] = max(strip.slope[lane], 0.0) * strip.photon_scale[lane]
        coupling[lane] = strip.coupling[lane] = 1 - photon_variance_per_s[lane] * smear_s
        read_term[lane] = 2 * coupling[lane]
    inverse_pivot = np.zeros(lanes)
    reduced_interval = np.zeros(lanes)
    reduced_difference = np.zeros(lanes)
    information = np.zeros(lanes)
    weighted_sum = np.zeros(lanes)
    for row in strip.rows:
        for lane in range(lanes):
            interval_s = strip.interval_s[row, lane]
            c = coupling[lane]
            pivot = read_term[lane] + photon_variance_per_s[lane] * interval_s
            pivot -= c * c * inverse_pivot[lane]
            inverse = 1 / pivot
            if interval_s == 0:
                inverse = 0.0
            interval = interval_s + c * reduced_interval[lane]
            difference = strip.difference[row, lane] + c * reduced_difference[lane]
            inverse_pivot[lane] = inverse
            reduced_interval[lane] = inverse * interval
            reduced_difference[lane] = inverse * difference
            information[lane] += inverse * interval * interval
            weighted_sum[lane] += inverse * interval * difference
            if keep_factors:
                strip.inverse_pivot[row, lane] = inverse
                strip.reduced_interval[row, lane] = inverse * interval
                strip.reduced_difference[row, lane] = inverse * difference
    for lane in range(lanes):
        strip.information[lane] = information[lane]
        strip.slope[lane] = weighted_sum[lane] / information[lane]


@kernel
def _store(
    strip: Strip,
    lanes: int,
    slope: NDArray[np.float32],
    variance: NDArray[np.float32],
    quality: NDArray[np.uint8],
) -> None:
    """Write the present fit of each lane to its pixel."""
    for lane in range(lanes):
        pixel = strip.pixel[lane]
        if np.isfinite(strip.slope[lane]):
            slope[pixel] = strip.slope[lane]
            variance[pixel] = strip.read_variance[lane] / strip.information[lane]
        else:
            slope[pixel] = np.nan
            variance[pixel] = np.nan
            quality[pixel] |= NO_SLOPE


@fma_kernel
def _score_jumps(
    strip: Strip,
    lanes: int,
    window_rows: int,
    single_threshold: float,
    pair_threshold: float,
    is_grouped: bool,
) -> int:
    """Find the likeliest jump in each window of rows, and give the number of windows.

    Let w = C^-1 t (the weights), y = C^-1 (d - slope * t) (the pulls) and M = C^-1 - w w' / t'w
    (their covariance). Leaving out the rows J and refitting lowers chi-square by
    y[J]' M[J, J]^-1 y[J] / R. J is one row or two in a row, so two diagonals of C^-1 are enough.
    For a row that is already left out this is 0 / 0, which never compares as the best.
    """
    n_rows = len(strip.difference)
    windows = (n_rows - 1) // window_rows + 1
    strip.jump_score[:windows, :lanes] = 0
    next_weight = np.zeros(lanes)
    next_pull = np.zeros(lanes)
    next_inverse_diagonal = np.zeros(lanes)
    slope_variance = 1 / strip.information[:lanes]
    single_limit = single_threshold * strip.read_variance[:lanes]
    pair_limit = pair_threshold * strip.read_variance[:lanes]
    for lane in range(lanes):
        # Any pair out of three leaves a perfect fit, so none is likelier than another.
        if strip.n_usable[lane] <= 3:
            pair_limit[lane] = np.inf
    # A hit within a group spoils the differences on both its sides, so there pairs are usual.
    handicap = 1.0 if is_grouped else PAIR_HANDICAP

    for row in strip.rows[::-1]:
        window = row // window_rows
        for lane in range(lanes):
            inverse_pivot = strip.inverse_pivot[row, lane]
            reduced_interval = strip.reduced_interval[row, lane]
            residual = strip.reduced_difference[row, lane] - strip.slope[lane] * reduced_interval
            weight_2 = next_weight[lane]
            pull_2 = next_pull[lane]
            multiplier = strip.coupling[lane] * inverse_pivot
            weight = reduced_interval + multiplier * weight_2
            pull = residual + multiplier * pull_2
            inverse_off_diagonal = multiplier * next_inverse_diagonal[lane]
            inverse_diagonal = inverse_pivot + multiplier * inverse_off_diagonal

            m_11 = inverse_diagonal - weight * slope_variance[lane] * weight
            m_12 = inverse_off_diagonal - weight * slope_variance[lane] * weight_2
            m_22 = next_inverse_diagonal[lane] - weight_2 * slope_variance[lane] * weight_2
            single_score = pull * pull / m_11 - single_limit[lane]
            pair_form = pull * pull * m_22 + pull_2 * (pull_2 * m_11 - 2 * pull * m_12)
            pair_fall = pair_form / (m_11 * m_22 - m_12 * m_12)
            pair_score = handicap * (pair_fall - pair_limit[lane])

            best_score = strip.jump_score[window, lane]
            best_row = strip.jump_row[window, lane]
            if single_score > best_score:
                best_score = single_score
                best_row = row
            if pair_score > best_score:
                best_score = pair_score
                best_row = -row
            strip.jump_score[window, lane] = best_score
            strip.jump_row[window, lane] = best_row
            next_weight[lane] = weight
            next_pull[lane] = pull
            next_inverse_diagonal[lane] = inverse_diagonal
    return windows


@kernel
def _keep_lanes_with_jumps(
    strip: Strip, lanes: int, windows: int, quality: NDArray[np.uint8]
) -> int:
    """Leave out the jumps, move the lanes that had one to the front, and give their number."""
    kept = 0
    for lane in range(lanes):
        best_score = 0.0
        for window in range(windows):
            best_score = max(best_score, strip.jump_score[window, lane])
        if best_score == 0 or strip.n_usable[lane] < 2:
            continue
        interval_s = strip.interval_s[:, lane]
        if strip.n_usable[lane] == 2:
            _leave_out_steepest(strip.difference[:, lane], interval_s)
        else:
            n_usable = strip.n_usable[lane]
            for window in range(windows):
                if (
                    n_usable > 2
                    and strip.jump_score[window, lane] >= SHARE_OF_BEST_SCORE * best_score
                ):
                    row = strip.jump_row[window, lane]
                    interval_s[abs(row)] = 0
                    n_usable -= 1
                    if row < 0:
                        interval_s[1 - row] = 0
                        n_usable -= 1
        quality[strip.pixel[lane]] |= JUMP
        for row in range(len(interval_s)):
            strip.difference[row, kept] = strip.difference[row, lane]
            strip.interval_s[row, kept] = interval_s[row]
        strip.pixel[kept] = strip.pixel[lane]
        strip.read_variance[kept] = strip.read_variance[lane]
        strip.photon_scale[kept] = strip.photon_scale[lane]
        _start_from_mean_rate(strip, kept)
        kept += 1
    return kept


@kernel
def _leave_out_steepest(difference: Floats, interval_s: Floats) -> None:
    """Leave out the steeper of two differences that disagree, as cosmic rays add charge."""
    first, second = np.flatnonzero(interval_s)
    if difference[first] / interval_s[first] > difference[second] / interval_s[second]:
        interval_s[first] = 0
    else:
        interval_s[second] = 0
