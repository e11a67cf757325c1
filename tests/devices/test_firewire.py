"""The FireWire driver, against a stand-in compiled with libdc1394's own headers."""

import ctypes
import subprocess

import numpy as np
import pytest

from pixelyard.drivers.cameras.iidc import dc1394
from pixelyard.drivers.cameras.iidc.camera import FEATURE_NAMES, IidcCamera, check_config
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.errors import CommandError, ConfigError
from support.devices import compiled, fake_dc1394, started, take

POINT_GREY, OTHER = "0x00b09d0100000001", "0x000a470100000002"
WINDOW = {"window": (8, 4, 320, 200), "format7": 1}


@pytest.fixture(scope="module")
def stand_in(tmp_path_factory):
    return fake_dc1394(tmp_path_factory.mktemp("dc1394"))


@pytest.fixture
def running(stand_in, monkeypatch):
    monkeypatch.setenv("PIXELYARD_DC1394", str(stand_in))

    def run(serial=POINT_GREY, fps=15, **keys):
        return started(IidcCamera(CameraConfig(1, "iidc", serial=serial, fps=fps, **keys)))

    return run


def test_iidc_structures_and_constants_match_the_headers(tmp_path):
    names = {"CameraHead": "camera", "CameraId": "camera_id", "CameraList": "camera_list"}
    names |= {"Modes": "video_modes", "Rates": "framerates", "VideoFrame": "video_frame"}
    names |= {"Codings": "color_codings", "TriggerSources": "trigger_sources"}
    facts = {f"DC1394_{name}": value for name, value in dc1394.CONSTANTS.items()}
    for ours, theirs in names.items():
        structure, kind = getattr(dc1394, ours), f"dc1394{theirs}_t"
        for field, _ in structure._fields_:
            facts[f"offsetof({kind}, {field})"] = getattr(structure, field).offset
            facts[f"sizeof((({kind} *)0)->{field})"] = getattr(structure, field).size
        if ours != "CameraHead":
            facts[f"sizeof({kind})"] = ctypes.sizeof(structure)
    prints = "".join(f'printf("%d\\n", (int){fact});' for fact in facts)
    head = "#include <stddef.h>\n#include <stdio.h>\n#include <dc1394/dc1394.h>\n"
    (tmp_path / "facts.c").write_text(f"{head}int main(void) {{ {prints} }}")
    said = subprocess.check_output(compiled(tmp_path / "facts.c", tmp_path / "facts"))
    assert dict(zip(facts, map(int, said.split()), strict=True)) == facts


@pytest.mark.parametrize(("serial", "count", "late_s"), [(POINT_GREY, 30, 0), (OTHER, 5, 0.002)])
def test_times_are_mid_exposure_whatever_the_time_on_the_bus(running, serial, count, late_s):
    with running(serial) as camera:
        stamps, _ = take(camera, count)
        assert camera.describe().device_clock == (serial == POINT_GREY)
    closes = np.array([stamp.time_s + stamp.exposure_s / 2 for stamp in stamps])
    assert closes - np.round(closes * 15) / 15 == pytest.approx(late_s, abs=0.001)


@pytest.mark.parametrize(
    ("serial", "keys", "coding", "order"),
    [
        (POINT_GREY, {}, "RAW8", "GBRG"),
        (POINT_GREY, {"bayer": "none"}, "MONO8", "YYYY"),
        (POINT_GREY, {"format": "mono16", "bayer": "bggr"}, "RAW16", "BGGR"),
        (OTHER, {"bayer": "none"}, "RAW8", "YYYY"),
        (OTHER, {"format": "mono16"}, "RAW16", "GRBG"),
    ],
)
def test_format_7_codings_and_depth(running, serial, keys, coding, order):
    with running(serial, **WINDOW, **keys) as camera:
        d = camera.describe()
        (frame,) = take(camera, 1)[1]
    assert (d.settings["coding"], d.order, d.full_size, d.left) == (coding, order, (1392, 1040), 8)
    assert d.bits == 12 * coding.endswith("16")
    if d.bits:
        assert (frame.ravel()[2:] == (256 + np.arange(2, frame.size)) % 4096 * 16).all()


@pytest.mark.parametrize(
    ("serial", "keys", "rates"),
    [(POINT_GREY, WINDOW, (40, 9)), (OTHER, WINDOW, (40, 10)), (POINT_GREY, {}, (12, 6))],
)
def test_the_rate_changes_while_running_without_a_false_gap(running, serial, keys, rates):
    with running(serial, **keys) as camera:
        numbers = [stamp.sequence for stamp in take(camera, 1)[0]]
        for fps in rates:
            camera.set_feature("framerate", fps)
            d = camera.describe()
            stamps, _ = take(camera, 4)
            numbers += [stamp.sequence for stamp in stamps[1:]]
            assert (d.interval_s, d.warnings) == (pytest.approx(1 / fps, rel=0.01), ())
            assert stamps[3].time_s - stamps[2].time_s == pytest.approx(1 / fps, abs=0.002)
            assert set(np.diff([stamp.sequence for stamp in stamps[1:]])) == {1}
            assert d.features["shutter"].high == pytest.approx(d.interval_s)
        assert (np.diff(numbers) > 0).all()


def test_a_rate_that_cannot_be_had_is_warned_of_or_refused(running):
    with running(fps=30, window=(0, 0, 1392, 1040), format7=1) as camera:
        assert camera.get_feature("framerate") == pytest.approx(8000 / 354)
        assert "the most is 22.6" in camera.describe().warnings[0]
    with running(OTHER) as camera:
        with pytest.raises(CommandError, match=r"7\.5, 15"):
            camera.set_feature("framerate", 3)
        assert camera.get_feature("framerate") == 15
        assert take(camera, 1)


def test_features_and_corrupt_frames(running, monkeypatch):
    monkeypatch.setenv("FAKE_DC1394_CORRUPT", "1")
    with running(OTHER, fps=40, **WINDOW) as camera:
        assert sum(frame is None for frame in take(camera, 10)[1]) == 1
        asked = {"whitebalancer": 70, "whitebalanceb": 90, "gaincode": 500, "hue": 5000}
        for name, value in asked.items():
            camera.set_feature(name, value)
        read = [camera.get_feature(name) for name in (*asked, "whitebalance", "gain")]
        assert read == [70, 90, 500, 1023, 90 * 4096 + 70, 0.5]
        d = camera.describe()
        assert (d.settings["hue"], d.settings["gain"]) == ("1023", "0.5")
        assert set(d.features) < FEATURE_NAMES
        assert "iris" not in d.features


def test_an_input_triggers(running):
    with running(trigger=True, trigger_source="Line2", trigger_mode=14) as camera:
        d = camera.describe()
        assert (d.triggered, camera.get_frame(0.2)) == (True, None)
        assert (d.settings["trigger"], d.settings["trigger mode"]) == ("Line2", "14")
        with pytest.raises(CommandError, match="trigger"):
            camera.set_feature("framerate", 3)


def test_software_triggers_on_multiples_of_the_interval(running):
    keys = {"trigger": True, "trigger_source": "software", "trigger_interval_s": 0.25}
    with running(**keys, **WINDOW) as camera:
        d = camera.describe()
        stamps, _ = take(camera, 4)
    assert (d.triggered, d.interval_s, d.warnings) == (False, 0.25, ())
    turns, late_s = np.divmod(
        [stamp.time_s - stamp.exposure_s / 2 + 0.001 for stamp in stamps], 0.25
    )
    assert np.median(late_s) < 0.05
    assert list(np.diff(turns)) == list(np.diff([stamp.sequence for stamp in stamps]))


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"serial": OTHER, "fps": 2}, r"7\.5, 15"),
        ({"width": 800, "height": 600}, "640x480_MONO8"),
        ({"serial": ""}, "serial"),
        ({"window": (3, 3, 100, 100), "format7": 1}, r"\[2, 2, 96, 100\] would work"),
        ({"window": (0, 0, 1600, 1200), "format7": 1}, "1392x1040"),
        ({"format": "rgb8", **WINDOW}, "RAW8, RAW16"),
        ({"trigger": True, "trigger_source": "Line1"}, "Line0, Line2, software"),
        ({"serial": OTHER, "trigger": True, "trigger_source": "software"}, "it has Line0"),
        ({"serial": OTHER, "trigger": True, "trigger_mode": 3}, "stays in mode 0"),
        ({"trigger": True, "trigger_source": "software", "fps": 20}, "the most is 15"),
        ({"flip_y": True}, "no flip"),
    ],
)
def test_a_refusal_says_what_would_work(running, keys, advice):
    with pytest.raises(ConfigError, match=advice), running(**keys):
        pass


@pytest.mark.parametrize(
    "keys",
    [
        {"flip_x": True},
        {"serial": "left"},
        {"width": 650},
        {"trigger": True, "trigger_source": "Line12"},
        {"genicam": {"Gain": 1}},
    ],
)
def test_a_configuration_is_checked_without_the_library(keys, monkeypatch):
    monkeypatch.setenv("PIXELYARD_DC1394", "absent.so")
    check_config(CameraConfig(1, "iidc"))
    with pytest.raises(ConfigError):
        check_config(CameraConfig(1, "iidc", **keys))
