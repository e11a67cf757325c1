"""The ramp fit against dense generalised least squares, and against the truth of made-up ramps."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pixelyard.imaging.array.ramp_fit import BAD_READ, JUMP, NO_SLOPE, SATURATED, fit_ramps
from support.ramps import add_jump, clean_ramps, dense_fit, difference_noise, fitted

SECONDS = np.arange(1.0, 31)


@pytest.fixture
def random():
    return np.random.default_rng(12)


def assert_is_dense_fit(image, ramps, times_s, new_levels=(0,)):
    for pixel in range(ramps.shape[1]):
        slope, variance = float(image.slope[pixel]), float(image.variance[pixel])
        expected = dense_fit(ramps[:, pixel], times_s, max(slope, 0), new_levels)
        assert slope == pytest.approx(expected[0], abs=0.01 * variance**0.5)
        assert variance == pytest.approx(expected[1], rel=0.02)


@given(st.integers(2, 40), st.floats(0, 2000), st.integers(0, 1000))
def test_uneven_ramps_get_the_dense_solution(reads, rate_e, seed):
    random = np.random.default_rng(seed)
    intervals_s = random.uniform(0.2, 3, reads)
    charge = random.poisson(rate_e * intervals_s[:, None], (reads, 3)).cumsum(axis=0)
    ramps = charge + random.normal(0, 10, charge.shape)
    image = fitted(ramps, intervals_s.cumsum())
    assert not image.quality.any()
    assert_is_dense_fit(image, ramps, intervals_s.cumsum())


@pytest.mark.parametrize("reads", [4, 15, 60])
@pytest.mark.parametrize("rate_e", [0.1, 10, 1000])
def test_clean_ramps_are_fitted_as_well_as_they_can_be(random, reads, rate_e):
    image = fitted(clean_ramps(random, reads, rate_e, 40_000))
    optimal_sigma = dense_fit(np.zeros(reads), np.arange(1.0, reads + 1), rate_e)[1] ** 0.5
    assert image.slope.std() == pytest.approx(optimal_sigma, rel=0.02)
    assert abs(image.slope.mean(dtype=float) - rate_e) < 0.03 * optimal_sigma
    assert image.variance.mean() == pytest.approx(image.slope.var(), rel=0.05)
    assert np.mean(image.quality != 0) < 0.001


@pytest.mark.parametrize("rate_e", [0.1, 1000])
@pytest.mark.parametrize("sign", [1, -1])
def test_large_jumps_are_found_at_every_read(random, rate_e, sign):
    ramps = clean_ramps(random, 30, rate_e, 29 * 300)
    add_jump(ramps, np.arange(1, 30).repeat(300), sign * 10 * difference_noise(rate_e))
    found = fitted(ramps).quality.reshape(29, 300) == JUMP
    assert found.mean(axis=1).min() > 0.99


@pytest.mark.parametrize("sign", [1, -1])
def test_small_jumps_are_found_in_mid_ramp(random, sign):
    ramps = clean_ramps(random, 30, 1, 5000)
    add_jump(ramps, random.integers(10, 21, 5000), sign * 5 * difference_noise(1))
    assert np.mean(fitted(ramps).quality == JUMP) > 0.99


@pytest.mark.parametrize(
    "jumps",
    [
        {1: 900},
        {29: -900},
        {12: 900, 13: 700},
        {12: 5000, 13: -5000},
        {28: 60_000, 29: -60_000},
        {3: 900, 11: -900, 20: 4000},
    ],
    ids=["first", "last", "two in a row", "spike", "late spike", "three"],
)
def test_the_reads_between_jumps_share_one_slope(random, jumps):
    ramps = clean_ramps(random, 30, 50, 40)
    for at, size in jumps.items():
        add_jump(ramps, at, size)
    image = fitted(ramps)
    assert (image.quality == JUMP).all()
    assert_is_dense_fit(image, ramps, SECONDS, [0, *jumps])


def test_a_long_ramp_full_of_jumps(random):
    ramps = clean_ramps(random, 2000, 5, 4)
    for at in range(20, 2000, 20):
        add_jump(ramps, at, 1000)
    image = fitted(ramps)
    assert (abs(image.slope - 5) < 4 * image.variance**0.5).all()


def test_saturated_reads_end_a_ramp(random):
    ramps = clean_ramps(random, 30, 500, 10)
    ramps[6] = np.inf
    ramps[1:, 0] = np.inf
    image = fitted(ramps)
    assert list(image.quality) == [SATURATED | NO_SLOPE] + 9 * [SATURATED]
    assert np.isnan([image.slope[0], image.variance[0]]).all()
    assert (image.slope[1:] == fitted(ramps[:6, 1:]).slope).all()


def test_an_invalid_read_is_as_if_it_was_never_taken(random):
    ramps = clean_ramps(random, 30, 50, 10)
    ramps[7] = np.nan
    image = fitted(ramps)
    assert (image.quality == BAD_READ).all()
    assert_is_dense_fit(image, np.delete(ramps, 7, 0), np.delete(SECONDS, 7))


def test_co_added_ramps_share_one_slope(random):
    ramps = np.concatenate([clean_ramps(random, 15, 50, 10) for _ in range(2)])
    image = fitted(ramps, np.tile(SECONDS[:15], 2), resets=(0, 15))
    assert not image.quality.any()
    assert_is_dense_fit(image, ramps, SECONDS, (0, 15))


def test_the_gain_scales_the_result(random):
    ramps = clean_ramps(random, 10, 300, 10)
    in_electrons, in_adu = fitted(ramps), fitted(ramps / 4, gain=4)
    np.testing.assert_allclose(4 * in_adu.slope, in_electrons.slope, rtol=1e-5)
    np.testing.assert_allclose(16 * in_adu.variance, in_electrons.variance, rtol=1e-5)


def test_a_pixel_with_no_valid_gain_or_noise_has_no_slope(random):
    variance, gain = np.float32([[200, 0, np.nan, 200], [1, 1, 1, 0]])
    image = fit_ramps(clean_ramps(random, 30, 5, 4), SECONDS, SECONDS == 1, variance, gain)
    assert list(image.quality) == [0] + 3 * [BAD_READ | NO_SLOPE]


@pytest.mark.parametrize("times_s", [[1, 2, 2], [1, 3, 2], [1, 2, np.nan]])
def test_times_that_do_not_rise_are_refused(times_s):
    with pytest.raises(ValueError, match="times of the reads"):
        fitted(np.zeros((3, 1), np.float32), np.array(times_s, float))
