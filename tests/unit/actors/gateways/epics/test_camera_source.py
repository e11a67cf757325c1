import pytest

from pixelyard.actors.gateways.epics.camera_source import frames_to_skip
from pixelyard.actors.gateways.epics.camera_status import status_in
from pixelyard.actors.gateways.epics.commands import Answer
from pixelyard.protocol.wire.messages import CameraStatus, SlotStatus


@pytest.mark.parametrize(
    ("period_s", "interval_s", "skip"),
    [(0, 0.1, 0), (0.1, 0.1, 0), (0.11, 0.1, 1), (0.1 * 3, 0.1, 2), (1, 1 / 15, 14), (1, 0, 0)],
)
def test_images_are_at_least_a_period_apart(period_s, interval_s, skip):
    assert frames_to_skip(period_s, interval_s) == skip


def test_only_the_slot_of_the_very_output_is_found_in_a_released_nodes_lines():
    lines = [
        "slot  0:     9 more (skip 0) (start 1.000000) for pid     0 to old to a.raw",
        "slot 12: 123456 more (skip 0) (start 1.000000) for pid     0 to a.raw",
    ]
    status = status_in(Answer(lines))
    assert status.slot_of("a.raw") == SlotStatus(12, 123456, "a.raw")
    assert status.slot_of("b.raw") is None
    assert not status.is_auto_exposing
    assert status_in(Answer(["autoShutter is active, limits 200:100"])).is_auto_exposing


def test_the_words_of_a_status_count_for_nothing_beside_its_fields():
    fields = CameraStatus(is_auto_exposing=False, slots=[])
    assert status_in(Answer(["autoShutter is active"], camera_status=fields)) == fields
