"""The times of a pattern's reads, by stamps or by the plan."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pixelyard.drivers.controllers.host_timed import ReadDelays
from pixelyard.drivers.controllers.pattern_run import PatternRun
from pixelyard.drivers.controllers.timed import ScanError
from pixelyard.protocol.array.pattern import Pattern

PATTERN = Pattern(1, 2, 2, 1.0, 10.0, 1.0)


@given(st.integers(1, 9), st.floats(0, 100), st.floats(0, 100), st.floats(0.001, 11))
def test_whole_frames_are_never_shorter_and_never_a_frame_longer(frames, first_s, group_s, frame_s):
    real = Pattern(1, 3, frames, first_s, group_s, 0).in_whole_frames(frame_s)
    assert -2e-4 * frame_s < real.first_s - first_s <= frame_s
    assert -2e-4 * frame_s < real.group_s - max(group_s, frames * frame_s) <= frame_s
    assert real.in_whole_frames(frame_s) == real
    assert real.frame_of(frames) - real.frame_of(frames - 1) == real.drops + 1


def test_the_hosts_clock_never_times_a_read():
    stamped, plain = (PatternRun(PATTERN, 100, is_whole=False) for _ in range(2))
    arrivals = list(zip((500.0, 501.0, 510.1, 511.1), (103.5, 104.9, 113.2, 114.4), strict=True))
    times = [stamped.take(n, stamp, False, now) for n, (stamp, now) in enumerate(arrivals)]
    assert times == pytest.approx([1, 2, 11.1, 12.1])
    assert [plain.take(n, None, False, now) for n, (_, now) in enumerate(arrivals)] == [
        1,
        2,
        11,
        12,
    ]
    assert (stamped.reset_s, stamped.warning, plain.warning) == (101.5, "", "")


@pytest.mark.parametrize(
    ("number", "stamp_s", "cause"),
    [(2, 9, "read 2 of 4 was lost"), (0, 9, "surplus"), (4, 9, "surplus"), (1, 5, "not after")],
)
def test_a_read_out_of_turn_is_an_error(number, stamp_s, cause):
    run = PatternRun(PATTERN, 0, is_whole=False)
    run.take(0, 5.0, False, 3)
    with pytest.raises(ScanError, match=cause):
        run.take(number, stamp_s, False, 4)


def test_only_whole_ramps_may_wait_until_the_end():
    assert [PatternRun(PATTERN, 0, is_whole).overdue_s(12) > 0 for is_whole in (0, 1)] == [1, 0]


@pytest.mark.parametrize(
    ("span_s", "delays_ms", "is_doubted"),
    [(1, (90, 100), False), (1, (20, 100), True), (60, (20, 100), False), (60, (300, 300), True)],
)
def test_a_host_timed_read_is_doubted_if_it_is_uneven_or_slow(span_s, delays_ms, is_doubted):
    delays = ReadDelays()
    for asked_us, delay_ms in zip((0, span_s * 10**6), delays_ms, strict=True):
        delays.add(asked_us, asked_us + 1000 * delay_ms)
    assert bool(delays.warning(100_000)) == is_doubted
