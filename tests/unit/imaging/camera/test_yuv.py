import numpy as np
import pytest

from pixelyard.imaging.camera.yuv import Orientation, YuvCoding, YuvConverter


@pytest.mark.parametrize("bits", [8, 10, 12])
def test_every_code_of_an_odd_frame_is_rounded_and_clipped(bits):
    random = np.random.default_rng(bits)
    dtype = np.uint8 if bits == 8 else np.uint16
    planes = [random.integers(0, 1 << bits, s, dtype) for s in ((51, 80), (26, 40), (26, 40))]
    rgb = np.empty((51, 77, 3), dtype)
    YuvConverter(YuvCoding(0.2126, 0.0722, bits, False, 1, 1)).whole(planes, rgb)
    y, u, v = (plane / 2 ** (bits - 8) for plane in planes)
    y = (y - 16) / 219
    u, v = ((c.repeat(2, 0).repeat(2, 1)[:51] - 128) / 224 for c in (u, v))
    red, blue = y + 1.5748 * v, y + 1.8556 * u
    green = (y - 0.2126 * red - 0.0722 * blue) / 0.7152
    expected = np.dstack([red, green, blue])[:, :77].clip(0, 1) * np.iinfo(dtype).max
    assert abs(rgb - expected).max() < (0.53 if bits == 8 else 1)


@pytest.mark.parametrize("turns", range(-2, 4))
def test_quarter_turns_are_anticlockwise(turns):
    stored = np.arange(6, dtype=np.uint8).reshape(2, 3)
    assert (Orientation.of_quarter_turns(turns).shown(stored) == np.rot90(stored, turns)).all()
