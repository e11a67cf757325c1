import pytest

from pixelyard.drivers.cameras.genicam.frame_ids import FrameIdTracker


@pytest.mark.parametrize(
    ("ids", "steps"),
    [
        ([500, 501, 504], [1, 1, 3]),
        ([65534, 65535, 1, 2], [1, 1, 1, 1]),  # there is no frame 0
        ([65533, 3], [1, 5]),
        ([65535, 65536, 2**40], [1, 1, 2**40 - 65536]),  # 64-bit ids do not wrap
        ([7, None, 9], [1, 1, 1]),  # a frame that lost its first packet has no id
        ([65534, None, None, 4], [1, 1, 1, 3]),
        ([None, 8, 9], [1, 1, 1]),
        ([10, 10, 9], [1, 0, -1]),  # a late frame is no wrap
    ],
)
def test_steps(ids, steps):
    tracker = FrameIdTracker()
    assert [tracker.step(frame_id) for frame_id in ids] == steps
