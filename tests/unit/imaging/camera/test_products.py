"""The products against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pixelyard.imaging.camera.products import ProductSums
from support.cameras import clip, formulas


@given(st.lists(st.integers(1, 11), min_size=1, max_size=4), st.sampled_from([np.uint8, np.uint16]))
def test_products_however_the_frames_are_batched(batches, dtype):
    frames = clip(sum(batches), 9, 250, dtype, seed=len(batches))
    sums = ProductSums.starting_with(frames[0])
    for batch in np.split(frames, np.cumsum(batches)[:-1]):
        if len(batch) % 2:
            sums.add_many(batch.ravel(), np.arange(len(batch)) * batch[0].size)
        else:
            list(map(sums.add, batch))
    for kind, expected in formulas(frames).items():
        error = abs(sums.product(kind)[0].astype(int) - expected.astype(int)).max()
        assert error <= (kind in ("var", "rundark")), kind


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_long_still_scene_neither_overflows_nor_varies(dtype):
    top = np.iinfo(dtype).max
    frame = np.array([[top, top - 1, 0, 77]], dtype)
    sums = ProductSums.starting_with(frame)
    for _ in range(70):
        sums.add_many(frame.ravel(), np.zeros(1001, np.int64))
        sums.add(frame)
    assert (sums.product("timex")[0] == frame).all()
    assert not sums.product("var")[0].any()


def test_a_hand_worked_pair_of_frames():
    frames = np.array([[[10, 200]], [[31, 200]]], np.uint8)
    sums = ProductSums.starting_with(frames[0])
    for frame in frames:
        sums.add(frame)
    assert sums.product("timex")[0].tolist() == [[20, 200]]
    assert sums.product("rundark")[0].tolist() == [[81, 128]]  # 128, 98.5, 81.6
    spread, scale = sums.product("var")
    assert (spread.tolist(), scale) == ([[255, 0]], 255 / 10.5)


@pytest.mark.parametrize(("dtype", "start"), [(np.uint16, 0), (np.uint8, -1), (np.uint8, 5)])
def test_frames_that_are_not_within_the_data_are_refused(dtype, start):
    sums = ProductSums.starting_with(np.zeros(4, np.uint8))
    with pytest.raises(ValueError, match="not like the first"):
        sums.add_many(np.zeros(8, dtype), np.array([start]))


def test_the_sums_behind_the_products_are_not_products():
    with pytest.raises(ValueError, match="unknown product"):
        ProductSums.starting_with(np.zeros(4, np.uint8)).product("total")
