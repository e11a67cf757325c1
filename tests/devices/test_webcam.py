"""The V4L2 driver, against a stand-in for OpenCV's capture."""

import cv2
import numpy as np
import pytest

from pixelyard.drivers.cameras.video import V4l2Camera
from pixelyard.protocol.config.system import CameraConfig
from support.devices import FakeWebcam, started, take


@pytest.fixture
def running(monkeypatch):
    def run(habits=None, **keys):
        monkeypatch.setattr(cv2, "VideoCapture", type("Webcam", (FakeWebcam,), habits or {}))
        return started(V4l2Camera(CameraConfig(1, "v4l2", "/dev/video0", has_fps=True, **keys)))

    return run


@pytest.mark.parametrize(
    ("width", "height", "fps", "coding"),
    [
        (640, 480, 30, "YUYV"),
        (1280, 720, 10, "YUYV"),
        (1280, 720, 30, "MJPG"),
        (1920, 1080, 5, "MJPG"),
    ],
)
def test_mjpg_is_used_where_only_it_has_the_size_or_rate(running, width, height, fps, coding):
    with running(width=width, height=height, fps=fps) as camera:
        d = camera.describe()
        assert take(camera, 1)[1][0].shape == (height, width, 3)
    assert (d.settings["coding"], d.interval_s, d.warnings) == (coding, 1 / fps, ())


def test_another_size_or_rate_is_described_and_warned_of(running):
    with running(width=700, height=500, fps=28) as camera:
        d = camera.describe()
    assert (d.width, d.height, d.interval_s) == (640, 480, 1 / 30)
    assert "640x480" in d.warnings[0]
    assert "gives 30" in d.warnings[1]


def test_damaged_and_dropped_frames_are_accounted_for(running):
    with running({"damaged": (2,), "dropped": (4, 5)}, fps=30) as camera:
        stamps, frames = take(camera, 6)
    assert [stamp.sequence for stamp in stamps] == [0, 1, 2, 3, 6, 7]
    assert [at for at, frame in enumerate(frames) if frame is None] == [2]


def test_a_camera_that_slows_in_dim_light_is_measured(running):
    with running({"slowing": 2}, fps=30) as camera:
        stamps, _ = take(camera, 12)
        d = camera.describe()
    assert d.interval_s == pytest.approx(1 / 15)
    assert "gives 15" in d.warnings[0]
    assert set(np.diff([stamp.sequence for stamp in stamps[-4:]])) == {1}
