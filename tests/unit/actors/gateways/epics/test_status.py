import pytest

from pixelyard.actors.gateways.epics.status import DETECTOR_STATES, status_values


def values(state="running", gauges=None, lost=None, error="", aborted=False, is_array=True):
    actor = {"name": "one", "state": state, "gauges": gauges or {}, "lost": lost or {}}
    return status_values({"actors": [actor], "error": error, "aborted": aborted}, "one", is_array)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"gauges": {"state": "idle"}}, "Idle"),
        ({"gauges": {"state": "busy"}}, "Readout"),
        ({"gauges": {"state": "exposing"}}, "Acquire"),
        ({"gauges": {"state": "capturing"}}, "Acquire"),
        ({"gauges": {"state": "error"}}, "Error"),
        ({"gauges": {"state": "no camera"}}, "Waiting"),
        ({"state": "restarting"}, "Initializing"),
        ({"state": "stopped"}, "Disconnected"),
        ({"error": "why"}, "Error"),
        ({"error": "why", "aborted": True}, "Aborted"),
        ({"error": "why", "state": "unreachable"}, "Disconnected"),
        ({"error": "why", "gauges": {"state": "capturing"}, "is_array": False}, "Acquire"),
    ],
)
def test_detector_state(given, expected):
    assert expected in DETECTOR_STATES
    assert values(**given)["DetectorState_RBV"] == expected


def test_an_instrument_that_is_not_yet_in_the_report_is_initializing():
    shown = status_values({"actors": [], "error": ""}, "one", is_array=False)
    assert shown == {
        "DetectorState_RBV": "Initializing",
        "StatusMessage_RBV": "starting",
        "Dropped_RBV": 0,
    }


def test_an_error_ends_the_acquisition_and_gives_its_cause():
    gauges = {"state": "exposing", "progress": 0.25}
    shown = values(gauges=gauges)
    assert (shown["Acquire_RBV"], shown["Progress_RBV"]) == ("Acquiring", 25)
    shown = values(gauges=gauges, error="why")
    assert (shown["Acquire_RBV"], shown["StatusMessage_RBV"]) == ("Done", "why")


def test_losses_are_summed_into_an_epics_integer():
    assert values(lost={"a": 2**31, "b": 3})["Dropped_RBV"] == 3
