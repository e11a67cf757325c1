import pytest

from pixelyard.drivers.cameras.stamping import ExposureSettings, Stamper, frame_timing


def test_without_a_counter_missing_frames_are_found_from_the_times(clock):
    stamper = Stamper(0.5)
    assert [stamper.stamp(at_s).sequence for at_s in (10, 10.6, 12, 12.1)] == [0, 1, 4, 5]


def test_a_counter_overrules_the_times_but_numbers_always_rise(clock):
    stamper = Stamper(0.5)
    steps = [(10, 1), (20, 1), (20.5, 3), (21, 0), (22, -4)]
    assert [stamper.stamp(at_s, step=step).sequence for at_s, step in steps] == [0, 1, 4, 5, 6]


def test_a_triggered_camera_has_no_gaps_in_time(clock):
    interval_s, longest_shutter_s = frame_timing(2, triggered=True)
    stamper = Stamper(interval_s)
    assert [stamper.stamp(at_s).sequence for at_s in (10, 500)] == [0, 1]
    assert longest_shutter_s > 3600
    assert frame_timing(2, triggered=False) == (0.5, 0.5)


@pytest.mark.parametrize(("is_close", "middle_s"), [(True, -0.25), (False, 0.25)])
def test_a_stamp_is_at_mid_exposure_by_the_system_clock(clock, is_close, middle_s):
    stamper = Stamper(1)
    stamper.changed(ExposureSettings(0.5, 6, 11, 12))
    clock.sleep(1)
    clock.step(3600)
    stamp = stamper.stamp(clock.monotonic(), is_close)
    assert stamp.time_s == clock.time() + middle_s
    assert (stamp.exposure_s, stamp.gain_db) == (0.5, 6)
    assert (stamp.shutter_code, stamp.gain_code) == (11, 12)


def test_a_change_applies_only_to_frames_that_opened_after_it(clock):
    stamper = Stamper(1)
    stamper.changed(ExposureSettings(0.5, gain_db=1))
    clock.sleep(10)
    changed_s = clock.monotonic()
    stamper.changed(ExposureSettings(0.5, gain_db=2))
    for _ in range(100):  # the drivers' polling must not push the change out of the history
        stamper.changed(ExposureSettings(0.5, gain_db=2))
    assert stamper.stamp(changed_s + 0.25).gain_db == 1
    assert stamper.stamp(changed_s + 0.5).gain_db == 2
    assert stamper.stamp(changed_s + 0.25, is_close=False).gain_db == 2
