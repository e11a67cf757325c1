import pytest

from pixelyard.actors.gateways.epics.camera_source import frames_to_skip


@pytest.mark.parametrize(
    ("period_s", "interval_s", "skip"),
    [(0, 0.1, 0), (0.1, 0.1, 0), (0.11, 0.1, 1), (0.1 * 3, 0.1, 2), (1, 1 / 15, 14), (1, 0, 0)],
)
def test_images_are_at_least_a_period_apart(period_s, interval_s, skip):
    assert frames_to_skip(period_s, interval_s) == skip
