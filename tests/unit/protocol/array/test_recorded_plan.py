import pytest

from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.recorded_plan import Sampling, plan_recording
from pixelyard.protocol.array.settings import Settings
from pixelyard.protocol.errors import CommandError


@pytest.mark.parametrize(
    ("mode", "sampling", "lengths", "ndr", "used", "starts"),
    [
        ("arc_d", Sampling(), (4,), 2, [0, 1, 2, 3], [0]),
        ("arc_d", Sampling(ndr=1, coadds=2, discard=1), (10,), 1, [0, 1, 4, 5, 6, 9], [0, 5]),
        ("arc_s", Sampling(coadds=2, buffers=2), (2,), 1, [0, 1], [0, 1]),
        ("arc_s", Sampling(ndr=2), (2,), 2, [0, 1], [0]),
        ("ramp", Sampling(), (2, 1), 2, [0, 1, 2], [0, 2]),
        ("stream", Sampling(discard=1), (3, 2), 2, [0, 1, 2, 3, 4], [0, 3]),
    ],
)
def test_the_script_takes_just_the_reads_that_are_used(mode, sampling, lengths, ndr, used, starts):
    plan = plan_recording(Settings(mode), sampling, lengths, len(lengths) > 1)
    assert (plan.settings.ndr, plan.used, plan.ramp_starts) == (ndr, used, starts)
    assert list(do.unrolled(plan.script)).count(do.New()) == len(used)


@pytest.mark.parametrize(
    ("mode", "sampling", "lengths", "why"),
    [
        ("ramp", Sampling(discard=2), (3,), "there are 1 after --discard 2"),
        ("arc_s", Sampling(), (3, 2), "last co-add has 2"),
        ("arc_s", Sampling(coadds=3), (2, 2), "shows 2 resets"),
        ("arc_s", Sampling(coadds=3), (4,), "do not divide into 3"),
        ("arc_s", Sampling(ndr=1), (2, 2), "uses all 2"),
        ("arc_s", Sampling(buffers=2), (2,), "cannot fill"),
        ("ramp", Sampling(buffers=2), (2, 2), "cannot fill"),
        ("ramp", Sampling(), (1_000_001,), "limit"),
        ("arc_d", Sampling(), (3,), "give --ndr"),
        ("arc_d", Sampling(ndr=2), (3,), "needs 4 reads"),
        ("arc_d", Sampling(ndr=1), (4,), "how many resets"),
    ],
)
def test_refusals(mode, sampling, lengths, why):
    with pytest.raises(CommandError, match=why):
        plan_recording(Settings(mode), sampling, lengths, len(lengths) > 1)
