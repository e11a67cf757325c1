"""The array's kernels against plain NumPy."""

import numpy as np
import pytest

from pixelyard.imaging.array import buffers
from pixelyard.imaging.array.provenance import Provenance
from pixelyard.imaging.camera import product_kernels
from pixelyard.protocol.array.messages import Timing

RANDOM = np.random.default_rng(0)


def test_the_kernels_release_the_gil():
    for kernel in (buffers.accumulate_read, buffers.accumulate, product_kernels.add_frames):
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


@pytest.mark.parametrize("level", [0, 60_000, 65_535, 65_536])
def test_saturation_is_flagged_as_reads_are_summed(level):
    reads = RANDOM.integers(0, 65536, (5, 5001), np.uint16)
    reads[:, 2048:4096] //= 2
    reads[3, -1] = 65_535
    buffer = buffers.Buffer(5001)
    for number, read in enumerate(reads):
        buffer.add(read, None, number % 2 == 1, level)
    expected = (reads.astype(int) >= level).any(axis=0)
    assert (buffer.flags() is not None) == expected.any()
    assert not expected.any() or (buffer.flags() == expected).all()


def test_full_scale_sums_are_exact():
    buffer, read = buffers.Buffer(2), np.array([65535, 1], np.uint16)
    for _ in range(70_000):
        buffer.add(read, None)
    assert list(buffer.values()) == [65535 * 70_000, 70_000]


def router_with_two_reads():
    """Buffer 0 holds 4 and 0 as the sum of two reads, and the image in hand is 10 and 20."""
    router = buffers.RouterBuffers(2, 2)
    for sequence, read in enumerate([[1, 0], [3, 0]]):
        timing = Timing(sequence, 0, sequence, 1.0, sequence, 0)
        router.take(np.array(read, np.uint16), Provenance.of_scan(timing, reset=sequence))
        router.into_buffer("addto", 0)
    router.take(
        np.array([10.0, 20.0]),
        Provenance.of_scan(Timing(5, 5, 6, 8.0, 5, 0), reset=5),
        is_shared=True,
    )
    return router


@pytest.mark.parametrize(
    ("how", "values", "count"),
    [
        ("set", [10, 20], 1),
        ("pedestal", [-10, -20], 1),
        ("addto", [14, 20], 3),
        ("subtractfrom", [-6, -20], 3),
    ],
)
def test_into_a_buffer(how, values, count):
    router = router_with_two_reads()
    router.into_buffer(how, 0)
    assert (router.values(0).tolist(), router.counts()) == (values, [count, 0])


@pytest.mark.parametrize(
    ("how", "average", "image", "exposure_s"),
    [
        ("add", False, [14, 20], 10),
        ("add", True, [12, 20], 9),
        ("subtract", False, [6, 20], 8),
        ("subtract", True, [8, 20], 8),
        ("multiplyby", False, [40, 0], 8),
        ("multiplyby", True, [20, 0], 8),
    ],
)
def test_from_a_buffer_leaves_a_shared_image_alone(how, average, image, exposure_s):
    router = router_with_two_reads()
    shared = router.image
    router.from_buffer(how, 0, average)
    assert (router.image.tolist(), router.provenance.timing().exposure_s) == (image, exposure_s)
    assert shared.tolist() == [10, 20]


def test_timing_runs_from_the_first_reset_to_the_last_end():
    router = router_with_two_reads()
    router.from_buffer("add", 0, False)
    router.divide(2)
    assert (router.image.tolist(), router.provenance.timing()) == (
        [7, 10],
        Timing(0, 0, 6, 5.0, 0, 0),
    )


@pytest.mark.parametrize(("average", "expected"), [(False, [0.25, 0]), (True, [0.5, 0])])
def test_the_inverse_of_zero_is_zero_and_flagged(average, expected):
    router = router_with_two_reads()
    router.inverse(0, average)
    np.testing.assert_array_equal(router.values(0), expected)
    assert router.flags(0).tolist() == [0, 32]


def test_loading_replaces_and_flushing_empties():
    router = router_with_two_reads()
    for number in (0, 1):
        router.load(number, np.ones(2))
    router.flush(0)
    assert router.counts() == [0, 1]
    router.flush(None)
    router.take_dummy(1)
    router.from_buffer("add", 1, average=True)
    assert router.image.tolist() == [1, 1]
    router.take_dummy(0)
    assert router.image.tolist() == [0, 0]


def test_an_unknown_step_or_an_image_of_the_wrong_size_raises():
    router = router_with_two_reads()
    with pytest.raises(ValueError, match="unknown"):
        router.into_buffer("add", 0)
    with pytest.raises(ValueError, match="unknown"):
        router.from_buffer("addto", 0, False)
    router.take(np.zeros(3), Provenance())
    with pytest.raises(ValueError, match="3 pixels"):
        router.into_buffer("set", 0)
