"""What any router script makes of its reads' flags, times, noise and unit."""

import numpy as np
import pytest

from pixelyard.actors.array.pipeline.reducer import Reducer
from pixelyard.imaging.array import provenance
from pixelyard.imaging.array.corrections import DetectorCalibration
from pixelyard.protocol.array import router_scripts
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.detector import Detector
from pixelyard.protocol.array.messages import Timing
from pixelyard.protocol.array.settings import Settings

PIXELS = 64


class Bench:
    """A reducer with resets 100 s apart."""

    def __init__(self, directory, saturation=60_000.0, counts="rise", **more):
        detector = Detector("plain", PIXELS, 1, counts=counts)
        calibration = DetectorCalibration(detector, 2.0, 10.0, saturation, **more)
        self.reducer = Reducer(calibration, np.arange(PIXELS, dtype=np.int32), directory)
        self.reset_s = self.sequence = 0

    def reset(self):
        self.reset_s += 100

    def read(self, since_s, *steps, values=None):
        self.sequence += 1
        at_s = self.reset_s + since_s
        timing = Timing(self.reset_s, at_s, at_s + 0.1, since_s, self.sequence, round(at_s * 1e6))
        if values is None:
            values = np.full(PIXELS, 1000 + 10 * since_s, np.uint16)
        self.reducer.take_scan(values, timing)
        return self.run(*steps)

    def run(self, *steps):
        for step in steps:
            self.reducer.run(step)
        return self.reducer.image()

    def cds(self, seconds, *steps):
        self.reset()
        self.read(1, do.Into("set", 0))
        return self.read(1 + seconds, do.From("subtract", 0), *steps)


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


@pytest.mark.parametrize("dark_s", [2, 5, 9])
def test_a_dark_changes_neither_the_exposure_nor_its_dates(bench, dark_s):
    bench.cds(dark_s, do.Into("set", 1))
    image = bench.cds(5, do.From("subtract", 1))
    assert image.timing == Timing(200, 201, 206.1, 5, 3, 201_000_000)
    assert image.read_variances == 4


def test_nor_does_a_single_read_of_a_dark_taken_afterwards_into_the_same_buffer(bench):
    bench.reset()
    bench.read(5, do.Into("set", 1))
    bench.reset()
    bench.read(6, do.Into("subtractfrom", 1))
    timing = bench.run(do.New(0), do.From("add", 1)).timing
    assert (timing.exposure_s, timing.end_s) == (5, 105.1)


def test_nor_a_mean_sky_that_holds_the_frame_itself(bench):
    for _ in range(3):
        image = bench.cds(5, do.Into("addto", 1), do.From("subtract", 1, average=True))
        assert (image.timing.exposure_s, image.timing.reset_s) == (5, bench.reset_s)


@pytest.mark.parametrize("flat_is_in_hand", [False, True])
def test_a_flat_changes_only_the_unit(bench, flat_is_in_hand):
    bench.cds(2, do.Into("set", 1), do.Inverse(1))
    steps = [do.From("multiplyby", 1)]
    if flat_is_in_hand:
        steps = [do.Into("set", 2), do.New(0), do.From("add", 1), do.From("multiplyby", 2)]
    image = bench.cds(5, *steps)
    assert (image.timing.exposure_s, image.timing.reset_s, image.unit_power) == (5, 200, 0)


@pytest.mark.parametrize(("average", "exposure_s", "variances"), [(False, 20, 8), (True, 5, 0.5)])
def test_coadds_and_their_mean(bench, monkeypatch, average, exposure_s, variances):
    monkeypatch.setattr(provenance, "MAX_RESETS_KEPT_APART", 2)
    for _ in range(4):
        bench.cds(5, do.Into("addto", 1))
    image = bench.run(do.New(0), do.From("add", 1, average))
    assert (image.timing.exposure_s, image.read_variances) == (exposure_s, variances)


def test_multiplying_by_a_number_scales_the_exposure(bench):
    bench.run(do.New(1), do.Into("addto", 1), do.Into("addto", 1), do.Inverse(1))
    image = bench.cds(6, do.From("multiplyby", 1))
    assert (image.planes[0][0], image.timing.exposure_s, image.unit_power) == (30, 3, 1)


@pytest.mark.parametrize("mode", ["arc_s", "arc_d", "ramp"])
@pytest.mark.parametrize("level", [2000.0, 1999.5, np.full(PIXELS, 2000, np.float32)])
def test_every_mode_flags_saturation_masks_and_bad_calibrations(tmp_path, mode, level):
    random = np.random.default_rng(1)
    is_masked = np.arange(PIXELS) == 0
    from_mask = {"bad_pixels": is_masked[None], "correction_cards": ["MASKCORR"]}
    for more in ({}, from_mask):
        bench = Bench(tmp_path, level, **more)
        dark, flat = np.zeros(PIXELS), np.ones(PIXELS)
        dark[1], flat[2:6] = np.nan, [0, -1, np.nan, np.inf]
        bench.reducer.supply(router_scripts.DARK, dark)
        bench.reducer.supply(router_scripts.FLAT, flat)
        settings = Settings(mode, ndr=2 if mode == "arc_d" else 4, dark="d", flat="f")
        script = router_scripts.summed_exposure(settings, [])
        if mode == "ramp":
            script = router_scripts.ramp_exposure(settings, [4], [])
        reads = random.integers(1990, 2001, (4, PIXELS), np.uint16)
        reads[:, 0] = 1990
        numbered = enumerate(reads, 1)
        for step in do.unrolled(router_scripts.load_dark_and_flat(settings) + script):
            if step == do.New():
                second, values = next(numbered)
                bench.read(second, values=values)
            elif isinstance(step, do.SendRamp):
                image = bench.reducer.finish_ramp(step)()
            elif not isinstance(step, do.SendTo):
                image = bench.run(step)
        flags = image.planes[-1]
        assert ((flags & 1 > 0) == (reads >= 2000).any(axis=0)).all()
        assert np.flatnonzero(flags & 16).tolist() == ([0] if more else [])
        assert np.flatnonzero(flags & 32).tolist() == [1, 2, 3, 4, 5]
        assert np.isnan(image.planes[0][1:6]).all()
        assert mode != "ramp" or not (image.planes[1] == 0).any()
