"""Pixels are touched only for frames that are wanted, and no collection loses by that."""

import random

import numpy as np
import pytest

from pixelyard.actors.camera.capture.demand import FrameDemand
from pixelyard.actors.camera.capture.outgoing import OutgoingFrames
from pixelyard.actors.camera.schedule.slots import StartPolicy
from pixelyard.drivers.cameras.interface import PendingFrame, copier
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.errors import DeviceError
from pixelyard.protocol.wire.messages import Frames, Stamp
from support.clock import START_EPOCH_S


def outgoing_of(bench, wants):
    demand, sent = FrameDemand(), []
    demand.wants = wants
    return OutgoingFrames(bench.pool, bench.description, demand, sent.append), sent


def never_written(place):
    raise DeviceError("it was written")


@pytest.mark.parametrize("seed", range(5))
def test_every_frame_is_sent_once_and_in_order(bench, seed):
    chance = random.Random(seed)
    fates = chance.choices(["wanted", "unwanted", "incomplete"], k=40)
    outgoing, sent = outgoing_of(bench, lambda stamp: fates[stamp.sequence] != "unwanted")
    for number, fate in enumerate(fates):
        writers = {"wanted": copier(np.full((8, 16), number, np.uint8)), "unwanted": never_written}
        outgoing.add(PendingFrame(Stamp(number, 0.0), writers.get(fate)))
        if chance.random() < 0.2:
            outgoing.flush()
    outgoing.flush()
    heard = []
    for message in sent:
        match message:
            case Frames(frames):
                heard += [(bench.pools.pixels(frame)[-1], "wanted") for frame in frames]
            case m.Unwanted(stamps):
                heard += [(stamp.sequence, "unwanted") for stamp in stamps]
            case m.Lost([stamp], cause):
                heard.append((stamp.sequence, cause.kind.name))
    for number in [at for at, fate in enumerate(fates) if fate == "wanted"][bench.pool.slots :]:
        fates[number] = "NO_BUFFERS"
    assert heard == [
        (at, f.replace("incomplete", "INCOMPLETE_FRAME")) for at, f in enumerate(fates)
    ]


def test_a_driver_that_fails_in_mid_frame_keeps_no_slot(bench):
    outgoing, _ = outgoing_of(bench, lambda _: True)
    with pytest.raises(DeviceError):
        outgoing.add(PendingFrame(Stamp(0, 0.0), never_written))
    assert (bench.pool.in_use, len(outgoing)) == (0, 0)


def test_frames_are_wanted_only_while_a_collection_is_due(bench, clock):
    slot = bench.add(3, START_EPOCH_S + 5.02, start_policy=StartPolicy.AT_ITS_TIME)
    wanted = []
    for second in range(10):
        stamp = Stamp(int(clock.time()), clock.time())
        if bench.frames.wants(stamp):
            wanted.append(second)
            bench.offer(stamp.time_s)
        else:
            bench.frames.pass_over(stamp)
        clock.sleep(1)
    assert wanted == [0, 5, 6, 7]
    assert bench.account(slot) == [START_EPOCH_S + second for second in (5, 6, 7)]
    assert (bench.frames.count, bench.frames.lost) == (10, {})


def test_frames_that_never_came_are_counted_though_nobody_wanted_them(bench):
    bench.offer(0)
    bench.frames.pass_over(Stamp(4, 4.0))
    assert sum(bench.frames.lost.values()) == 3


def test_a_frame_that_went_by_just_before_a_collection_was_added(bench):
    """It is a gap only if the collection was promised that very time."""
    bench.offer(0)
    now = bench.add(2, 1.0)
    exact = bench.add(2, 1.0, start_policy=StartPolicy.AT_ITS_TIME)
    bench.frames.pass_over(Stamp(1, 1.0))
    bench.offer(2, 3)
    assert bench.account(now) == [2, 3]
    assert [bench.account(exact)[0][:2], *bench.account(exact)[1:]] == [(0, 1), 2]
