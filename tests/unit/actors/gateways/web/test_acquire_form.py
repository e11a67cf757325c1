import pytest

from pixelyard.actors.gateways.web.acquire_form import (
    Partner,
    estimate,
    form_fields,
    settings_in,
    with_changes,
)
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import ALADDIN3
from pixelyard.protocol.array.settings import OPTIONS, Settings
from pixelyard.protocol.commands.grammar import described
from pixelyard.protocol.config.system import ArrayConfig

ARRAY = ArrayConfig(number=1, driver="sim")
ALADDIN = ArrayDescription(ALADDIN3, full_read_us=100_000)
SETTINGS = Settings(destination={"ff": "a"})


def test_every_option_has_an_input_that_the_page_can_make():
    fields = {field.name: field for field in form_fields()}
    assert list(fields) == [option.name for option in OPTIONS]
    known = {"choice", "whole", "real", "switch", "text", "subarray", "destination"}
    assert {field.input for field in fields.values()} == known
    assert fields["mode"].choices == ["arc_s", "arc_d", "stream", "ramp"]


def test_settings_are_read_back_from_cget():
    settings = Settings(
        subarray=[(0, 0, 8, 16), (64, 64, 32, 32)],
        destination={"ff": "my night/a", "fs": "localhost:9", "dhs": ""},
        object='-{ "#',
        keepraw=True,
    )
    reply = described({option.name: settings.shown(option.name) for option in OPTIONS}, "")
    assert settings_in(reply) == settings


@pytest.mark.parametrize(
    ("options", "shortest_ms", "total_s"),
    [
        ("", 100, 1.1),
        ("-ndr 4 -coadds 2 -exposures 3", 400, 8.4),
        ("-mode arc_s -discard 2", 200, 1.1),
        ("-mode ramp -ndr 5 -integrate 2000", 400, 2.1),
        ("-subarray {0 0 256 256}", 25, 1.025),
    ],
)
def test_times(options, shortest_ms, total_s):
    found = estimate(ARRAY, ALADDIN, SETTINGS, options)
    assert (found.shortest_ms, found.total_s) == (shortest_ms, pytest.approx(total_s))
    assert (found.problem, found.settings) == ("", SETTINGS)


@pytest.mark.parametrize(
    ("options", "shortest_ms", "problem"),
    [
        ("-ndr 20", 2000, "too short"),
        ("-mode ramp", 0, "needs -ndr 2"),
        ("-ndr {}", None, "not a whole number"),
        ("-subarray {1000 0 64 64}", None, "reaches past"),
    ],
)
def test_what_would_be_refused_has_no_total(options, shortest_ms, problem):
    found = estimate(ARRAY, ALADDIN, SETTINGS, options)
    assert (found.shortest_ms, found.total_s) == (shortest_ms, None)
    assert problem in found.problem


def test_subarrays_are_shown_as_they_are_read():
    scanned = estimate(ARRAY, ALADDIN, SETTINGS, "-subarray {3 1 8 16}").scanned
    assert scanned == [(0, 0, 16, 18), (1008, 0, 16, 18), (0, 1006, 16, 18), (1008, 1006, 16, 18)]


def test_an_older_node_has_settings_and_no_times():
    found = estimate(ARRAY, None, SETTINGS, "-ndr 2")
    assert (found.settings, found.total_s, found.problem) == (SETTINGS, None, "")


@pytest.mark.parametrize(
    ("own", "other", "why"),
    [
        ("-destination data", None, "array2 is not started with this one"),
        ("-destination data", "", "array2 does not use the DHS store"),
        ("", "-destination data", "this one does not use the DHS store"),
        ("-destination data", "-destination data -sequence b", "array2 differs in -sequence"),
        ("-destination data", "-destination data", None),
        ("", None, None),
    ],
)
def test_half_a_dataset_is_foreseen(own, other, why):
    settings = with_changes(SETTINGS, "-sequence a")
    partner = Partner("array2", None if other is None else with_changes(settings, other))
    cautions = estimate(ARRAY, ALADDIN, settings, own, partner).cautions
    assert [text.partition(": ")[2] for text in cautions] == [f"{why}."] * bool(why)
