"""Auto-exposure: hand-worked steps, and a loop with the simulated camera."""

import itertools

import numpy as np
import pytest

from pixelyard.drivers.cameras.simulated.surf import SurfCamera
from pixelyard.imaging.camera.exposure import (
    AutoExposure,
    Metering,
    block_average,
    metered,
    offset_test,
)
from pixelyard.protocol.camera.description import Description, Feature
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.wire.messages import Stamp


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
    steady_shutter = loop.run(1, 20)[1, -1]
    loop.run(0, 1)
    assert set(loop.run(1, 10)[1]) == {steady_shutter}
    _, shutter, gain = loop.run(0.0001, 40)
    assert (shutter.max(), gain.max()) == (0.02, 6)
    _, shutter, gain = loop.run(100, 40)
    steady = [len(list(run)) for _, run in itertools.groupby(zip(shutter, gain, strict=True))]
    assert len(steady) > 3
    assert min(steady[1:]) > 5
    assert not gain[shutter < 0.02].any()


FEATURES = {"shutter": Feature(0.001, 1.0, 0.01), "gain": Feature(-5.0, 30.0, 0.0)}
# Top, bottom, left and right in a frame of 200 by 120, from the help for AESpot.
SPOTS = {
    0: (0, 120, 0, 200),
    1: (20, 100, 60, 140),
    2: (60, 120, 0, 100),
    3: (60, 120, 100, 200),
    4: (40, 120, 60, 140),
    5: (0, 60, 0, 100),
    6: (0, 60, 100, 200),
}


def auto_exposure(low=80, high=120, pixel_format="mono8", **metering):
    description = Description("", 200, 120, pixel_format, features=FEATURES)
    return AutoExposure(Metering(low, high, **metering), description)


def step(auto, level, shutter_s=0.01, gain_db=0.0, dtype=np.uint8):
    return auto.step(np.full((120, 200), level, dtype), Stamp(0, 0.0, shutter_s, gain_db))


@pytest.mark.parametrize("spot", SPOTS)
def test_each_spot_meters_its_own_region_to_the_edges(spot):
    where = metered(Metering(spot=spot), Description("", 200, 120, "mono8"))
    y, x = np.divmod(np.arange(120 * 200)[where], 200)
    assert (y.min(), y.max() + 1, x.min(), x.max() + 1) == SPOTS[spot]


@pytest.mark.parametrize("spot", SPOTS)
def test_only_the_spot_sets_the_exposure(spot):
    top, bottom, left, right = SPOTS[spot]
    frame = np.full((120, 200), 250, np.uint8)
    frame[top:bottom, left:right] = 50
    assert auto_exposure(spot=spot).step(frame, Stamp(0, 0.0, 0.01, 0.0)) == (0.02, 0)


@pytest.mark.parametrize("spot", [0, 3])
@pytest.mark.parametrize(("pixel_format", "samples"), [("yuv422", 2), ("yuv444", 3)])
def test_yuv_is_metered_on_y(pixel_format, samples, spot):
    where = metered(Metering(spot=spot, skip=3), Description("", 8, 4, pixel_format))
    assert set(np.arange(32 * samples)[where] % samples) == {1}


def test_offsets_are_bytes_and_stay_in_the_frame():
    where = metered(Metering(offsets=[0, 6, 999]), Description("", 8, 4, "mono16"))
    assert where.tolist() == [0, 3, 31]


@pytest.mark.parametrize(
    ("level", "taken", "expected"),
    [
        (80, (0.01, 0), None),
        (120, (0.01, 0), None),
        (25, (0.05, 0), (0.1, 6.0206)),  # twice by the shutter, to its limit, and twice by gain
        (1, (0.001, 0), (0.016, 0)),  # at most 16 times in one step
        (25, (0.1, 23), None),  # nothing is left to raise
        (50, (0.5, 0), (0.5, 6.0206)),  # a shutter past the limit is left there
        (200, (0.1, 10), (0.1, 3.9794)),
        (200, (0.1, 3), (0.070627, 0)),
        (255, (0.08, 0), (0.01, 0)),  # clipped
        (200, (0.0015, 0), (0.001, 0)),
    ],
)
def test_one_step(level, taken, expected):
    assert step(auto_exposure(), level, *taken) == (expected and pytest.approx(expected, rel=1e-4))


@pytest.mark.parametrize("limits", [(145, 255), (51_100, 51_300)])
def test_limits_for_16_bits_are_on_either_scale(limits):
    assert step(auto_exposure(*limits, "mono16"), 25_600, dtype=np.uint16) == (0.02, 0)


def test_a_change_is_asked_for_again_after_four_frames_without_it():
    auto = auto_exposure()
    assert [bool(step(auto, 50)) for _ in range(6)] == [True, False, False, False, False, True]


def test_the_block_average_leaves_out_the_first_100_samples():
    assert block_average(np.arange(103)) == 101


def test_spot_7_is_the_central_200_by_200():
    where = metered(Metering(spot=7), Description("", 640, 480, "mono8"))
    y, x = np.divmod(where, 640)
    assert (y.min(), y.max() + 1, x.min(), x.max() + 1) == (140, 340, 220, 420)
