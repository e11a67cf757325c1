"""Plans against hand-worked read times. Unless a test says otherwise, a read takes 10 ms."""

import pytest

from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.plan import Plan
from pixelyard.protocol.array.settings import Settings
from pixelyard.protocol.errors import CommandError


def plan(targets=("ff",), read_us=10_000, together_at=None, **settings):
    cards = [Card("BUNIT", "ADU/s")]
    return Plan(Settings(**settings), read_us, dict.fromkeys(targets, "x"), cards, together_at)


def steps_of(parts, stage, kind=object):
    steps = [step for part in parts for step in do.unrolled(part.scripts[stage])]
    return [step for step in steps if isinstance(step, kind)]


def read_times_ms(parts):
    """For each reset, when each of its reads starts."""
    cycles = []
    for step in steps_of(parts, "clocker"):
        if isinstance(step, do.Reset):
            cycles.append([])
            last_ms = 0
        else:
            cycles[-1] += [last_ms + step.time + n * step.delay / 1e3 for n in range(step.count)]
            last_ms = cycles[-1][-1]
    return cycles


@pytest.mark.parametrize(
    ("mode", "discard", "times_ms"),
    [
        ("arc_s", 0, [100, 110, 120]),
        ("arc_s", 2, [0, 10, 100, 110, 120]),
        ("stream", 2, [0, 10, 100, 110, 120]),
        ("arc_d", 0, [5, 15, 25, 105, 115, 125]),
        ("arc_d", 1, [5, 15, 25, 35, 115, 125, 135]),
        ("ramp", 0, [5, 55, 105]),
        ("ramp", 1, [5, 55, 105, 155]),
    ],
)
def test_when_each_mode_reads(mode, discard, times_ms):
    go = plan(mode=mode, discard=discard, ndr=3, rtime=5, integrate=100, coadds=2, exposures=3)
    parts = list(go.parts())
    assert read_times_ms(parts) == [times_ms] * 6
    assert go.cycle_s == pytest.approx((times_ms[-1] + 10) / 1e3)
    assert sum(part.duration_s for part in parts) == pytest.approx(6 * go.cycle_s)
    assert go.total_reads == sum(part.reads for part in parts) == 6 * (len(times_ms) - discard)
    assert go.raw_reads_per_exposure == 2 * len(times_ms)
    assert steps_of(parts, "router").count(do.New()) == 6 * len(times_ms)


@pytest.mark.parametrize(("mode", "least_ms"), [("arc_d", 40), ("ramp", 30), ("arc_s", 20)])
def test_the_shortest_integration(mode, least_ms):
    plan(mode=mode, ndr=4, discard=2, integrate=least_ms).check()
    with pytest.raises(CommandError, match=f"the minimum is {least_ms} ms"):
        plan(mode=mode, ndr=4, discard=2, integrate=least_ms - 0.001).check()


@pytest.mark.parametrize(
    ("wrong", "mended", "why"),
    [
        ({"mode": "ramp"}, {"ndr": 2}, "needs -ndr 2"),
        ({"mode": "ramp", "ndr": 2, "coadds": 500_001}, {"coadds": 500_000}, "past the limit"),
        ({"buffers": 2}, {"coadds": 2}, "that many -coadds"),
        ({"mode": "stream", "buffers": 2, "coadds": 2}, {"buffers": 1}, "one buffer"),
        ({"keepraw": True, "targets": ["ql"]}, {"targets": ["ff"]}, "needs a fitsfile"),
        ({"targets": ["dhs"]}, {"sequence": "a"}, "needs a -sequence"),
        ({"targets": ["dhs"], "sequence": "a", "mode": "stream"}, {"mode": "arc_s"}, "no cubes"),
    ],
)
def test_contradictions(wrong, mended, why):
    with pytest.raises(CommandError, match=why):
        plan(**wrong).check()
    plan(**wrong | mended).check()


def test_each_buffer_is_delivered_with_its_own_cards():
    outs = steps_of(plan(coadds=3, buffers=2, exposures=2).parts(), "ff", do.Out)
    values = [[card.value for card in out.cards[1:]] for out in outs]
    assert values == [[2, 1, 1, "A"], [1, 1, 2, "B"], [2, 2, 1, "A"], [1, 2, 2, "B"]]


def test_arrays_that_go_together_start_each_exposure_at_a_set_time():
    go = plan(together_at=100.0, integrate=990, coadds=2, exposures=2)
    resets = steps_of(go.parts(), "clocker", do.Reset)
    assert [reset.at_s for reset in resets] == [100, None, pytest.approx(102.05), None]
    assert [reset.chained for reset in resets] == [False, True, False, True]


def test_raw_reads_go_unconverted_to_a_cube_beside_the_result():
    steps = steps_of(plan(keepraw=True, discard=1).parts(), "ff")
    assert steps[:2] == [do.Open("x", prefix=True), do.BeginCube([])]
    assert steps.count(do.Append("NONE")) == 3
    assert steps[-3:] == [do.Close(), do.Drop(), do.OutCube(beside=True)]


@pytest.mark.parametrize(
    ("mode", "decode", "is_decoded"),
    [
        ("arc_d", "auto", True),
        ("arc_d", "off", False),
        ("stream", "auto", False),
        ("stream", "on", True),
    ],
)
def test_decoding_of_subarrays(mode, decode, is_decoded):
    parts = list(plan(["ff", "ql"], mode=mode, decode=decode, subarray=[(0, 0, 8, 16)]).parts())
    assert bool(steps_of(parts, "ff", do.Decode)) == is_decoded
    assert steps_of(parts, "ql", do.Decode)


@pytest.mark.parametrize(
    ("read_us", "ndr", "coadds", "reads"),
    [
        (10_000, 45, 1, [20, 20, 5]),
        (10_000, 3, 8, [18, 6]),
        (10, 2001, 1, [2000, 1]),
        (10**6, 2, 1, [1, 1]),
    ],
)
def test_a_stream_is_cut_into_parts_with_no_gap(read_us, ndr, coadds, reads):
    parts = list(
        plan(["ff", "ql"], read_us, mode="stream", integrate=0, ndr=ndr, coadds=coadds).parts()
    )
    assert [part.reads for part in parts] == reads
    assert [part.duration_s for part in parts] == [count * read_us / 1e6 for count in reads]
    assert read_times_ms(parts) == [pytest.approx([n * read_us / 1e3 for n in range(ndr)])] * coadds
    assert [reset.chained for reset in steps_of(parts, "clocker", do.Reset)][1:] == [True] * (
        coadds - 1
    )
    sent = steps_of(parts, "router", do.SendTo)
    assert sent.count(do.SendTo(["ff"])) == len(steps_of(parts, "ff", do.Append)) == sum(reads)
    assert sent.count(do.SendTo(["ql"])) == len(steps_of(parts, "ql", do.Out)) == len(parts)


def test_only_a_stream_opens_and_closes_cubes():
    assert set(plan().opening().scripts) == set(plan().closing().scripts) == {"clocker", "router"}
    go = plan(["fs"], mode="stream")
    assert go.opening().scripts["fs"] == [do.Open("x"), do.BeginCube(go.cards)]
    assert go.closing().scripts["fs"] == [do.Drop(), do.OutCube(), do.Close()]
