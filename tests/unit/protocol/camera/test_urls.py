import pytest

from pixelyard.protocol.camera.urls import public_source


@pytest.mark.parametrize(
    ("source", "shown"),
    [
        ("/dev/video0", "/dev/video0"),
        ("rtsp://me:hush@cam.example:554/a", "cam.example:554"),
        ("RTSP://me:hu@sh@[::1]:8554", "[::1]:8554"),
        ("rtsp://cam/user=me_password=hush.sdp", "cam"),
        ("http://cam?pwd=hush", "cam"),
        ("rtsp://me:1234/hush@cam/a", "the network camera"),
        ("rtsp://me:hu@sh#x@cam/a", "the network camera"),
        ("rtsp://cam/password=hu@sh", "the network camera"),
        ("rtsp://me:hush", "the network camera"),
        ("//me:hush@cam/a", "the network camera"),
        ("/etc/rtsp:/me:hush@cam", "the network camera"),
    ],
)
def test_only_a_host_and_port_are_shown(source, shown):
    assert public_source(source) == shown
