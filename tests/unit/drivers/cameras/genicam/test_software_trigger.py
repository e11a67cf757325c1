import pytest

from pixelyard.drivers.cameras.genicam.software_trigger import TriggerSchedule


def test_each_multiple_fires_once_and_a_late_one_is_left_out():
    schedule = TriggerSchedule(0.5)
    times = [100.1, 100.3, 100.501, 100.502, 101.2, 101.5, 50.25, 50.5]  # the clock is set back
    waits = [schedule.wait_s(now_s) for now_s in times]
    assert waits == pytest.approx([0.4, 0.2, 0, 0.498, 0.3, 0, 0.25, 0])


def test_rounding_never_fires_twice():
    schedule, now_s, fired = TriggerSchedule(0.1), 1.8e9 + 0.05, []
    while len(fired) < 1000:
        wait_s = schedule.wait_s(now_s)
        now_s += wait_s
        if not wait_s:
            fired.append(round(now_s * 10))
    assert fired == list(range(fired[0], fired[0] + 1000))
