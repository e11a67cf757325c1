"""Products, colour and auto-exposure against plain NumPy."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pixelyard.drivers.cameras.surf import SurfCamera
from pixelyard.imaging.camera.colour import Sampler, picture, unpacked
from pixelyard.imaging.camera.exposure import AutoExposure, Metering, offset_test
from pixelyard.imaging.camera.products import ProductSums
from pixelyard.protocol.camera.description import BAYER_ORDERS, Description
from pixelyard.protocol.config import CameraConfig
from support.cameras import clip, demosaic, formulas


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


@pytest.mark.parametrize("order", BAYER_ORDERS)
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_demosaicing_and_debayered_stacks_reach_the_edges(order, dtype):
    mosaic = clip(1, 11, 14, dtype)[0]
    description = Description("", 14, 11, f"mono{8 * mosaic.itemsize}", order)
    expected = demosaic(mosaic, order)
    assert abs(picture(mosaic, description) - expected).max() <= 0.5
    every = np.array([(u, v) for v in range(1, 12) for u in range(1, 15)], np.uint16)
    luma = (expected @ [66, 129, 25] / 220).ravel()
    assert abs(Sampler(every, description, True)(mosaic) - luma).max() < 1
    assert (Sampler(every, description, False)(mosaic) == mosaic.ravel()).all()


def test_yuv_is_full_range_bt601():
    u, y, v = 90, 120, 170
    rgb = [y + 1.402 * (v - 128), y - 0.344 * (u - 128) - 0.714 * (v - 128), y + 1.772 * (u - 128)]
    for name, row in (("yuv422", [[u, y], [v, y]]), ("yuv444", [[u, y, v]] * 2)):
        description, frame = Description("", 2, 1, name), np.array([row], np.uint8)
        assert abs(unpacked(frame, description) - np.array(rgb)).max() <= 1
        assert Sampler(np.array([[2, 1]], np.uint16), description, True)(frame) == [y]


def test_the_offset_test_finds_a_shifted_frame():
    ramp = np.tile(np.arange(100, dtype=np.uint8), (10, 1))
    assert offset_test(ramp)[0] == 20
    assert offset_test(np.roll(ramp, 40, axis=1)) == (980, 41)


class Loop:
    """Auto-exposure driving the simulated camera, with no threads."""

    def __init__(self, pixel_format="mono8", **metering):
        config = CameraConfig(1, "sim", width=96, height=64, paced=False, format=pixel_format)
        self.camera = SurfCamera(config)
        self.auto = AutoExposure(Metering(80, 120, 7, **metering), self.camera.open())
        self.camera.start()

    def run(self, light, frames):
        """Each frame's level, shutter and gain."""
        self.camera.set_feature("light", light)
        seen = []
        for _ in range(frames):
            stamp, pixels = self.camera.get_frame(0)
            seen.append(
                (pixels.mean() / 256 ** (pixels.itemsize - 1), stamp.exposure_s, stamp.gain_db)
            )
            for name, value in zip(
                ("shutter", "gain"), self.auto.step(pixels, stamp) or (), strict=False
            ):
                self.camera.set_feature(name, value)
        return np.array(seen).T


@pytest.mark.parametrize("pixel_format", ["mono8", "mono16", "rgb8"])
def test_it_settles_within_15_frames_of_a_100_fold_change_and_stays(pixel_format):
    loop = Loop(pixel_format)
    for light in (1, 0.01, 1, 100, 1):
        level, shutter, gain = loop.run(light, 60)[:, 14:]
        assert ((level > 78) & (level < 122)).all()
        assert len(set(shutter)) == len(set(gain)) == 1
        assert (gain[0] > 0) == (light == 0.01) == (shutter[0] == 0.1)


def test_limits_hold_off_and_a_black_frame():
    loop = Loop(int_limit_s=0.02, max_gain_db=6.0, holdoff=5)
    resolve_and_check = loop.run(1, 20)[1, -1]
    loop.run(0, 1)
    assert set(loop.run(1, 10)[1]) == {resolve_and_check}
    _, shutter, gain = loop.run(0.0001, 40)
    assert (shutter.max(), gain.max()) == (0.02, 6)
    _, shutter, gain = loop.run(100, 40)
    steady = [len(list(run)) for _, run in itertools.groupby(zip(shutter, gain, strict=True))]
    assert len(steady) > 3
    assert min(steady[1:]) > 5
    assert not gain[shutter < 0.02].any()
