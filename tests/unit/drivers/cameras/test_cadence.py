import numpy as np
import pytest

from pixelyard.drivers.cameras.cadence import IntervalMeter, Thinner, stride_for


def test_the_interval_ignores_losses_and_jitter_and_follows_a_new_rate():
    chance, meter = np.random.default_rng(0), IntervalMeter()
    numbers = np.flatnonzero(chance.random(500) > 0.1)
    for step_s in np.diff(numbers / 25 + chance.uniform(0, 0.006, len(numbers))):
        meter.add(step_s)
    assert meter.interval_s == pytest.approx(0.04, rel=0.005)
    for _ in range(15):
        meter.add(0.08)
    assert meter.interval_s == pytest.approx(0.08, rel=0.01)


@pytest.mark.parametrize(
    ("fps", "stream_fps", "stride"), [(2, 25, 12.5), (2, 29.97, 15), (30, 25, 1), (25, 25.1, 1)]
)
def test_a_stride_is_whole_where_it_nearly_is(fps, stream_fps, stride):
    assert stride_for(fps, 1 / stream_fps) == pytest.approx(stride)


@pytest.mark.parametrize("stride", [1, 1.25, 2.5, 5, 12.5, 7.3])
def test_thinning_is_even_and_has_a_gap_only_where_a_kept_frame_was_lost(stride):
    def kept(frames):
        thinner = Thinner()
        numbers = [thinner.number(step, stride) for step in np.diff(frames, prepend=-1)]
        return {n: frame for n, frame in zip(numbers, frames, strict=True) if n is not None}

    whole = kept(np.arange(1000))
    assert list(whole) == list(range(len(whole)))
    assert max(abs(frame - number * stride) for number, frame in whole.items()) <= 0.5 + 1e-9
    if stride != 7.3:  # whose ties fall either way in floating point
        left = [n for n in range(1000) if n == 0 or (n % 7 != 3 and not 400 < n < 470)]
        assert kept(left) == {number: frame for number, frame in whole.items() if frame in left}
