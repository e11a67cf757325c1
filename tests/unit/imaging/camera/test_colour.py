"""Colour against plain NumPy."""

import numpy as np
import pytest

from pixelyard.imaging.camera.colour import Sampler, on_full_sensor, picture, unpacked
from pixelyard.protocol.camera.description import BAYER_ORDERS, Description
from support.cameras import clip, demosaic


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


def test_rgb_intensity_is_luma_and_stray_pixels_go_to_the_edge():
    frame = np.array([[[220, 0, 0], [0, 220, 0], [0, 0, 220]]], np.uint8)
    pixels = np.array([[0, 0], [2, 1], [9, 9]], np.uint16)
    assert Sampler(pixels, Description("", 3, 1, "rgb8"), False)(frame).tolist() == [66, 129, 25]


def test_a_window_goes_in_its_place_on_the_sensor():
    window = Description("", 2, 1, "mono8", left=1, top=2, full_width=4, full_height=3)
    full = on_full_sensor(np.array([[7, 8]], np.uint8), window)
    assert full.tolist() == [[0, 0, 0, 0], [0, 0, 0, 0], [0, 7, 8, 0]]
