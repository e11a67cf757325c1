"""The sequencer against the simulated clocker, which skips its waits."""

import threading

import numpy as np
import pytest

from pixelyard.actors.array.pipeline.sequencer import Sequencer
from pixelyard.drivers.controllers.cable import Cable
from pixelyard.drivers.controllers.simulated_clocker import SimClocker
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import Detector, ScanArea
from pixelyard.protocol.config.system import ArrayConfig

DETECTOR = Detector("plain", 10, 10)


@pytest.fixture
def run(clock):
    def run(*steps, first_tick=5):
        """The stamps of the scans."""
        description, stamps = ArrayDescription(DETECTOR, full_read_us=100_000), []
        clocker = SimClocker(description, None, False, Cable(), threading.Event(), first_tick)
        config = ArrayConfig(1, "sim", paced=False)
        sequencer = Sequencer(clocker, config, description, lambda new, *_: stamps.extend(new))
        for step in steps:
            sequencer.run(step)
        return stamps

    return run


def since_reset_s(stamps):
    return [stamp.exposure_s for stamp in stamps]


@pytest.mark.parametrize("first_tick", [5, 2**32 - 700_000])
def test_each_scan_is_timed_from_the_one_before_even_across_the_wrap(run, clock, first_tick):
    stamps = run(do.Reset(), do.Scan(500, 2, 200_000), do.Scan(1000), first_tick=first_tick)
    assert since_reset_s(stamps) == [0.5, 0.7, 1.7]
    assert [stamp.sequence for stamp in stamps] == [1, 2, 3]
    times_s = [stamp.time_s - clock.time() for stamp in stamps]
    assert times_s == pytest.approx([0.5, 0.7, 1.7], abs=1e-3)


def test_waits_longer_than_the_clock_can_count(run):
    stamps = run(do.Reset(), do.Scan(3 * 3600e3, 2, 2 * 3600 * 10**6))
    assert since_reset_s(stamps) == [3 * 3600, 5 * 3600]


def test_a_chained_reset_follows_the_last_read_at_once(run):
    area = do.UseArea(ScanArea(DETECTOR, ((0, 0, 10, 5),)))
    stamps = run(area, do.Reset(), do.Scan(500), do.Reset(chained=True), do.Scan(500))
    assert np.diff([stamp.clock_us for stamp in stamps]) == [50_000 + 500_000]


def test_a_reset_at_a_given_time(run, clock):
    (stamp,) = run(do.Reset(at_s=clock.time() + 2), do.Scan(500))
    assert stamp.time_s == pytest.approx(clock.time() + 2.5, abs=1e-5)


def test_a_scan_during_background_resets_is_timed_from_the_latest(run):
    assert since_reset_s(run(do.Reset(400_000), do.Scan(1000))) == [0.2]


def test_an_unknown_step_is_a_bug(run):
    with pytest.raises(TypeError, match="no step Close"):
        run(do.Close())
