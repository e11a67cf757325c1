"""What an instrument's process variables show. It needs no EPICS library."""

from typing import Any

# areaDetector's, in its order.
DETECTOR_STATES = (
    "Idle", "Acquire", "Readout", "Correct", "Saving", "Aborting", "Error", "Waiting",
    "Initializing", "Disconnected", "Aborted",
)  # fmt: skip
COUNTER_WRAP = 2**31  # an EPICS integer is signed, and has 32 bits

_STATE_OF_ACTIVITY = {
    "idle": "Idle",
    "busy": "Readout",
    "exposing": "Acquire",
    "capturing": "Acquire",
    "starting": "Initializing",
    "restarting": "Initializing",
    "error": "Error",
}
_NOT_YET_STARTED = {"state": "starting", "gauges": {}, "lost": {}}


def status_values(report: dict[str, Any], name: str, is_array: bool) -> dict[str, Any]:
    """Return an instrument's read-backs, by name, from the monitor's status report."""
    actors = {actor["name"]: actor for actor in report["actors"]}
    actor = actors.get(name, _NOT_YET_STARTED)
    activity = actor["gauges"].get("state", actor["state"])
    state = _detector_state(actor["state"], activity)
    if report["error"] and is_array and state != "Disconnected":
        state = "Aborted" if report["aborted"] else "Error"
        activity = report["error"]
    values = {
        "DetectorState_RBV": state,
        "StatusMessage_RBV": activity,
        "Dropped_RBV": sum(actor["lost"].values()) % COUNTER_WRAP,
    }
    if is_array:
        values["Acquire_RBV"] = "Acquiring" if activity == "exposing" else "Done"
        values["Progress_RBV"] = 100.0 * actor["gauges"].get("progress", 0)
    return values


def _detector_state(actor_state: str, activity: str) -> str:
    if activity in _STATE_OF_ACTIVITY:
        return _STATE_OF_ACTIVITY[activity]
    if actor_state == "running":
        return "Waiting"
    return "Disconnected"
