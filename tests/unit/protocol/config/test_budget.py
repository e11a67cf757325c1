from pixelyard.protocol.config.budget import bus_warnings, turns_in_a_day
from pixelyard.protocol.config.system import BusConfig, CameraConfig, Config, RepeatConfig


def test_cameras_on_one_bus_add_up():
    cameras = tuple(CameraConfig(n, "iidc", width=1000, height=1000, fps=10) for n in range(1, 6))
    assert not list(bus_warnings(Config(camera=cameras[:4])))
    assert not list(bus_warnings(Config(camera=cameras, bus={"firewire": BusConfig(400)})))
    bandwidth, contexts = bus_warnings(Config(camera=cameras))
    assert "need 400 Mbit/s, and it has 320" in bandwidth
    assert "4 receive contexts" in contexts


def test_daylight_at_the_equator_halves_the_turns():
    camera = CameraConfig(1, "sim", latitude=0, longitude=0)
    assert turns_in_a_day(RepeatConfig("raw", 1, 60), camera, 0) == 24
    assert turns_in_a_day(RepeatConfig("raw", 1, 60, 30, daylight=True), camera, 0) == 12
