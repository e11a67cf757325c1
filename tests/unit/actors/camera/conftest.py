import numpy as np
import pytest
from msgspec.structs import replace

from pixelyard.actors.camera.distributor import FrameDistributor
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.camera.description import Description, Feature
from pixelyard.protocol.messages import Stamp

FEATURES = {"shutter": Feature(0.001, 1, 0.01), "gain": Feature(0, 20, 0)}


class Bench:
    """A distributor behind a camera whose frame n is taken at n seconds."""

    description = Description("toy", 16, 8, "mono8", interval_s=1.0, features=FEATURES)

    def __init__(self, pools):
        self.pools = pools
        self.pool = pools.create("frames", 8, 128)
        self.sent = []
        self.heard_gaps = []
        self.keeps_up = True
        self.frames = FrameDistributor(
            pools, self._take, lambda _, gap: self.heard_gaps.append(gap)
        )
        self.open()

    def open(self, **changes):
        self.frames.opened(replace(self.description, **changes))

    def add(self, frames, start_s=0.0, skip=0, kind="raw", **slot_fields):
        name = f"c{len(self.frames.schedule.slots) + len(self.frames.closing)}"
        collection = m.Collection(name, kind, name, name, frames, skip, start_s, 1, "site", "v")
        slot = self.frames.schedule.add(collection)
        for key, value in slot_fields.items():
            setattr(slot, key, value)
        return slot

    def offer(self, *times_s, sequence=int):
        for time_s in times_s:
            stamp = Stamp(sequence(time_s), float(time_s))
            (frame,) = self.pool.store([np.zeros(128, np.uint8)], stamp)
            self.frames.offer(stamp, frame)
            self.frames.flush()
            self.pools.release(frame)

    def account(self, slot):
        """What its destination heard: a frame's time, or a gap's index, count and cause."""
        wanted, heard = slot.collection.id, []
        for _, message in self.sent:
            gap = None
            match message:
                case m.Record(frames):
                    heard += [frame.stamp.time_s for frame, ids in frames if wanted in ids]
                case m.Missing() if message.id == wanted:
                    gap = message.gap
                case m.End() if message.collection.id == wanted:
                    gap = message.gap
            if gap:
                heard.append((gap.index, gap.count, gap.cause))
        return heard

    def kinds_sent(self, destination="raw"):
        return [type(message) for name, message in self.sent if name == destination]

    def _take(self, destination, message):
        self.sent.append((destination, message))
        if isinstance(message, m.Record) and (self.keeps_up or destination == "stack"):
            for frame, _ in message.frames:
                self.pools.release(frame)
            self.frames.recorded(m.Recorded(destination, len(message.frames)))


@pytest.fixture
def new_bench(system):
    return lambda: Bench(Pools(system, "camera1"))


@pytest.fixture
def bench(new_bench):
    return new_bench()
