"""The array's kernels against plain NumPy."""

import numpy as np

from pixelyard.imaging.array import buffers
from pixelyard.imaging.camera import products

RANDOM = np.random.default_rng(0)


def test_the_kernels_release_the_gil():
    for kernel in (buffers.accumulate_read, buffers.accumulate, products.add_frames):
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
