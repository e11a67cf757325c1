import numpy as np
import pytest

from pixelyard.imaging.array.convert import bytes_per_pixel, converted

LARGEST = float(np.finfo(np.float32).max)


@pytest.mark.parametrize(
    ("conversion", "values", "expected", "clipped", "size"),
    [
        ("CHAR", [-1, 0, 1.6, 255, 256, np.nan], [0, 0, 2, 254, 254, 255], 3, 1),
        ("INT16", [-4e4, -32768, 2.5, np.inf], [-32768, -32768, 2, 32767], 2, 2),
        ("INT32", [2**31 - 1, 2**31], [2**31 - 1, 2**31 - 1], 1, 4),
        ("FP", [0.5, 1e39, -1e39], [0.5, LARGEST, -LARGEST], 2, 4),
        ("NONE", [0.1, 1e39], [0.1, 1e39], 0, 8),
    ],
)
def test_values_are_rounded_and_saturated_in_a_copy(conversion, values, expected, clipped, size):
    values = np.array(values, float)
    result, count, _ = converted(values, conversion)
    assert (result.tolist(), count) == (expected, clipped)
    assert not np.shares_memory(result, values)
    assert bytes_per_pixel(conversion, float) == size


@pytest.mark.parametrize("conversion", ["CHAR", "INT16", "INT32", "FP", "NONE"])
def test_nan_and_clipped_pixels_are_flagged(conversion):
    assert converted(np.array([1, np.nan, -np.inf]), conversion).quality.tolist() == [0, 4, 128]
    assert converted(np.ones(3), conversion).quality is None
