import pytest

from pixelyard.actors.gateways.epics.camera_source import frames_to_skip
from pixelyard.actors.gateways.epics.camera_status import SlotStatus, slot_of


@pytest.mark.parametrize(
    ("period_s", "interval_s", "skip"),
    [(0, 0.1, 0), (0.1, 0.1, 0), (0.11, 0.1, 1), (0.1 * 3, 0.1, 2), (1, 1 / 15, 14), (1, 0, 0)],
)
def test_images_are_at_least_a_period_apart(period_s, interval_s, skip):
    assert frames_to_skip(period_s, interval_s) == skip


def test_only_the_slot_of_the_very_output_is_found():
    lines = [
        "slot  0:     9 more (skip 0) (start 1.000000) for pid     0 to old to a.raw",
        "slot 12: 123456 more (skip 0) (start 1.000000) for pid     0 to a.raw",
    ]
    assert slot_of("a.raw", lines) == SlotStatus(12, 123456)
    assert slot_of("b.raw", lines) is None
