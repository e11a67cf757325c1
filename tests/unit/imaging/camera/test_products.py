"""The products against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pixelyard.imaging.camera import product_stage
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


def assert_exact(sums, frames):
    """The sums to the last bit, and the running dark as float32 arithmetic gives it."""
    flat, state = frames.reshape(len(frames), -1), sums.state()
    wide = flat.astype(np.uint64)
    for name, expected in (("total", wide.sum(0)), ("squares", (wide * wide).sum(0))):
        assert (state[name] + state.get(f"carried_{name}", 0) == expected).all(), name
    running = np.full(flat.shape[1], (np.iinfo(frames.dtype).max + 1) / 2, np.float32)
    for frame in flat:
        running = np.minimum(running, (3 * running + frame) / 4)
    assert (np.maximum(state["rundark"], 1) == np.maximum(running, 1)).all()
    assert (state["bright"] == flat.max(0)).all()
    assert (state["dark"] == flat.min(0)).all()
    assert sums.count == len(frames)


def extreme_frames(count, shape, dtype, seed):
    """Noise, with a third of the samples black or at full scale."""
    top = np.iinfo(dtype).max
    noise = np.random.default_rng(seed).integers(-top // 4, top * 5 // 4, (count, *shape))
    return noise.clip(0, top).astype(dtype)


@given(
    st.lists(st.integers(1, 40), min_size=1, max_size=3),
    st.sampled_from([(1, 1), (5, 13), (32, 32), (31, 47, 3)]),
    st.sampled_from([np.uint8, np.uint16]),
    st.booleans(),
)
def test_single_frames_are_exact_across_checkpoints(runs, shape, dtype, resumes):
    frames = extreme_frames(sum(runs), shape, dtype, seed=runs)
    sums = ProductSums.starting_with(frames[0])
    for run in np.split(frames, np.cumsum(runs)[:-1]):
        for frame in run:
            sums.add(frame)
        assert_exact(sums, frames[: sums.count])
        if resumes:
            sums = ProductSums({k: v.copy() for k, v in sums.state().items()}, sums.count)


def in_thirds(job, size):
    for part in range(3):
        job(size * part // 3, size * (part + 1) // 3)


@given(
    st.lists(st.integers(0, 29), min_size=1, max_size=9) | st.just(list(range(2, 30, 3))),
    st.sampled_from([(1, 1), (5, 13), (31, 47, 3)]),
    st.sampled_from([np.uint8, np.uint16]),
)
def test_sums_are_the_same_to_the_last_bit_without_numba(chosen, shape, dtype):
    frames = extreme_frames(30, shape, dtype, seed=chosen)
    states = []
    for compiled in (True, False):
        sums = ProductSums.starting_with(frames[chosen[0]])
        sums.add_many(frames.ravel(), np.array(chosen) * frames[0].size, in_thirds, compiled)
        assert_exact(sums, frames[chosen])
        states.append({name: array.tobytes() for name, array in sums.state().items()})
    assert states[0] == states[1]


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_one_run_at_full_scale_is_exact_across_carries(dtype, compiled):
    count, top = 70001, np.iinfo(dtype).max
    frames = np.full((count, 3), top, dtype)
    frames[::2, 1] = top - 1
    frames[::3, 2] = 0
    sums = ProductSums.starting_with(frames[0], rundark=False)
    sums.add_many(frames.ravel(), np.arange(count) * 3, compiled=compiled)
    state, wide = sums.state(), frames.astype(np.uint64)
    assert (state["total"] + state["carried_total"] == wide.sum(0)).all()
    assert (state["squares"] + state["carried_squares"] == (wide * wide).sum(0)).all()
    spread = frames.std(axis=0)
    assert (sums.product("var")[0] == np.floor(spread / spread.max() * top)).all()


def test_a_frame_of_several_tiles_is_exact_without_numba():
    frames = extreme_frames(3, (401, 433), np.uint8, seed=0)
    sums = ProductSums.starting_with(frames[0])
    sums.add_many(frames.ravel(), np.arange(3) * frames[0].size, compiled=False)
    assert_exact(sums, frames)


@pytest.mark.parametrize(("room_frames", "bands"), [(0, 1), (1, 2), (2, 4), (6, 12), (99, 16)])
def test_large_frames_are_exact_in_a_stage_of_any_size(monkeypatch, room_frames, bands):
    frames = extreme_frames(bands + 2, (733, 751), np.uint8, seed=bands)
    monkeypatch.setattr(product_stage, "_MAX_STAGED_BYTES", room_frames * frames[0].nbytes)
    stage = product_stage.Stage(frames[0])
    assert stage.bands == bands
    assert stage.data.nbytes < max(room_frames, 1) * frames[0].nbytes * 1.001
    sums = ProductSums.starting_with(frames[0])
    for frame in frames:
        sums.add(frame)
    assert_exact(sums, frames)


def test_a_black_pixel_never_makes_the_running_dark_denormal():
    black = np.zeros(3, np.uint8)
    sums = ProductSums.starting_with(black)
    sums.add_many(black, np.zeros(1001, np.int64))
    assert (sums.state()["rundark"] >= np.finfo(np.float32).smallest_normal).all()
    assert not sums.product("rundark")[0].any()


@pytest.mark.parametrize("other", [np.zeros(3, np.uint8), np.zeros(4, np.uint16)])
def test_a_frame_of_another_size_or_depth_is_refused(other):
    with pytest.raises(ValueError, match="not like the first"):
        ProductSums.starting_with(np.zeros(4, np.uint8)).add(other)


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
