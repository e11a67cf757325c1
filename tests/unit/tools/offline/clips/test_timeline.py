import numpy as np
import pytest

from pixelyard.drivers.formats.clips.interface import ClipFrame
from pixelyard.tools.offline.clips.timeline import FrameTally, thinned


def kept(times_s, fps):
    return [frame.offset_s for frame in thinned((ClipFrame(t, None) for t in times_s), fps)]


@pytest.mark.parametrize("seed", range(20))
def test_thinning_takes_the_frame_nearest_to_each_turn_without_drift(seed):
    random = np.random.default_rng(seed)
    times_s = np.cumsum([0, *random.uniform(0.02, 0.05, 2000)])
    fps = random.uniform(0.3, 9)
    end_s = times_s[-1] + (times_s[-1] - times_s[-2]) / 2
    turns_s = np.arange(0, end_s, 1 / fps)
    assert kept(times_s, fps) == [times_s[abs(times_s - turn).argmin()] for turn in turns_s]


@pytest.mark.parametrize("fps", [30, 31, 100])
def test_no_frame_is_repeated_or_lost_at_a_rate_that_needs_no_thinning(fps):
    times_s = (np.arange(61) / 30).round(3).tolist()
    assert kept(times_s, fps) == times_s


@pytest.mark.parametrize(
    ("times_s", "fps", "words"),
    [([0, 1, 2, 4], None, "1.000 to 2.000 s"), ([0, 2, 1], None, "back"), (range(9), 2, "only 1 ")],
)
def test_times_that_are_not_as_expected_are_told(times_s, fps, words):
    tally = FrameTally()
    for time_s in times_s:
        tally.add(time_s)
    (warning,) = tally.warnings(fps)
    assert words in warning
