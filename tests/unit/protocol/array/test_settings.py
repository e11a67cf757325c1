import pytest

from pixelyard.protocol.array.settings import CAMERA_DEFAULTS, OPTIONS, Settings, check_for_camera
from pixelyard.protocol.commands.grammar import Command
from pixelyard.protocol.commands.words import split_words
from pixelyard.protocol.errors import CommandError


def parsed(words):
    return Command("configure", "", options=OPTIONS).parse(words)["changes"]


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("subarray", "{{0 2 8 16} {1 2 3 4}}", [(0, 2, 8, 16), (1, 2, 3, 4)]),
        ("subarray", "FULL", []),
        ("destination", "{fitsfile {a b}} quicklook data", {"ff": "a b", "ql": "", "dhs": ""}),
        ("destination", "fs localhost 7000", {"fs": "localhost:7000"}),
        ("dark", "None", ""),
        ("decode", "yes", "on"),
        ("decode", "0", "off"),
        ("integrate", "1e-1", 0.1),
    ],
)
def test_an_option_is_parsed_and_shown_in_a_form_that_parses_again(name, text, value):
    assert parsed([name, *split_words(text)]) == {name: value}
    assert parsed([name, Settings(**{name: value}).shown(name)]) == {name: value}


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("-subarray 1 2 3", "x y width height"),
        ("-destination fitsfile", "needs a prefix"),
        ("-destination fs localhost:65536", "not HOST:PORT"),
        ("-destination ql quicklook", "given twice"),
        ("-destination {}", "at least one"),
        ("-sequence a/b", "letters, digits"),
    ],
)
def test_refusals(text, why):
    with pytest.raises(CommandError, match=why):
        parsed(split_words(text))


@pytest.mark.parametrize(
    "change",
    [{"mode": "ramp"}, {"ndr": 2}, {"discard": 1}, {"subarray": [(0, 0, 8, 8)]}, {"integrate": 1}],
)
def test_what_a_camera_cannot_do(change):
    check_for_camera(Settings(**CAMERA_DEFAULTS), "camera1")
    with pytest.raises(CommandError):
        check_for_camera(Settings(**CAMERA_DEFAULTS | change), "camera1")
