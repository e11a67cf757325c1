import pytest

from pixelyard.drivers.cameras.genicam import check_config
from pixelyard.drivers.cameras.genicam.stream import socket_warnings
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.errors import ConfigError


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"trigger": True, "trigger_source": "software", "fps": 500}, "too fast"),
        ({"interface": "usb", "address": "127.0.0.1"}, "no IP address"),
        ({"format": "yuv422", "window": (1, 0, 8, 8)}, "left edge"),
        ({"genicam": {"black level": 1}}, "not a feature's name"),
        ({"genicam": {"acquisitionstart": 1}}, "itself"),
        ({"genicam": {"triggermode": "On"}}, "trigger_source"),
        ({"genicam": {"width": "wide"}}, "whole number"),
        ({"genicam": {"reversex": "no"}}, "true or false"),
        ({"genicam": {"pixelformat": "Mono12p"}}, "cannot give format mono8"),
    ],
)
def test_what_no_camera_could_do(keys, cause):
    with pytest.raises(ConfigError, match=cause):
        check_config(CameraConfig(1, "genicam", **keys))


def test_a_small_socket_buffer_names_its_cure():
    (warning,) = socket_warnings(2448 * 2048, 212992)
    assert warning.endswith("sysctl -w net.core.rmem_max=10027008")
    assert socket_warnings(2448 * 2048, 10027008) == socket_warnings(2448 * 2048, None) == []
