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
