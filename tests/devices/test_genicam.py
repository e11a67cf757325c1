"""The GenICam driver and the real Aravis, against cameras with their makers' habits."""

import math
import random
import time
from contextlib import ExitStack
from functools import partial

import numpy as np
import pytest

from pixelyard.drivers.cameras.conformance import check_camera
from pixelyard.drivers.cameras.genicam import FEATURE_NAMES, GenicamCamera
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.errors import CommandError, ConfigError
from support import until
from support.cameras import read_raw
from support.devices import need_library
from support.genicam_profiles import (
    LEVELS,
    PROFILES,
    AlliedVision,
    BaslerAce,
    Blackfly,
    BlackflyS,
    Chameleon3,
    Standard,
)
from support.gige_server import INVALID, PACKET_DELAY, GigeServer, own_network

every_profile = pytest.mark.parametrize("profile", PROFILES)
SOFTWARE = {"trigger": True, "trigger_source": "software"}


class Bench:
    """One fake camera at a time, and the driver that has it open."""

    def __init__(self):
        self.serving, self.opened = ExitStack(), ExitStack()

    def attach(self, fake, **network):
        self.close()
        self.server = GigeServer(fake, **network)
        self.serving.callback(self.server.close)
        return fake

    def open(self, start=True, **keys):
        self.opened.close()
        keys = {"interface": "gige", "address": "127.0.0.1", "fps": 50} | keys
        camera = GenicamCamera(CameraConfig(1, "genicam", **keys))
        self.opened.callback(camera.stop)
        camera.open()
        if start:
            camera.start()
        return camera

    def close(self):
        self.opened.close()
        self.serving.close()


@pytest.fixture
def bench():
    need_library("libaravis-0.8.so.0")
    with own_network():
        made = Bench()
        yield made
        made.close()


def take(camera, count=1):
    taken = []
    for _ in range(count):
        stamp, pixels = until(lambda: camera.get_frame(0.1))
        taken.append((stamp, None if pixels is None else pixels.copy()))
        camera.release_frame()
    return taken


def picture(camera):
    """The first that is whole: a busy machine can lose one."""
    return until(lambda: [pixels for _, pixels in take(camera) if pixels is not None])[0]


def true_order(pixels):
    colours = {level: colour for colour, level in LEVELS.items()}
    top_bits = pixels[:2, :2].astype(int) << 16 - 8 * pixels.itemsize & 0xC000
    return "".join(colours[level] for level in top_bits.flat)


def timing_error_s(fake, taken):
    return np.median([min(abs(np.array(fake.middles) - stamp.time_s)) for stamp, _ in taken])


@every_profile
def test_conformance(bench, profile):
    fake = bench.attach(profile())
    for _ in range(2):  # it can be opened again
        camera = bench.open(fps=40)
        d = camera.describe()
        assert (d.model, d.shape, d.warnings, d.device_clock) == (fake.model, (64, 96), (), True)
        assert (d.interval_s, fake.fps()) == (0.025, 40)
        assert d.settings["PixelFormat"] == fake["PixelFormat"]
        assert (picture(camera) == fake.scene() >> 8).all()
        assert d.order == true_order(picture(camera))
        assert (
            {"shutter", "gain", "framerate", "whitebalancer"} < set(d.features) <= {*FEATURE_NAMES}
        )
        for name, feature in d.features.items():
            assert feature.low <= camera.get_feature(name) <= feature.high, name
        for call in (camera.get_feature, partial(camera.set_feature, value=1.0)):
            with pytest.raises(CommandError, match="no feature warp"):
                call("warp")
        camera.set_feature("shutter", 0.02)
        camera.set_feature("gain", 12.04)
        assert fake[fake.shutter] == 20000
        assert fake["Gain"] == 12.04 or fake["GainRaw"] == 128
        camera.resync()
        until(lambda camera=camera: take(camera)[0][0].exposure_s == 0.02)
        taken = take(camera, 5)
        assert (np.diff([stamp.sequence for stamp, _ in taken]) > 0).all()
        assert taken[-1][0].gain_db == pytest.approx(12.04, abs=0.01)
        assert timing_error_s(fake, taken) < 0.004


@every_profile
def test_the_checks_for_a_first_user_pass_and_leave_the_camera_as_it_was(bench, profile):
    fake = bench.attach(profile())
    names = ("Width", "OffsetX", "PixelFormat", "TriggerMode", "ExposureAuto", fake.shutter)
    before = [fake[name] for name in names], fake.fps()
    keys = {"fps": 40, "window": (8, 8, 32, 32), "format": "mono16"}
    config = CameraConfig(1, "genicam", interface="gige", address="127.0.0.1", **keys)
    findings = list(check_camera(partial(GenicamCamera, config), 0))
    assert [finding for finding in findings if finding.verdict == "FAILED"] == []
    assert ([fake[name] for name in names], fake.fps()) == before


@every_profile
def test_exactly_the_damaged_frames_are_missing_at_2_percent_loss(bench, profile):
    chance = random.Random(profile.model)

    def lose(frame, packet, packets):
        chosen = {70: [0], 71: [0], 75: [packets - 1], 80: range(packets), 81: [0]}
        return frame > 0 and (chance.random() < 0.02 or packet in chosen.get(frame, ()))

    fake = bench.attach(profile(), first_id=65500, lose=lose)
    camera = bench.open(fps=100)
    taken = take(camera, 110)
    whole = {stamp.sequence: stamp for stamp, pixels in taken if pixels is not None}
    assert set(whole) == set(range(taken[-1][0].sequence + 1)) - bench.server.damaged
    assert all((pixels == fake.scene() >> 8).all() for _, pixels in taken if pixels is not None)
    assert np.median([abs(s.time_s - fake.middles[n]) for n, s in whole.items()]) < 0.004
    assert all(abs(stamp.time_s - fake.middles[stamp.sequence]) < 0.2 for stamp, _ in taken)


@pytest.mark.parametrize("profile", [*PROFILES, Standard, lambda: BlackflyS(on_flip="moves")])
def test_any_window_and_flip_gives_those_pixels_and_their_true_order(bench, profile):
    fake, chance = bench.attach(profile()), random.Random(1)
    for flip_x, flip_y in ((False, False), (True, False), (False, True), (True, True)):
        left, top = chance.randrange(60), chance.randrange(40)
        width, height = chance.randint(2, 96 - left), chance.randint(2, 64 - top)
        camera = bench.open(window=(left, top, width, height), flip_x=flip_x, flip_y=flip_y)
        d, pixels = camera.describe(), picture(camera)
        scene = fake.scene()[:: 1 - 2 * flip_y, :: 1 - 2 * flip_x] >> 8
        assert np.array_equal(pixels, scene[top : top + height, left : left + width])
        assert (d.left, d.top, d.shape, d.full_size) == (left, top, pixels.shape, (96, 64))
        assert (d.order, d.warnings) == (true_order(pixels), ())


@pytest.mark.parametrize(
    ("fake", "named", "bits"),
    [
        (BlackflyS(), "", 12),
        (BlackflyS(padding=4), "BayerRG10Packed", 10),
        (BlackflyS(), "bayerrg12p", 12),
        (Blackfly(padding=8), "", 0),
        (BaslerAce(), "", 12),
        (BaslerAce(formats=("Mono8", "Bayer16")), "", 12),
        (AlliedVision(), "", 12),
        (AlliedVision(formats=("Mono8", "Bayer16"), padding=2), "", 12),
        (Standard(padding=3), "", 10),
        (Standard(formats=("Mono8", "Bayer14"), adc_bits=14), "", 14),
    ],
)
def test_deep_formats_arrive_in_the_high_bits(bench, fake, named, bits):
    bench.attach(fake)
    camera = bench.open(format="mono16", genicam={"pixelformat": named} if named else {})
    unused = 16 - (bits or fake.adc_bits)
    assert np.array_equal(picture(camera), fake.scene() >> unused << unused)
    assert camera.describe().bits == bits


@every_profile
def test_nothing_that_the_last_run_left_limits_this_one(bench, profile):
    fake = bench.attach(profile())
    camera = bench.open(fps=2, window=(32, 16, 32, 16), flip_x=True, start=False)
    camera.set_feature("shutter", 0.4)
    bench.open(start=False, window=(32, 16, 32, 16), trigger=True, trigger_source="line1")
    assert fake[fake.shutter] == 400_000
    camera = bench.open(fps=20)
    assert (fake.fps(), camera.describe().warnings) == (20, ())
    assert np.array_equal(picture(camera), fake.scene() >> 8)


@every_profile
def test_the_rate_changes_while_running_and_the_shutter_follows(bench, profile):
    fake = bench.attach(profile())
    camera = bench.open(fps=50)
    camera.set_feature("shutter", 0.04)
    assert camera.get_feature("shutter") <= 0.02
    camera.set_feature("framerate", 20)
    d = camera.describe()
    assert (fake.fps(), fake[fake.shutter], d.interval_s, d.warnings) == (20, 40000, 0.05, ())
    assert d.features["shutter"].high == pytest.approx(0.05, rel=0.01)
    camera.set_feature("framerate", 80)
    assert (fake.fps(), camera.get_feature("framerate")) == (80, 80)
    camera.set_feature("framerate", 500)
    assert camera.describe().interval_s == 1 / fake.fps() == 0.01
    assert "100 frames/s, not 500" in camera.describe().warnings[0]
    for bad in (0, math.nan, "auto"):
        with pytest.raises(CommandError):
            camera.set_feature("framerate", bad)


@every_profile
def test_a_software_trigger_fires_on_multiples_of_the_clock(bench, profile):
    fake = bench.attach(profile())
    camera = bench.open(**SOFTWARE, trigger_interval_s=0.1)
    assert (camera.describe().triggered, camera.describe().interval_s) == (False, 0.1)
    assert camera.describe().features["shutter"].high == pytest.approx(0.09)
    take(camera, 5)
    assert np.median((np.array(fake.middles) - 0.0025) % 0.1) < 0.025
    with pytest.raises(CommandError, match="fixes the rate"):
        camera.set_feature("framerate", 3)


def test_a_software_trigger_that_is_ignored_leaves_a_gap(bench):
    fake = bench.attach(BlackflyS())
    camera = bench.open(**SOFTWARE, fps=5)
    camera.set_feature("framerate", 10)
    ignored = iter([False, False, True, True])
    fake.nodes["TriggerSoftware"].on_write = lambda _: next(ignored, 0) or fake.pulse("Software")
    stamps = [stamp for stamp, _ in take(camera, 5)]
    steps = np.diff([stamp.sequence for stamp in stamps])
    assert steps.max() >= 3
    assert list(steps) == list(np.round(np.diff([stamp.time_s for stamp in stamps]) * 10))


def test_a_camera_that_refuses_what_it_says_it_allows(bench):
    fake = bench.attach(Standard())
    fake.nodes["Width"].locked = True
    fake.nodes[fake.rate].write = lambda _: INVALID
    camera = bench.open(window=(11, 3, 20, 20))
    assert np.array_equal(picture(camera), fake.scene()[3:23, 11:31] >> 8)
    assert "5 frames/s, not 50" in camera.describe().warnings[0]


def test_a_trigger_line(bench):
    fake = bench.attach(BlackflyS())
    camera = bench.open(trigger=True, trigger_source="Line1", trigger_mode=14)
    assert (camera.describe().triggered, camera.get_frame(0.1)) == (True, None)
    assert fake["TriggerOverlap"] == "ReadOut"
    fake.pulse("Line1")
    assert take(camera)[0][0].sequence == 0
    assert "no trigger_mode 3" in bench.open(trigger=True, trigger_mode=3).describe().warnings[0]


def test_gain_codes_are_never_taken_for_db(bench):
    bench.attach(BaslerAce(model="acA9999-1gc"))
    camera = bench.open(start=False)
    camera.set_feature("gaincode", 300)
    with pytest.raises(CommandError, match="set gaincode"):
        camera.set_feature("gain", 6)
    camera.start()
    stamp = take(camera)[0][0]
    assert (stamp.gain_db, stamp.gain_code) == (0, 300)
    assert "only a code" in camera.describe().warnings[0]


@pytest.mark.parametrize("profile", [Chameleon3, BaslerAce])
def test_white_balance_and_packets(bench, profile):
    fake = bench.attach(profile())
    camera = bench.open(start=False)
    with pytest.raises(CommandError, match="register code"):
        camera.set_feature("whitebalancer", 612)
    assert (fake["BalanceWhiteAuto"], camera.get_feature("whitebalanceb")) == ("Continuous", 2)
    camera.set_feature("whitebalancer", 1.25)
    assert (fake["BalanceWhiteAuto"], fake.ratios) == ("Off", {"Red": 1.25, "Blue": 2})
    camera.set_feature("gevscpd", 6250)
    assert bench.server.register(PACKET_DELAY) == 6250
    assert camera.get_feature("packetdelay") == 6250e9 / fake.ticks_per_s
    camera.set_feature("packetsize", 9000)
    camera.start()
    assert picture(camera).shape == (64, 96)
    assert camera.describe().settings["GevSCPSPacketSize"] == "9000"


@pytest.mark.parametrize(("latch_per_s", "is_used"), [(10**9, True), (0, False), (10**6, False)])
def test_a_latch_is_timed_before_it_is_believed(bench, latch_per_s, is_used):
    fake = bench.attach(Blackfly(latch_per_s=latch_per_s))
    camera = bench.open()
    d = camera.describe()
    assert (d.device_clock, bool(d.warnings)) == (is_used, not is_used)
    assert abs(take(camera)[0][0].time_s - fake.middles[0]) < 0.5


def test_features_by_their_own_names(bench):
    fake = bench.attach(BlackflyS())
    table = {"gamma": 1.5, "gammaenable": True, "binningvertical": 2, "acquisitionframerate": 25}
    camera = bench.open(genicam=table)
    d = camera.describe()
    assert (fake["Gamma"], d.settings["Gamma"], d.shape) == (1.5, "1.5", (32, 48))
    assert (d.interval_s, d.warnings) == (0.04, ())
    assert camera.native_feature("gainauto", "once") == fake["GainAuto"] == "Once"
    assert camera.native_feature("ExposureTime", "1234") == "1234"
    assert camera.describe().features["shutter"].value == 0.001234
    assert camera.native_feature("GAMMAENABLE", "false") == "false"
    for name, value, cause in (
        ("Gamma", None, "hidden"),
        ("Gain", "3", "auto mode"),
        ("BlackLevl", "3", "it has BlackLevel"),
        ("BlackLevel", "nan", "from 0 to 12.5"),
        ("BlackLevel", "dark", "a number"),
        ("GainAuto", "7", "Off, Once, Continuous"),
        ("OffsetX", "4", "in the config"),
    ):
        with pytest.raises(CommandError, match=cause):
            camera.native_feature(name, value)


def test_a_stated_bayer_order_never_turns_grey_into_colour(bench):
    fake = bench.attach(Blackfly(bayer="BG", formats=("Mono8", "Mono16", "Bayer8")))
    d = bench.open(bayer="rggb", start=False).describe()
    assert (fake["PixelFormat"], d.order) == ("BayerBG8", "RGGB")
    assert "should be BGGR" in d.warnings[0]
    assert bench.open(bayer="rggb", format="mono16", start=False).describe().order == "YYYY"


def test_what_no_retry_can_mend_says_what_would_work(bench):
    bench.attach(BaslerAce())
    for keys, cure in (
        ({"format": "rgb16"}, "would work: mono16, mono8"),
        ({"window": (8, 0, 96, 64)}, "must fit in 96"),
        ({"trigger": True}, "it has Line1, Software"),
        ({"genicam": {"blacklevel": 99}}, "from 0 to 12.5"),
    ):
        with pytest.raises(ConfigError, match=cure):
            bench.open(**keys)


def test_a_station_records_packed_flipped_frames(bench, rig):
    fake = bench.attach(AlliedVision())
    station = rig(
        '[[camera]]\nnumber = 1\ndriver = "genicam"\ninterface = "gige"\naddress = "127.0.0.1"\n'
        'fps = 10\nformat = "mono16"\nflip_y = true\ntrigger = true\ntrigger_source = "software"\n'
        "genicam = {BlackLevel = 2.5}"
    )
    station.until_frames(1)
    station.collect("a.raw 5 0 0 0").wait()
    lines, stamps, frames = read_raw(station.data / "a.raw")
    assert ("rawOrder; GBRG" in lines, fake["BlackLevel"]) == (True, 2.5)
    assert np.array_equal(frames[0].view("<u2").reshape(64, 96), fake.scene()[::-1])
    assert abs(stamps[-1, 0] - time.time()) < 30


def test_a_station_hands_the_driver_values_beyond_their_present_range(bench, rig):
    fake = bench.attach(BlackflyS())
    station = rig(
        '[[camera]]\nnumber = 1\ndriver = "genicam"\ninterface = "gige"\naddress = "127.0.0.1"\n'
        "features = {shutter = 0.4, whitebalancer = 612}"
    )
    station.until_frames(1)
    assert (fake.ratios["Red"], fake["BalanceWhiteAuto"]) == (1.5, "Continuous")
    until(lambda: "register code" in station.log.read_text())
    station.send("1 setcamera cam_set feature_frame_rate 10")
    until(lambda: fake.fps() == 10)
