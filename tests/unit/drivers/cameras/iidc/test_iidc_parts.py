import numpy as np
import pytest

from pixelyard.drivers.cameras.iidc.samples import WideSamples
from pixelyard.drivers.cameras.iidc.trigger import TriggerTimes


@pytest.mark.parametrize(
    ("order", "depth", "shift"),
    [
        (">u2", 12, 4),
        (">u2", 12, 0),
        (">u2", 10, 6),
        (">u2", 14, 0),
        (">u2", 16, 0),
        ("<u2", 12, 4),
        ("<u2", 10, 6),
        ("<u2", 16, 0),
    ],
)
@pytest.mark.parametrize("level", [0.03, 0.7])
def test_samples_end_in_the_high_bits(order, depth, shift, level):
    measured = np.random.default_rng(0).normal(level, 0.002, (40, 60)) * 2**depth
    measured = (measured * np.linspace(0.5, 1, 40)[:, None]).astype(np.uint16)
    sent = (measured << shift).astype(order).view("<u2")
    pixels = WideSamples(depth, may_be_swapped=True).in_high_bits(sent)
    assert (pixels == measured << (16 - depth)).all()


def test_each_trigger_time_is_taken_once_and_never_late():
    times = TriggerTimes(0.5)
    asked_s = [100.01, 100.4, 100.501, 100.502, 101.2, 101.51, 50.0]
    assert [at_s for at_s in asked_s if times.take_due(at_s)] == [100.501, 101.51, 50.0]
    assert times.wait_s(50.1) == pytest.approx(0.4)
