import pytest

from pixelyard.drivers.host.clock import DeviceClock, boot_epoch_s


def near(seconds):
    return pytest.approx(seconds, abs=1e-6, rel=0)


def test_the_boot_epoch_moves_only_when_the_clock_is_set(clock):
    before_s = boot_epoch_s()
    assert before_s + clock.monotonic() == clock.time()
    clock.sleep(5)
    clock.step(60)
    assert boot_epoch_s() == before_s + 60


def test_times_are_right_on_both_sides_of_a_wrap(clock):
    now_s = clock.monotonic()
    device = DeviceClock(lambda: 127.9, wrap_s=128)
    assert device.monotonic_s(127.8) == near(now_s - 0.1)
    assert device.monotonic_s(0.1) == near(now_s + 0.2)


def test_a_drifting_device_is_tied_again(clock):
    def read():
        return clock.monotonic() * 1.001

    device = DeviceClock(read)
    clock.sleep(2)
    assert device.monotonic_s(read()) == near(clock.monotonic())


def test_the_middle_of_the_quickest_try_is_used(clock):
    readings = iter([0, 1, 2, 2.5, 3, 3.1, 4, 5, 6, 7])
    device = DeviceClock(lambda: next(readings))
    assert device.monotonic_s(3.05) == near(clock.monotonic())


def test_one_good_try_is_enough(clock):
    readings = [5.0] * 10
    DeviceClock(readings.pop)
    assert len(readings) == 8
