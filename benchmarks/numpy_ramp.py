"""The ramp fit in vectorised NumPy: the baseline for `pixelyard.imaging.array.ramp_fit`.

It takes one ramp of finite reads and always leaves out one jump a round, so it has a little less
to do. The symbols are those of `ramp_kernels`.
"""

import numpy as np

from pixelyard.imaging.array.ramp_fit import JUMP, RampImage, jump_thresholds
from pixelyard.imaging.array.ramp_kernels import PAIR_HANDICAP


def fit_ramps(reads, times_s, read_variance, gain, block_pixels):
    n_pixels = reads.shape[1]
    image = RampImage(
        np.empty(n_pixels, np.float32), np.empty(n_pixels, np.float32), np.zeros(n_pixels, np.uint8)
    )
    intervals_s = np.diff(times_s)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        for first in range(0, n_pixels, block_pixels):
            block = slice(first, first + block_pixels)
            differences = np.subtract(reads[1:, block], reads[:-1, block], dtype=float)
            part = RampImage(*(plane[block] for plane in image))
            fit_block(differences, intervals_s, read_variance[block], gain[block], part)
    return image


def fit_block(differences, intervals_s, read_variance, gain, image):
    """Fit, search, and go round again with only the pixels that had a jump."""
    thresholds = jump_thresholds(len(differences))
    pixels = np.arange(differences.shape[1])
    usable = np.ones(differences.shape, bool)
    read_variance = read_variance.astype(float)
    photon_scale = 1 / (gain * read_variance)
    while pixels.size:
        slope = differences.sum(0, where=usable) / (intervals_s * usable).sum(0)
        for _ in range(2):
            photon_variance = intervals_s * (np.maximum(slope, 0) * photon_scale[pixels])
            slope, information, factors = refit(differences, intervals_s, usable, photon_variance)
        image.slope[pixels] = slope
        image.variance[pixels] = read_variance[pixels] / information

        n_usable = usable.sum(0)
        single, pair = chi_square_falls(slope, information, *factors)
        single_score = np.fmax.reduce(single) - thresholds[0] * read_variance[pixels]
        pair_score = np.fmax.reduce(pair, initial=0) - thresholds[1] * read_variance[pixels]
        pair_score *= PAIR_HANDICAP
        pair_score[n_usable <= 3] = 0
        jumped = np.flatnonzero(((single_score > 0) | (pair_score > 0)) & (n_usable >= 2))

        pixels, differences, usable = pixels[jumped], differences[:, jumped], usable[:, jumped]
        image.quality[pixels] = JUMP
        rows = np.nanargmax(single[:, jumped], 0)
        two_left = np.flatnonzero(n_usable[jumped] == 2)
        rates = np.where(usable[:, two_left], differences[:, two_left] / intervals_s, -np.inf)
        rows[two_left] = rates.argmax(0)
        pairs = np.flatnonzero(pair_score[jumped] > np.maximum(single_score[jumped], 0))
        if pairs.size:
            rows[pairs] = np.nanargmax(pair[:, jumped[pairs]], 0)
            usable[rows[pairs] + 1, pairs] = False
        usable[rows, np.arange(pixels.size)] = False


def refit(differences, intervals_s, usable, photon_variance):
    """The slope, t' C^-1 t, and the factors D^-1, D^-1 L^-1 t and D^-1 L^-1 d."""
    inverse_pivot, reduced_interval, reduced_difference = np.empty((3, *differences.shape))
    information, weighted_sum = np.zeros((2, differences.shape[1]))
    diagonal = photon_variance + 2
    last_pivot = last_interval = last_difference = 0
    for row in range(len(differences)):
        interval = intervals_s[row] + last_interval
        difference = differences[row] + last_difference
        last_pivot = np.divide(usable[row], diagonal[row] - last_pivot, out=inverse_pivot[row])
        last_interval = np.multiply(last_pivot, interval, out=reduced_interval[row])
        last_difference = np.multiply(last_pivot, difference, out=reduced_difference[row])
        information += last_interval * interval
        weighted_sum += last_interval * difference
    factors = inverse_pivot, reduced_interval, reduced_difference
    return weighted_sum / information, information, factors


def chi_square_falls(slope, information, inverse_pivot, reduced_interval, reduced_difference):
    """R times the fall in chi-square on leaving out each difference, and each two in a row."""
    n_rows, n_pixels = inverse_pivot.shape
    single, pair = np.empty((2, n_rows, n_pixels))
    weight_2 = pull_2 = inverse_diagonal = m_22 = 0
    slope_variance = 1 / information
    for row in reversed(range(n_rows)):
        weight = reduced_interval[row] + inverse_pivot[row] * weight_2
        pull = reduced_difference[row] - slope * reduced_interval[row] + inverse_pivot[row] * pull_2
        inverse_off_diagonal = inverse_pivot[row] * inverse_diagonal
        inverse_diagonal = inverse_pivot[row] * (1 + inverse_off_diagonal)
        share = weight * slope_variance
        m_11 = inverse_diagonal - share * weight
        m_12 = inverse_off_diagonal - share * weight_2
        pull_squared = pull * pull
        pair_form = pull_squared * m_22 + pull_2 * (pull_2 * m_11 - 2 * pull * m_12)
        np.divide(pull_squared, m_11, out=single[row])
        np.divide(pair_form, m_11 * m_22 - m_12 * m_12, out=pair[row])
        weight_2, pull_2, m_22 = weight, pull, m_11
    return single, pair[:-1]
