"""One conformance suite for every camera driver, then what is particular to each."""

import os
import threading
import time
from contextlib import contextmanager
from functools import partial

import cv2
import numpy as np
import pytest

from pixelyard.drivers.array.read_feed import ReadFeedWriter
from pixelyard.drivers.cameras.conformance import check_camera
from pixelyard.drivers.host.clock import DeviceClock
from pixelyard.drivers.host.registry import CAMERAS
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import H2RG, ScanArea
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.errors import DeviceError
from pixelyard.protocol.wire.messages import Stamp
from support import cli, free_port, until
from support.cameras import clip, write_raw
from support.devices import FakeWebcam, fake_dc1394, need_library, rtsp_server

POINT_GREY, OTHER = "0x00b09d0100000001", "0x000a470100000002"


@pytest.fixture(scope="session")
def stand_in(tmp_path_factory):
    return fake_dc1394(tmp_path_factory.mktemp("dc1394"))


@pytest.fixture
def iidc(stand_in, monkeypatch):
    monkeypatch.setenv("PIXELYARD_DC1394", str(stand_in))
    return lambda **keys: CameraConfig(1, "iidc", **{"serial": POINT_GREY, "fps": 15} | keys)


@pytest.fixture
def fake_aravis():
    need_library("libaravis-0.8.so.0")
    return lambda **keys: CameraConfig(1, "genicam", interface="fake", fps=20, **keys)


def write_video(path):
    video = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*"FFV1"), 5, (64, 48))
    frames = clip(9).reshape(3, 48, 64, 3)
    for frame in frames:
        video.write(frame[..., ::-1].copy())
    video.release()
    return frames


@pytest.fixture(params=[*CAMERAS.built_in, "video"])
def config(request, tmp_path, monkeypatch):
    keys = {"driver": request.param, "fps": 20}
    if request.param == "iidc":
        return request.getfixturevalue("iidc")()
    if request.param == "genicam":
        return request.getfixturevalue("fake_aravis")(window=(0, 0, 128, 64))
    if request.param == "replay":
        keys["source"] = str(write_raw(tmp_path / "a.raw", clip()))
    elif request.param == "video":
        write_video(tmp_path / "a.mkv")
        keys |= {"driver": "replay", "source": str(tmp_path / "a.mkv")}
    elif request.param == "v4l2":
        monkeypatch.setattr(cv2, "VideoCapture", FakeWebcam)
        keys["source"] = "/dev/video0"
    elif request.param == "rtsp":
        server = rtsp_server(port := free_port())
        request.addfinalizer(lambda: (server.kill(), server.wait()))
        keys["source"] = f"rtsp://127.0.0.1:{port}/beach"
    elif request.param == "array":
        keys["source"] = "array1"
        area = ScanArea(H2RG, ((0, 0, 8, 16),))
        description = ArrayDescription(H2RG, full_read_us=1)
        writer = ReadFeedWriter(f"t{os.getpid()}", "array1", "", description)
        done = threading.Event()

        def publish():
            sequence = 0
            while not done.wait(0.05):
                sequence += 1
                writer.publish(np.ones(128, np.uint16), Stamp(sequence, time.time()), area)
            writer.close()

        (thread := threading.Thread(target=publish)).start()
        request.addfinalizer(lambda: (done.set(), thread.join()))
    return CameraConfig(1, **keys)


@contextmanager
def running(config):
    camera = CAMERAS.load(config.driver)(config, *[f"t{os.getpid()}"] * (config.driver == "array"))
    try:
        description = camera.open()
        camera.start()
        yield camera, description
    finally:
        camera.stop()


def take(camera, count):
    taken = []
    for _ in range(count):
        stamp, pixels = until(lambda: camera.get_frame(0.1))
        taken.append((stamp, None if pixels is None else pixels.copy()))
        camera.release_frame()
    return taken


def test_conformance(config):
    system = [f"t{os.getpid()}"] * (config.driver == "array")
    findings = list(check_camera(partial(CAMERAS.load(config.driver), config, *system), 0))
    assert [finding for finding in findings if finding.verdict == "FAILED"] == []
    passed = {finding.check for finding in findings if finding.verdict == "ok"}
    assert {"frames", "numbers", "stamps", "resync", "reopening"} <= passed
    if "shutter" in passed and config.driver != "replay":  # whose frames keep their own exposure
        assert "stamping shutter" in passed


def test_a_video_is_replayed_in_true_colours_and_loops(tmp_path):
    frames = write_video(tmp_path / "a é.mkv")
    with running(CameraConfig(1, "replay", str(tmp_path / "a é.mkv"), paced=False)) as (camera, _):
        assert (np.array([frame for _, frame in take(camera, 4)]) == frames[[0, 1, 2, 0]]).all()


@pytest.mark.parametrize("driver", ["v4l2", "iidc", "rtsp"])
def test_the_real_libraries_report_an_absent_camera(driver):
    if driver == "iidc":
        need_library("libdc1394.so.25")
    source = "/dev/video63" if driver == "v4l2" else f"rtsp://me:secret@127.0.0.1:{free_port()}/"
    with (
        pytest.raises(DeviceError) as caught,
        running(CameraConfig(1, driver, source, serial="0x1")),
    ):
        pass
    assert "secret" not in str(caught.value)


def test_the_listing_commands(iidc, fake_aravis):
    found = cli("cameras", "--interface", "fake").stdout
    assert f"{POINT_GREY}  Wide 2" in found
    assert "genicam  1  Fake" in found
    lines = cli("drivers", env=os.environ | {"PIXELYARD_DC1394": "absent.so"}).stdout.splitlines()
    assert [line.split(None, 3)[3] for line in lines if not line.endswith("ready")] == [
        "iidc needs libdc1394 2.x: apt install libdc1394-25"
    ]


def test_a_device_clock_over_hours(monkeypatch):
    now, chance = [0.0], np.random.default_rng(0)

    def device(at_s):
        return (100 + at_s * 1.0002) % 128

    def read():
        now[0] += chance.exponential(0.0001)
        value = device(now[0])
        now[0] += chance.exponential(0.0001)
        return value

    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    clock = DeviceClock(read, 128)
    for frame in range(1, 20_000):
        now[0] = frame / 2 + chance.uniform(0, 0.02)
        assert abs(clock.monotonic_s(device(frame / 2)) - frame / 2) < 0.001


def test_genicam_formats_region_and_trigger(fake_aravis):
    for keys, order in (({}, "RGGB"), ({"bayer": "none"}, "YYYY"), ({"format": "rgb8"}, "YYYY")):
        with running(fake_aravis(serial="1", window=(16, 8, 128, 64), **keys)) as (camera, d):
            assert (d.order, d.left, d.top, d.full_size) == (order, 16, 8, (2048, 2048))
            assert take(camera, 1)[0][1].std() > 1
    with running(fake_aravis(trigger=True, window=(0, 0, 64, 64))) as (camera, d):
        camera.set_feature("gaincode", 3)
        assert (d.triggered, camera.get_feature("gaincode")) == (True, 3)
    with pytest.raises(DeviceError, match="found: 1"), running(fake_aravis(serial="77")):
        pass
