"""The ramp fit: its speed beside NumPy, its accuracy, and what it costs the next exposure."""

import numpy as np
import numpy_ramp
from astropy.io import fits
from harness import compare, running, say

from pixelyard.imaging.array.ramp_fit import JUMP
from support.ramps import (
    READ_VARIANCE,
    add_jump,
    clean_ramps,
    dense_fit,
    difference_noise,
    fitted,
)

RATES_E = (0.1, 1, 10, 100, 1000)


def ramp(directory):
    random, pixels = np.random.default_rng(0), 1 << 20
    ramps = clean_ramps(random, 30, 10 ** random.uniform(-1, 3, pixels), pixels)
    is_hit = random.random(pixels) < 0.01
    add_jump(ramps, np.where(is_hit, random.integers(1, 30, pixels), 30), 1000)
    read_variance, gain = np.full(pixels, READ_VARIANCE, np.float32), np.ones(pixels, np.float32)
    images = {}

    def ours():
        images["ours"] = fitted(ramps)

    def by_numpy(block_pixels):
        times_s = np.arange(1.0, 31)
        images["NumPy"] = numpy_ramp.fit_ramps(ramps, times_s, read_variance, gain, block_pixels)

    jobs = {
        "pixelyard, one thread": ours,
        "NumPy, on the whole image": lambda: by_numpy(pixels),
        "NumPy, in blocks that fit the cache": lambda: by_numpy(4096),
    }
    compare(jobs, 7)
    assert (images["ours"].quality == images["NumPy"].quality).all()
    np.testing.assert_allclose(images["ours"].slope, images["NumPy"].slope, atol=1e-3)


def ramp_accuracy(directory):
    random = np.random.default_rng(0)
    errors = [
        _clean_errors(random, reads, rate_e) for reads in (4, 8, 15, 30, 60) for rate_e in RATES_E
    ]
    scatter, bias, variance, false_jumps = np.max(np.abs(errors), axis=0)
    say(f"at worst: scatter {scatter:.2%} from optimal, bias {bias:.4f} sigma")
    say(f"at worst: VAR {variance:.2%} from the real variance, {false_jumps:.3%} false jumps")
    found = _least_found(random, 10, range(1, 30), RATES_E)
    say(f"10-sigma jumps, at the worst read, rate and sign: {found:.2%} found")
    found = _least_found(random, 5, range(10, 21), (0.1, 1, 10))
    say(f"5-sigma jumps in the middle third, up to 10 e- a read: {found:.2%} found")


def _clean_errors(random, reads, rate_e):
    image = fitted(clean_ramps(random, reads, rate_e, 400_000))
    slope = image.slope.astype(float)
    optimal_sigma = dense_fit(np.zeros(reads), np.arange(1.0, reads + 1), rate_e)[1] ** 0.5
    return (
        slope.std() / optimal_sigma - 1,
        (slope.mean() - rate_e) / optimal_sigma,
        image.variance.mean(dtype=float) / slope.var() - 1,
        np.mean(image.quality != 0),
    )


def _least_found(random, sigmas, places, rates_e):
    shares = []
    for rate_e in rates_e:
        for sign in (1, -1):
            ramps = clean_ramps(random, 30, rate_e, 5000 * len(places))
            add_jump(ramps, np.repeat(places, 5000), sign * sigmas * difference_noise(rate_e))
            shares.append((fitted(ramps).quality == JUMP).reshape(-1, 5000).mean(axis=1))
    return np.min(shares)


def ramp_cadence(directory):
    """The pause from one exposure's last read to the next one's reset, beside Fowler's."""
    with running(directory, '[[array]]\nnumber = 1\ndriver = "sim"') as lab:
        for mode, ndr, integrate_ms in (("arc_d", 15, 1500), ("ramp", 30, 2900)):
            paths = lab.expose(f"-mode {mode} -ndr {ndr} -integrate {integrate_ms} -exposures 8")
            headers = [fits.getheader(path) for path in paths]
            starts = np.array([header["DATE-OBS"] for header in headers], "datetime64[us]")
            periods_ms = np.diff(starts).astype(float) / 1e3
            pauses_ms = periods_ms - [1e3 * header["ELAPSED"] for header in headers[:-1]]
            say(f"{mode}, 30 reads: the longest pause between exposures is {max(pauses_ms):.1f} ms")
