"""The router's scripts, run on made-up reads, against NumPy."""

import numpy as np
import pytest

from pixelyard.actors.array.pipeline.reducer import Reducer
from pixelyard.imaging.array.corrections import DetectorCalibration
from pixelyard.protocol.array import router_scripts
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.detector import Detector
from pixelyard.protocol.array.messages import Timing
from pixelyard.protocol.array.settings import Settings

RATE, DARK, FLAT = np.array([[100.0, 200, 300], [10, 20, 30], [12, 24, 38]])
READS = [(1000 + RATE * second).astype(np.uint16) for second in range(1, 5)]


@pytest.fixture
def reducer(tmp_path):
    calibration = DetectorCalibration(Detector("plain", 3, 1), 2.0, 10.0, 60_000.0)
    return Reducer(calibration, np.arange(3, dtype=np.int32), tmp_path)


def result(reducer, settings, script):
    reducer.supply(router_scripts.DARK, DARK.copy())
    reducer.supply(router_scripts.FLAT, FLAT.copy())
    reads = enumerate(READS, 1)
    for step in do.unrolled(router_scripts.load_dark_and_flat(settings) + script):
        if step == do.New():
            second, read = next(reads)
            reducer.take_scan(read, Timing(0, second, second, second, second, 0))
        elif isinstance(step, do.SendTo):
            return reducer.image()
        elif isinstance(step, do.SendRamp):
            return reducer.finish_ramp(step)()
        else:
            reducer.run(step)
    raise AssertionError("the script sent nothing")


def ramp(reducer, **files):
    settings = Settings(mode="ramp", ndr=4, **files)
    return result(reducer, settings, router_scripts.ramp_exposure(settings, [4], ["ff"]))


def test_a_ramp_loses_its_dark_and_is_divided_by_its_flat(reducer):
    plain = ramp(reducer)
    np.testing.assert_allclose(plain.planes[0], RATE, rtol=1e-6)
    assert plain.timing.exposure_s == 3
    np.testing.assert_allclose(ramp(reducer, dark="d").planes[0], RATE - DARK, rtol=1e-6)
    slope, variance, _ = ramp(reducer, dark="d", flat="f").planes
    np.testing.assert_allclose(slope, (RATE - DARK) / FLAT, rtol=1e-6)
    np.testing.assert_allclose(variance, plain.planes[1] / FLAT**2, rtol=1e-6)


def test_so_does_a_fowler_image(reducer):
    settings = Settings(mode="arc_d", ndr=2, dark="d", flat="f")
    image = result(reducer, settings, router_scripts.summed_exposure(settings, ["ff"]))
    np.testing.assert_allclose(image.planes[0], (2 * RATE - DARK) / FLAT)
    assert image.timing.exposure_s == 2


def test_an_unknown_step_is_a_bug(reducer):
    with pytest.raises(TypeError, match="no step Sync"):
        reducer.run(do.Sync())
