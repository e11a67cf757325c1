import random

import pytest

from pixelyard.actors.camera.capture.pace import PaceCheck
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.wire.messages import Stamp


def warnings_after(seconds, fps=10, delay=lambda _: 0.01, error=lambda _: 0, step=0, **described):
    """Every kind of warning that a camera which says 10 frames/s is given."""
    check = PaceCheck(Description("toy", 16, 8, "mono8", interval_s=0.1, **described))
    arrived_s, seen = 0.0, {}
    for number in range(round(seconds * fps)):
        taken_s = number / fps
        arrived_s = max(arrived_s, taken_s + delay(taken_s))
        boot_s = 1e9 + step * (taken_s > seconds / 2)
        check.take(Stamp(number, boot_s + taken_s + error(taken_s)), arrived_s, boot_s + arrived_s)
        seen |= check.warnings
    return seen


@pytest.mark.parametrize("seed", range(10))
def test_jitter_stalls_and_a_step_of_the_clock_are_no_fault(seed):
    chance = random.Random(seed)

    def delay(time_s):
        return chance.expovariate(50) + 0.9 * (time_s % 20 < 0.05)

    assert warnings_after(300, delay=delay, step=chance.choice([-3600, 3600])) == {}


@pytest.mark.parametrize("fps", [2.5, 9, 11])
def test_another_rate(fps):
    assert warnings_after(10, fps) == {"rate": f"it delivers {fps} frames/s, not 10"}
    assert warnings_after(10, fps, triggered=True) == {}


@pytest.mark.parametrize(
    ("error", "said"),
    [(lambda _: 0.2, "after"), (lambda _: -2, "before"), (lambda s: -s / 1000, "drifted by -0.")],
)
def test_a_device_clock_that_is_wrong(error, said):
    assert said in warnings_after(200, error=error, device_clock=True)["clock"]
