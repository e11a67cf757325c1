import os

import numpy as np
import pytest
from msgspec.structs import replace

from pixelyard.actors.camera.demon.askers import Askers
from pixelyard.actors.camera.demon.distributor import FrameDistributor
from pixelyard.actors.camera.demon.reporter import CameraReporter
from pixelyard.actors.camera.demon.requests import CollectionRequests, RequestLinks
from pixelyard.actors.camera.demon.state import CameraState
from pixelyard.actors.camera.schedule.repeating import RepeatingCollections
from pixelyard.actors.camera.schedule.restoring import CollectionRestorer
from pixelyard.drivers.formats.argus.camera_log import CameraLog
from pixelyard.drivers.host.clock import ClockWatch
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.camera.description import Description, Feature
from pixelyard.protocol.config.system import CameraConfig, RepeatConfig
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.wire.messages import Stamp
from support.delivery import Process
from support.recorder import Camera
from support.replier import FakeReplier

FEATURES = {"shutter": Feature(0.001, 1, 0.01), "gain": Feature(0, 20, 0)}

EVERY_TEN_MINUTES = RepeatConfig("raw", 3, every_minutes=10)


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
            pools,
            self._take,
            lambda _, gap: self.heard_gaps.append(gap),
            CameraConfig(1, "sim", fps=1),
            Cause(CauseKind.NOT_RUNNING),
        )
        self.frames.started_s = 0.0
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
            self.frames.outbox.send_all()
            self.pools.release(frame)

    def account(self, slot):
        """What its destination heard: a frame's time, or a gap's index, count and cause."""
        wanted, heard = slot.collection.id, []
        for _, message in self.sent:
            gaps = []
            match message:
                case m.Record(frames):
                    heard += [frame.stamp.time_s for frame, ids in frames if wanted in ids]
                case m.Missing() if message.id == wanted:
                    gaps = [message.gap]
                case m.End() if message.collection.id == wanted:
                    gaps = message.gaps
            heard += [(gap.index, gap.count, gap.cause) for gap in gaps]
        return heard

    def kinds_sent(self, destination="raw"):
        return [type(message) for name, message in self.sent if name == destination]

    def _take(self, destination, message):
        self.sent.append((destination, message))
        if isinstance(message, m.Record) and (self.keeps_up or destination == "stack"):
            for frame, _ in message.frames:
                self.pools.release(frame)
            self.frames.outbox.taken(m.Recorded(destination, len(message.frames)))


class Station:
    """What takes on a camera's collections."""

    def __init__(
        self, frames, directory, jobs=None, collect=(EVERY_TEN_MINUTES,), site_file="", **keys
    ):
        self.replier, self.events, self.sent = FakeReplier(), [], []
        self.frames = frames
        self.slots = frames.schedule.all
        self.process = Process(directory, jobs=jobs)
        self.jobs = self.process.jobs
        camera, state = CameraConfig(1, "sim", collect=collect, **keys), CameraState(1, False)
        log = CameraLog(directory / "log")
        reporter = CameraReporter(camera, log, self.replier, self.events.append, id)
        links = RequestLinks(
            self.replier, reporter, lambda _, sent: self.sent.append(sent), self.process.context
        )
        self.askers = Askers(state.accepted, self.replier, list)
        self.requests = CollectionRequests(
            self.process.config, camera, state, frames, links, self.askers
        )
        config = replace(self.process.config, site_file=site_file)
        self.watch = ClockWatch()
        self.repeats = RepeatingCollections(config, camera, state, frames, links, self.watch.now_s)
        self.process.register.tick()
        self.restorer = CollectionRestorer(state, frames, self.repeats, links)
        self.restore()

    def follow_clock(self):
        self.repeats.clock_stepped(self.watch.step_s())

    def restore(self):
        """Take in what the journal has found. A collection with no output has no files either."""
        self.restorer.restore()
        for slot in self.slots():
            if (
                slot.resuming
                and not self.process.register.journal.entry(slot.collection.id).outputs
            ):
                self.frames.resumed(slot, m.Resumed(slot.collection.id, None))

    def send(self, words):
        return self.replier.serve(f"1 {words}", self.requests)


@pytest.fixture
def new_station(new_bench, tmp_path, clock):
    def new_station(**options):
        bench = new_bench()
        bench.pools.clear()
        return Station(bench.frames, tmp_path, **options)

    return new_station


@pytest.fixture
def station(bench, tmp_path, clock):
    return Station(bench.frames, tmp_path)


@pytest.fixture
def new_bench(system):
    return lambda: Bench(Pools(system, "camera1"))


@pytest.fixture
def bench(new_bench):
    return new_bench()


@pytest.fixture
def new_camera(tmp_path, system, clock, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    pools = Pools(system, "camera1")
    pool = pools, pools.create("frames", 256, 128)

    def new_camera(name="a.raw", jobs=None, below="", **keys):
        return Camera(tmp_path / below, pool, name, jobs, **keys)

    return new_camera
