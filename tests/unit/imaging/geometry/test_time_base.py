import numpy as np
import pytest

from pixelyard.imaging.geometry.time_base import common_clock, fitted_clock, resampled

START_S = 1.7e9


def wave(times_s):
    return np.rint(128 + 100 * np.sin((times_s - START_S) * 0.7)).astype(np.uint8)[:, None]


@pytest.mark.parametrize("seed", range(20))
def test_the_step_is_found_through_gaps_jitter_and_rounding(seed):
    random = np.random.default_rng(seed)
    step_s = random.choice([0.5, 1001 / 30000, 1 / 15])
    numbers = np.r_[0:400, 700:1200]
    numbers = numbers[random.random(len(numbers)) > 0.2]
    times_s = np.round(START_S + step_s * (numbers + random.normal(0, 0.03, len(numbers))), 3)
    assert fitted_clock(times_s)[1] == pytest.approx(step_s, rel=1e-4)


def test_lines_in_step_are_kept_exactly_and_the_missing_are_marked():
    base_s = START_S + 0.5 * np.arange(40)
    missing = [0, 1, 7, 20, 21, 22, 39]
    kept = np.delete(np.arange(40), missing)
    lines = wave(base_s)
    jitter_s = np.random.default_rng(1).uniform(-0.01, 0.01, len(kept))
    result, is_filled = resampled(lines[kept], base_s[kept] + jitter_s, base_s)
    assert np.flatnonzero(is_filled).tolist() == missing
    assert np.array_equal(result[kept], lines[kept])
    assert result[7, 0] == pytest.approx(lines[[6, 8]].mean(), abs=1.5)
    assert set(result[[0, 1, 20, 21, 22, 39], 0]) == {round(lines[kept].mean())}


@pytest.mark.parametrize("lag", [0.1, 0.3, 0.5, 0.9])
def test_a_camera_out_of_step_is_interpolated(lag):
    first_s = START_S + 0.5 * np.arange(60)
    second_s = first_s[:-1] + 0.5 * lag
    assert common_clock([second_s, first_s]) == pytest.approx((START_S, 0.5, 60), abs=1e-6)
    result, is_filled = resampled(wave(second_s), second_s, first_s)
    assert not is_filled[1:-1].any()
    assert np.abs(result[1:-1].astype(int) - wave(first_s)[1:-1]).max() <= 2


def test_the_base_spans_all_cameras_at_the_slowest_rate():
    slow_s, fast_s = START_S + np.arange(2, 10), START_S + 0.25 * np.arange(49)
    assert common_clock([fast_s, slow_s]) == pytest.approx((START_S, 1, 13), abs=1e-6)
