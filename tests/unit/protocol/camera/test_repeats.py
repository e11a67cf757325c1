import pytest

from pixelyard.protocol.camera.repeats import next_start
from pixelyard.protocol.config.system import CameraConfig, RepeatConfig

EQUINOX_S = 78 * 86400  # midnight on 20 March 1970
HOURLY_BY_DAY = RepeatConfig("raw", 1, 60, daylight=True, min_sun_degrees=5)


@pytest.mark.parametrize(("after_s", "start_s"), [(0, 120), (119.9, 120), (120, 720)])
def test_starts_are_whole_periods_after_the_offset(after_s, start_s):
    repeat = RepeatConfig("raw", 1, every_minutes=10, offset_minutes=2)
    assert next_start(repeat, CameraConfig(1, "sim"), after_s) == start_s


def test_daylight_waits_for_the_sun():
    equator = CameraConfig(1, "sim", latitude=0, longitude=0)
    assert next_start(HOURLY_BY_DAY, equator, EQUINOX_S) == EQUINOX_S + 7 * 3600


def test_a_polar_night_has_no_start():
    assert next_start(HOURLY_BY_DAY, CameraConfig(1, "sim", latitude=85, longitude=0), 0) is None
