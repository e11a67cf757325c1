import pytest

from pixelyard.actors.otp.repeats import RepeatedFaults
from pixelyard.protocol.wire.messages import Event

DOWN = Event("camera1/capture", "down", "gone", "error")


def test_a_fault_is_summed_up_at_growing_intervals_and_at_its_end():
    faults, announced = RepeatedFaults(), []
    for now_s in range(6000):
        events = faults.due(now_s)
        if now_s <= 5000 and now_s % 5 == 0:
            events += faults.admit(DOWN, now_s)
        announced += [(now_s, event.count) for event in events]
    assert announced == [(0, 1), (60, 12), (660, 132), (4260, 852), (5030, 1001)]
    assert faults.admit(DOWN, 6000) == [DOWN]


def test_the_count_is_given_at_exit_and_a_summary_is_never_merged():
    faults = RepeatedFaults()
    assert faults.admit(DOWN, 0) + faults.admit(DOWN, 4) == [DOWN]
    (summary,) = faults.due(5, final=True)
    assert summary.text == "gone (2 times in 4 s)"
    assert faults.admit(summary, 6) == faults.admit(summary, 7) == [summary]


@pytest.mark.parametrize("kind", ["gap", "lost", "wrote", "error", "recovered"])
def test_reports_of_data_are_never_merged(kind):
    faults, event = RepeatedFaults(), Event("camera1", kind, "same", "error")
    assert faults.admit(event, 0) == faults.admit(event, 0) == [event]


def test_a_return_is_announced_once_and_no_fault_is_announced_after_it():
    faults, up = RepeatedFaults(), Event("camera1", "up", "working again")
    events = [
        event for now_s in (0, 4, 8) for each in (DOWN, up) for event in faults.admit(each, now_s)
    ]
    assert events == [DOWN, up]
    (summary,) = faults.due(100)
    assert (summary.kind, summary.level, summary.count) == ("up", "info", 3)
    assert summary.text == "working again, after: gone (3 times in 8 s)"


def test_a_fault_that_is_summed_up_while_it_lasts_is_followed_by_its_return():
    faults, up = RepeatedFaults(), Event("camera1", "up", "working again")
    faults.admit(DOWN, 0)
    faults.admit(up, 1)
    assert [event.level for event in faults.admit(DOWN, 70)] == ["error"]
    assert faults.admit(up, 71) == [up]


def test_the_summary_of_a_warning_that_has_stopped_is_no_warning():
    faults, warning = RepeatedFaults(), Event("camera1", "disk", "slow", "warning")
    faults.admit(warning, 0)
    faults.admit(warning, 1)
    (summary,) = faults.due(40)
    assert (summary.level, summary.text) == ("info", "over now: slow (2 times in 1 s)")
