"""Only frames for products wait, and never for much of the pool."""

import numpy as np
import pytest

from pixelyard.actors.camera.demon.outbox import FrameOutbox
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.wire.messages import Stamp


def sent_batches(pools, slots, destination, frames):
    """The sequence numbers in each message: as the frames come, and then at a tick."""
    pool, sent = pools.create("batched", slots, 1), []

    def send(_, message):
        sent.append([frame.stamp.sequence for frame, _ in message.frames])
        for frame, _ in message.frames:
            pools.release(frame)

    outbox = FrameOutbox(pools, send)
    for number in range(frames):
        (frame,) = pool.store([np.zeros(1, np.uint8)], Stamp(number, 0.0))
        outbox.put(destination, frame, ["c"])
        pools.release(frame)
        outbox.send_ready()
    before_tick = len(sent)
    outbox.send_all()
    assert (pool.in_use, outbox.backlog[destination]) == (0, frames)
    return sent[:before_tick], sent[before_tick:]


@pytest.mark.parametrize("destination", ["raw", "stack", "live"])
def test_other_frames_go_at_once(bench, destination):
    assert sent_batches(bench.pools, 32, destination, 3) == ([[0], [1], [2]], [])


def test_frames_for_products_wait_for_a_batch_or_a_tick(bench):
    assert sent_batches(bench.pools, 64, "products", 7) == ([[0, 1, 2, 3, 4]], [[5, 6]])


@pytest.mark.parametrize(("slots", "batches"), [(4, [[0], [1]]), (12, [[0, 1]])])
def test_a_small_pool_has_small_batches(bench, slots, batches):
    assert sent_batches(bench.pools, slots, "products", 2) == (batches, [])


def test_a_camera_that_closes_leaves_no_frame_waiting(bench):
    slot = bench.add(5, kind="products")
    stamp = Stamp(0, 0.0)
    (frame,) = bench.pool.store([np.zeros(128, np.uint8)], stamp)
    bench.frames.offer(stamp, frame)
    bench.pools.release(frame)
    assert bench.account(slot) == []
    bench.frames.closed(Cause(CauseKind.RESTART))
    assert (bench.account(slot), bench.pool.in_use) == ([0.0], 0)
