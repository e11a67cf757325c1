import sys

import numpy as np
import pytest

from pixelyard.imaging.camera.products import ProductSums
from pixelyard.tools.offline.clips.summing import KernelChoice, RecordingSums

STATION_FRAME = np.zeros((960, 1280), np.uint8)


@pytest.mark.parametrize(
    ("frames", "runs", "rundark", "repays"),
    [
        (20, 1, True, False),
        (1200, 24, False, False),
        (1200, 1200, False, True),
        (2400, 48, True, True),
        (12000, 240, False, True),
    ],
)
def test_only_much_work_repays_loading_numba(frames, runs, rundark, repays):
    choice = KernelChoice()
    choice.expect(STATION_FRAME, frames, runs, rundark)
    assert choice.repays_loading == repays


def test_many_short_recordings_repay_it_in_the_end():
    choice = KernelChoice()
    for _ in range(1000):
        choice.expect(STATION_FRAME, 20, 1, False)
    assert choice.repays_loading


class RepaysAfter:
    def __init__(self, frames):
        self.frames_left = frames

    def expect(self, first, frames, runs, rundark):
        self.frames_left -= frames

    @property
    def repays_loading(self):
        return self.frames_left < 0


@pytest.mark.parametrize(("expected", "plain_frames"), [(0, 5), (3, 5), (9, 0)])
def test_numba_takes_over_as_soon_as_the_length_shows(monkeypatch, expected, plain_frames):
    frames = np.random.default_rng(0).integers(0, 256, (9, 6, 7), np.uint8)
    reference = ProductSums.starting_with(frames[0])
    reference.add_many(frames.ravel(), np.arange(9) * 42)
    monkeypatch.delitem(sys.modules, "numba")
    summing = RecordingSums(frames[0], True, expected, RepaysAfter(5))
    staged = []
    monkeypatch.setattr(summing.sums, "add", staged.append)
    for frame in frames[: plain_frames + 1]:
        summing.add(frame)
    monkeypatch.undo()
    assert (summing.sums.count, len(staged)) == (plain_frames, 1)
    for frame in frames[plain_frames:]:
        summing.add(frame)
    for name, array in reference.state().items():
        assert (summing.sums.state()[name] == array).all(), name
