import pytest

from pixelyard.actors.camera.demon.state import CameraState
from pixelyard.actors.camera.demon.status_text import status_fields, status_lines
from pixelyard.actors.gateways.epics.camera_status import status_in
from pixelyard.actors.gateways.epics.commands import Answer


@pytest.mark.parametrize(("high", "activity"), [(0, "inactive"), (120, "active")])
def test_the_fields_of_a_status_agree_with_its_lines(bench, high, activity):
    state = CameraState(1, png=False)
    state.metering.high = high
    slot = bench.add(5)
    bench.offer(0, 1)
    fields = status_fields(state, bench.frames)
    assert fields.is_auto_exposing == bool(high)
    assert fields.slot_of(slot.collection.name).frames_left == 3
    lines = status_lines(state, bench.frames, f"autoShutter is {activity}")
    assert status_in(Answer(lines)) == fields
