"""The array's kernels against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pixelyard.imaging.array import buffers, ramp
from pixelyard.imaging.array.readout import decoded, pattern_for, pixels_in, readout_map
from pixelyard.imaging.camera import products
from support.arrays import scanned

RANDOM = np.random.default_rng(0)


def test_the_kernels_release_the_gil():
    for kernel in (buffers.accumulate_read, buffers.accumulate, ramp.add_read, products.add_frames):
        assert kernel.targetoptions["nogil"]


def test_accumulation():
    reads = RANDOM.integers(0, 65536, (9, 1001), np.uint16)
    signs = RANDOM.choice([-1, 1], 9)
    buffer = buffers.Buffer(1001)
    for read, sign in zip(reads, signs, strict=True):
        buffer.add(read, None, sign < 0)
    assert (buffer.values() == signs @ reads.astype(np.int64)).all()
    total = np.ones(1001)
    buffers.accumulate(total, reads[0].astype(float), -3.0)
    assert (total == 1 - reads[0] / 3).all()


def test_full_scale_sums_are_exact():
    buffer, read = buffers.Buffer(2), np.array([65535, 1], np.uint16)
    for _ in range(70_000):
        buffer.add(read, None)
    assert list(buffer.values()) == [65535 * 70_000, 70_000]


@st.composite
def boxes(draw):
    width, height = draw(st.integers(8, 600)), draw(st.integers(16, 600))
    return draw(st.integers(0, 1024 - width)), draw(st.integers(0, 1024 - height)), width, height


@given(st.lists(boxes(), min_size=1, max_size=4))
def test_subarrays_read_each_mirrored_pixel_once(chosen):
    pattern = pattern_for(chosen)
    order, mask = readout_map(pattern), scanned(chosen)
    assert order.size == pixels_in(pattern) == mask.sum()
    assert (decoded(np.ones(order.size, bool), order) == mask).all()


def fitted(reads, times, resets=(0,)):
    fit = ramp.RampFit(reads.shape[1], 70.0, 12.3, 17000)
    for at, (read, time_s) in enumerate(zip(reads, times, strict=True)):
        fit.add(np.rint(read).astype(np.uint16), time_s, at in resets)
    return fit.result()


def noisy_ramp(times, rate=100.0, pixels=400):
    return np.rint(1500 + rate * times[:, None] + RANDOM.normal(0, 3, (len(times), pixels)))


def test_a_clean_ramp_is_the_least_squares_slope():
    times = np.cumsum(RANDOM.uniform(0.5, 1.5, 12))
    reads = noisy_ramp(times)
    slope, _, quality = fitted(reads, times)
    np.testing.assert_allclose(slope, np.polyfit(times, reads, 1)[0], rtol=1e-6)
    assert not quality.any()


@pytest.mark.parametrize("at", [1, 2, 6, 11])
def test_a_jump_is_left_out(at):
    times = np.arange(12.0)
    reads = noisy_ramp(times)
    reads[at:] += 900
    slope, _, quality = fitted(reads, times)
    design = np.stack([times, times < at, times >= at], axis=1)
    np.testing.assert_allclose(slope, np.linalg.lstsq(design, reads)[0][0], rtol=1e-6)
    assert (quality == ramp.JUMP).all()


def test_saturated_reads_are_left_out():
    times = np.arange(10.0)
    reads = np.minimum(noisy_ramp(times, 3000), 17500)
    reads[:, 0] = 17500
    slope, variance, quality = fitted(reads, times)
    np.testing.assert_allclose(slope[1:], np.polyfit(times[:6], reads[:6, 1:], 1)[0], rtol=1e-6)
    assert set(quality[1:]) == {ramp.SATURATED}
    assert quality[0] == ramp.SATURATED | ramp.NO_SLOPE
    assert np.isnan([slope[0], variance[0]]).all()
