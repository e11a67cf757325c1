"""The RTSP driver against a camera on loopback. The unit tests hold its times more tightly."""

import socket
import traceback

import numpy as np
import pytest

from pixelyard.drivers.cameras.rtsp.camera import RtspCamera
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.errors import ConfigError, DeviceError
from support import free_port, until
from support.devices import started
from support.network_camera import NetworkCamera, encoded, number_in

FPS = 50


def running(url, **keys):
    return started(RtspCamera(CameraConfig(1, "rtsp", url, **keys)))


def whole_frames(camera, last_number):
    """Each whole frame's stamp, by the number that it shows."""
    stamps = {}
    while max(stamps, default=0) < last_number:
        stamp, pixels = until(lambda: camera.get_frame(0.2))
        if pixels is not None:
            assert abs(pixels[4, 4].astype(int) - [255, 0, 0]).max() < 20
            stamps[number_in(pixels)] = stamp
    return stamps


def worst_error_s(server, stamps):
    return max(abs(stamp.time_s - server.taken_s(number)) for number, stamp in stamps.items())


@pytest.mark.parametrize(("codec", "b_frames"), [("h264", 0), ("h264", 3), ("hevc", 3)])
def test_times_hold_through_a_backlog_bursts_a_stall_a_loss_and_the_wrap(codec, b_frames):
    def late_s(number):
        if number == 184:
            return None
        if 150 <= number < 175:
            return (175 - number) / FPS
        return (4 - number % 5) / FPS

    habits = {"first": 3, "backlog": 40, "ticks": lambda _: -160 * 90000 // FPS}
    pictures = encoded(codec, 400, b_frames=b_frames)
    with (
        NetworkCamera(pictures, codec, FPS, late_s=late_s, **habits) as server,
        running(server.url) as camera,
    ):
        stamps = whole_frames(camera, 230)
        description = camera.describe()
    assert worst_error_s(server, stamps) < 0.02
    assert len({number - stamp.sequence for number, stamp in stamps.items()}) == 1
    missing = set(range(min(stamps), 230)) - set(stamps)
    assert missing <= set(range(180, 190))  # with B-frames, the key frame may go too
    assert not set(range(184, 190)) & set(stamps)
    assert description.interval_s == pytest.approx(1 / FPS)
    assert (description.shape, description.warnings) == ((64, 192, 3), ())


def test_a_jump_in_the_timestamps_makes_no_gap_and_shifts_no_time():
    def ticks(number):
        return 10**8 * (90 <= number < 160) + 5000

    with (
        NetworkCamera(encoded("hevc", 400), "hevc", FPS, ticks=ticks) as server,
        running(server.url) as camera,
    ):
        stamps = whole_frames(camera, 170)
    assert worst_error_s(server, stamps) < 0.02
    assert list(stamps) == list(range(min(stamps), max(stamps) + 1))
    assert len({number - stamp.sequence for number, stamp in stamps.items()}) == 1


def test_fps_thins_the_stream_and_one_too_high_is_warned_of():
    with NetworkCamera(encoded("h264", 400), fps=FPS) as server:
        with running(server.url, fps=10, has_fps=True) as camera:
            stamps = whole_frames(camera, 10)
            stamps |= whole_frames(camera, min(stamps) + 30)
            assert camera.describe().interval_s == pytest.approx(0.1)
        assert set(np.diff(list(stamps))) == {5}
        assert set(np.diff([stamp.sequence for stamp in stamps.values()])) == {1}
        with running(server.url, fps=60, has_fps=True) as camera:
            (warning,) = camera.describe().warnings
            assert "only 50 frames" in warning


def test_a_change_of_size_ends_the_session():
    pictures = encoded("h264", 400)[:100] + encoded("h264", 400, width=96)[100:]
    with (
        NetworkCamera(pictures, fps=FPS) as server,
        pytest.raises(DeviceError, match="size to 96x64"),
        running(server.url) as camera,
    ):
        whole_frames(camera, 399)


def test_each_failure_has_its_own_message_without_the_url(capfd):
    def message(kind, url):
        with pytest.raises(kind) as caught, running(url):
            pass
        assert "hush" not in "".join(traceback.format_exception(caught.value))
        return str(caught.value)

    with NetworkCamera(encoded("h264", 400), path="/hush", login="me:hush") as server:
        at = f"127.0.0.1:{server.port}"
        assert "user name or password" in message(DeviceError, f"rtsp://me:hush2@{at}/hush")
        assert f"{at} has no stream" in message(DeviceError, f"rtsp://me:hush@{at}/hush?x")
        assert "percent-encoded" in message(ConfigError, f"rtsp://me:hush/hush@{at}/")
        assert "scheme" in message(ConfigError, f"hush://{at}/")
        with running(f"rtsp://me:hush@{at}/hush") as camera:
            assert camera.describe().model == at
            assert "hush" not in repr(camera.describe())
            server.kill()
            with pytest.raises(DeviceError, match=at):
                whole_frames(camera, 399)
    assert "no server" in message(DeviceError, f"rtsp://127.0.0.1:{free_port()}/hush")
    with socket.create_server(("127.0.0.1", 0)) as mute:
        url = f"rtsp://127.0.0.1:{mute.getsockname()[1]}/hush"
        assert "does not answer" in message(DeviceError, url)
    assert "hush" not in "".join(capfd.readouterr())


def test_a_clock_that_starts_at_zero_does_not_make_frames_early():
    with (
        NetworkCamera(encoded("h264", 60, key_every=2), fps=10, ticks=lambda _: 0) as server,
        running(server.url) as camera,
    ):
        assert worst_error_s(server, whole_frames(camera, 18)) < 0.05
