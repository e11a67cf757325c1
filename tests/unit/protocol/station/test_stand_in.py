import pytest

from pixelyard.protocol.errors import ConfigError
from pixelyard.protocol.station.stand_in import DriverRules, stand_in
from support.stations import station_camera

DATA = "Small:FRAMERATE_15:X:64:48:0:0:64:48\nLarge:FRAMERATE_15:RAW16:320:240:8:4:640:480"
RULES = DriverRules(feature_names=("framerate", "gain"), needs_listed_model=True)


def simulate(parameters, startup="", rules=RULES):
    camera, warnings = station_camera("gige", parameters, DATA, {"cam01.startup": startup})
    return *stand_in(camera, rules, warnings.append), warnings


def test_the_summary_follows_the_startup_files():
    startup = "setcamera cam_set feature_frame_rate 3\nsetcamera cam_scale FEATURE_FRAME_RATE 2"
    simulated, summary, _ = simulate("cameramodel: Large 2;cameratrigger: 14", startup)
    assert summary.splitlines()[1:] == [
        "  rate: 6 Hz, set by a startup file; it opens at 15 Hz",
        "  window: 320x240 at 8,4",
        "  trigger: Line0, mode 14; the simulator waits for no pulse",
        "  format: mono16, Bayer order as the camera reports",
    ]
    assert (simulated.driver, simulated.window) == ("sim", (8, 4, 320, 240))


def test_a_software_trigger_sets_the_simulators_pace():
    parameters = "cameratrigger: 0;cameratriggersource: 7;camerainterval: 250000"
    simulated = simulate(parameters, "setcamera cam_set feature_frame_rate 9\nping")[0]
    assert (simulated.fps, simulated.startup_lines()) == (4, [("cam01.startup:2", "ping")])


def test_features_that_the_driver_lacks_are_named():
    startup = "setcamera cam_set feature_iris 3"
    simulated, _, warnings = simulate("cameramodel: Small;camerazoom: 2", startup)
    assert "no feature zoom" in warnings[0]
    assert warnings[1].startswith("cam01.startup:1: would be refused: unknown feature 'iris'")
    assert (simulated.features, simulated.feature_names) == ({}, RULES.feature_names)


def test_with_no_model_the_first_that_fits_is_taken():
    simulated, _, warnings = simulate("camerax: 100")
    assert simulated.model == "large"
    assert warnings[0] == "model small: a window of 100x48 at 0,0 leaves the sensor of 64x48"


def test_what_would_stop_the_driver_is_an_error():
    def refuse(config):
        raise ConfigError(f"no {config.format}")

    for parameters, rules, text in (
        ("cameraleft: 600", RULES, "leaves the sensor"),
        ("cameramodel: Other", RULES, "not in cameraData"),
        ("cameramodel: Large", DriverRules(refuse), "no mono16"),
    ):
        with pytest.raises(ConfigError, match=text):
            simulate(parameters, rules=rules)
