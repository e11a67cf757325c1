"""Made-up ramps, and their best possible fit by dense linear algebra."""

import numpy as np

from pixelyard.imaging.array.ramp_fit import fit_ramps

CDS_NOISE_E = 20.0
READ_VARIANCE = CDS_NOISE_E**2 / 2


def clean_ramps(random, reads, rate_e, pixels):
    """Poisson arrivals and Gaussian read noise, one read a second, as `ramps[read, pixel]`."""
    charge = random.poisson(rate_e, (reads, pixels)).cumsum(axis=0)
    return (charge + random.normal(1000, READ_VARIANCE**0.5, charge.shape)).astype(np.float32)


def difference_noise(rate_e):
    return (CDS_NOISE_E**2 + rate_e) ** 0.5


def add_jump(ramps, first_reads, size):
    """Raise each pixel from its own read on."""
    ramps += size * (np.arange(len(ramps))[:, None] >= first_reads)


def fitted(ramps, times_s=None, resets=(0,), gain=1.0):
    reads, pixels = ramps.shape
    if times_s is None:
        times_s = np.arange(1.0, reads + 1)
    follows_reset = np.isin(np.arange(reads), resets)
    read_variance = np.full(pixels, READ_VARIANCE / gain**2, np.float32)
    return fit_ramps(ramps, times_s, follows_reset, read_variance, np.full(pixels, gain, "f4"))


def dense_fit(values, times_s, rate_e, new_levels=(0,)):
    """The slope and its variance from the reads themselves, with a free level at `new_levels`."""
    count = len(times_s)
    covariance = READ_VARIANCE * np.eye(count) + rate_e * np.minimum.outer(times_s, times_s)
    design = np.stack([times_s, *(np.arange(count) >= at for at in new_levels)], axis=1)
    weighted = np.linalg.solve(covariance, design).T
    inverse = np.linalg.inv(weighted @ design)
    return (inverse @ weighted @ values)[0], inverse[0, 0]
