"""Readout orders and subarrays, for every kind of detector."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pixelyard.imaging.array.patterns import area_of, pattern_for
from pixelyard.imaging.array.readout import (
    checked_map,
    decoded,
    output_numbers,
    pixels_in,
    readout_map,
)
from pixelyard.protocol.array.detector import ALADDIN3, H2RG, Detector, ScanArea
from pixelyard.protocol.errors import CommandError
from support.arrays import scanned


@st.composite
def boxes(draw, detector):
    width = draw(st.integers(detector.min_subarray[0], detector.width))
    height = draw(st.integers(detector.min_subarray[1], detector.height))
    x = draw(st.integers(0, detector.width - width))
    return x, draw(st.integers(0, detector.height - height)), width, height


@pytest.mark.parametrize(
    ("order", "outputs", "expected"),
    [
        ("interleaved", 2, [0, 1, 2, 3, 4, 5, 6, 7]),
        ("stripes", 2, [0, 2, 1, 3, 4, 6, 5, 7]),
        ("alternating", 2, [0, 3, 1, 2, 4, 7, 5, 6]),
        ("quadrants", 4, [0, 3, 4, 7, 1, 2, 5, 6]),
    ],
)
def test_each_order_on_a_tiny_array(order, outputs, expected):
    assert list(readout_map(ScanArea(Detector("plain", 4, 2, outputs, order)))) == expected


def test_each_output_of_an_h2rg_reads_64_columns():
    assert (output_numbers(H2RG) == np.arange(2048) // 64).all()


@given(st.lists(boxes(ALADDIN3), min_size=1, max_size=4))
def test_an_aladdin_reads_each_mirrored_pixel_once(chosen):
    area = ScanArea(ALADDIN3, tuple(chosen))
    order, mask = readout_map(area), scanned(chosen)
    assert order.size == pixels_in(area) == mask.sum()
    assert (decoded(np.ones(order.size, bool), order, ALADDIN3.shape) == mask).all()
    assert (readout_map(area_of(pattern_for(area), ALADDIN3)) == order).all()


SMALL = Detector("plain", 24, 10, outputs=4, order="alternating")


@given(st.lists(boxes(SMALL), min_size=1, max_size=4))
def test_other_detectors_read_just_the_boxes(chosen):
    image = np.arange(1, 241).reshape(10, 24)
    expected = np.zeros_like(image)
    for x, y, width, height in chosen:
        expected[y : y + height, x : x + width] = image[y : y + height, x : x + width]
    order = readout_map(ScanArea(SMALL, tuple(chosen)))
    assert order.size == np.count_nonzero(expected)
    assert (decoded(image.ravel()[order], order, SMALL.shape) == expected).all()


@pytest.mark.parametrize(
    "wrong", [[0, 1, 2], [0, 1, 2, 4], [-1, 1, 2, 3], [0.5, 1, 2, 3], [0, 1, 1, 3]]
)
def test_a_users_map_gives_each_pixel_a_place_of_its_own(wrong):
    area = ScanArea(Detector("plain", 2, 2))
    assert checked_map(np.array([3.0, 2, 1, 0]), area).tolist() == [3, 2, 1, 0]
    with pytest.raises(CommandError):
        checked_map(np.array(wrong), area)
