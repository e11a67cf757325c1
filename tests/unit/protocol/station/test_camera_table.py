import pytest

from pixelyard.protocol.errors import ConfigError, FormatError
from support.stations import station_camera

LINE = "Flea2:DC1394_FRAMERATE_7_5:DC1394_COLOR_CODING_RAW16:"
FLEA = LINE + "1024:768:16:8:1280:960"
MANUAL = "Flea2:\nFORMAT_SVGA_NONCOMPRESSED_2:\nMODE_1280x960_MONO:\n"
MANUAL += "FRAMERATE_7_5:1280:960:1280:960:1:1"


def flea(module, parameters="", data=FLEA, **options):
    camera, warnings = station_camera(module, parameters, data, **options)
    return camera.for_model("FLEA2 FL2-14S3C"), warnings


@pytest.mark.parametrize("module", ["./micropix", "gige.so", "/argus/gigeSpin.so", "linkedCamera"])
@pytest.mark.parametrize(
    ("parameters", "window"),
    [
        ("", (16, 8, 1024, 768)),
        ("camerax: 512", (16, 8, 512, 768)),
        ("cameraTop: 100", (16, 100, 1024, 768)),
        ("cameraLeft: 0;cameray: 64", (0, 8, 1024, 64)),
    ],
)
def test_each_parameter_overrides_its_part_of_the_window(module, parameters, window):
    camera, warnings = flea(module, parameters)
    assert (camera.window, camera.width, camera.format, warnings) == (window, 1280, "mono16", [])


@pytest.mark.parametrize(
    ("ending", "origin", "full_width", "complaints"),
    [
        ("1024:768:1:1", (0, 0), 1024, 2),
        ("1:1:1:1", (0, 0), 1024, 2),
        ("16:8:1:1", (16, 8), 1040, 1),
        ("300:0:1280:960", (0, 0), 1280, 1),
        ("-2:0:1280:960", (0, 0), 1280, 1),
        ("0:0:0:0", (0, 0), 1024, 0),
    ],
)
def test_leftovers_are_ignored_with_a_warning(ending, origin, full_width, complaints):
    camera, warnings = flea("micropix", data=f"{LINE}1024:768:{ending}")
    assert (camera.window, camera.width) == ((*origin, 1024, 768), full_width)
    assert [text[:13] for text in warnings] == ["cameraData:1:"] * complaints


def test_the_manuals_form_names_a_fixed_mode():
    firewire, gige = (flea(module, data=MANUAL)[0] for module in ("micropix", "gige"))
    assert (firewire.window, firewire.width, firewire.fps) == (None, 1280, 7.5)
    assert gige.window == (0, 0, 1280, 960)


def test_the_first_line_that_is_a_prefix_applies():
    lines = [("Flea3", 15), ("flea", 30), ("Flea2 FL2-14S3C", 60)]
    data = "\n".join(f"{name}:FRAMERATE_{fps}:X:64:48:0:0:64:48" for name, fps in lines)
    assert flea("gige", data=data)[0].fps == 30
    with pytest.raises(ConfigError, match="'Fle' is not in cameraData"):
        station_camera("micropix", data=data)[0].for_model("Fle", required=True)


def test_another_data_file():
    files = {"a": FLEA, "b": FLEA.replace("7_5", "15")}
    assert flea("gige", "cameradatafile: a", "", files=files)[0].fps == 7.5
    assert flea("gige", "cameradatafile: a", "", files=files, data_file="b")[0].fps == 15
    with pytest.raises(ConfigError, match="c: no such"):
        flea("gige", "cameradatafile: c")


@pytest.mark.parametrize(
    ("module", "parameters", "fps"),
    [("gige", "", 7.5), ("gigeSpin", "", 2), ("gigeSpin", "cameraframerate: 3", 3)],
)
def test_the_rate(module, parameters, fps):
    assert flea(module, parameters)[0].fps == fps


@pytest.mark.parametrize(
    ("word", "mode"),
    [
        *[("-1", None), ("0", 0), ("14", 14), ("352", 0), ("384", 0), ("389", 5), ("391", 15)],
        *[("DC1394_TRIGGER_MODE_0", 0), ("trigger_mode_14", 14), ("OWN", 3)],
    ],
)
def test_trigger_modes(word, mode):
    files = {"dc1394ParamList": "DC1394_TRIGGER_MODE_0 384\nDC1394_OWN 387"}
    camera = flea("gige", f"cameraTrigger: {word}", files=files)[0]
    assert (camera.trigger, camera.trigger_mode) == (mode is not None, mode or 0)


def test_trigger_sources():
    def camera(parameters):
        return flea("gige", f"cameratrigger: 0;cameratriggersource: {parameters}")[0]

    assert (camera("2").trigger_source, camera("2").software_trigger_s) == ("Line2", None)
    assert camera("7").software_trigger_s == 0.5
    assert camera("7;camerainterval: 250000").software_trigger_s == 0.25


@pytest.mark.parametrize(
    "bad", ["cameratrigger: 6", "cameraraworder: RGBG", "cameratriggersource: 8;cameratrigger: 0"]
)
def test_a_bad_value_names_its_line(bad):
    with pytest.raises(FormatError, match=r"^cam:3: camera"):
        flea("gige", bad)


def test_gige_parameters():
    given = "camerahflip: 1;cameraMTU: 1400;cameraraworder: GBRG;camerawhitebalancer: 612"
    camera, warnings = flea("gigeSpin", f"{given};camerawhitebalanceb: -1")
    assert camera.features == {"whitebalancer": 612, "packetsize": 1400, "gevscpd": 6250}
    assert (camera.flip_y, camera.flip_x, camera.bayer, warnings) == (True, False, "gbrg", [])
    assert flea("gige", "interpacketdelay: 0")[0].features == {"gevscpd": 0}
    assert flea("gige")[0].features == {}


@pytest.mark.parametrize("is_terminal", [False, True])
def test_frames_are_traced_only_to_a_terminal(is_terminal):
    trace = flea("gige", "verbose: -1;cameraverbose: -1", logs_to_terminal=is_terminal)[0].trace
    assert "commands" in trace
    assert {topic in trace for topic in ("frames", "times", "auto")} == {is_terminal}
