import numpy as np

from pixelyard.imaging.display import caption, sample, stretched, to_grey_or_rgb


def test_an_undecoded_scan_is_wrapped_into_a_square():
    assert to_grey_or_rgb(np.arange(1, 6), {}).tolist() == [[1, 2, 3], [4, 5, 0]]


def test_levels_ignore_nan_and_the_zeros_around_a_subarray():
    assert sample(np.array([0, 0, 0, 0, 5, np.nan])).tolist() == [5]
    assert sample(np.array([np.nan])).tolist() == [0]


def test_each_stretch():
    ramp = np.arange(1001, dtype=np.uint16)
    assert stretched(ramp)[[5, 203, 995]].tolist() == [0, 51, 255]
    assert stretched(ramp[200:201], "minmax", whole=ramp) == 51
    assert stretched(ramp.astype(float))[104] == round(
        255 * np.arcsinh(30 * 99 / 994.5) / np.arcsinh(30)
    )
    assert stretched(np.array([3, 4], np.uint8)).tolist() == [3, 4]
    assert not stretched(np.ones(4)).any()


def test_captions():
    assert caption({"source": "array1", "header": {"EXPTIME": 1.5}}) == "array1 1.5 s"
    frame = {
        "format": "mono8",
        "camera": 2,
        "sequence": 7,
        "time_s": 60,
        "shutter_s": 0.01,
        "gain_db": 3,
    }
    assert caption(frame) == "camera 2 frame 7 1970-01-01 00:01:00 UTC shutter 10 ms gain 3.0 dB"
