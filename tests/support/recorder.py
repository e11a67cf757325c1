"""A recorder with one collection and no threads, for unit tests."""

import json

import numpy as np

import pixelyard
from pixelyard.actors.camera.recording.collection import RecordingLinks
from pixelyard.actors.camera.recording.recorder import Recorder
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import collection_job
from pixelyard.protocol.jobs.journal import CameraEntry, JobState
from pixelyard.protocol.wire.messages import Stamp
from support.cameras import read_ras
from support.delivery import Process

DESCRIPTION = Description("toy", 16, 8, "mono8", interval_s=1.0)
START_S = 1_700_000_000
FRAMES = 8
UNPLUGGED = Cause(CauseKind.CAMERA_FAILED, "unplugged")
DOWN = Cause(CauseKind.NOT_RUNNING)


class Camera:
    """One life of a camera's process, with one collection. Frame n is filled with n."""

    def __init__(self, directory, pool, name, jobs=None, job_id="id", **keys):
        (directory / "out").mkdir(parents=True, exist_ok=True)
        self.process = Process(directory, jobs=jobs, **keys)
        self.path = directory / "out" / name
        self.pools, self.pool = pool
        self.reports = []
        kind = {".raw": "raw", "": "products"}.get(self.path.suffix, "stack")
        self.collection = m.Collection(
            job_id, kind, name, str(self.path), FRAMES, 0, START_S, 1, "s", "v", bytes([1, 0] * 4)
        )
        self.crashes = []
        links = RecordingLinks(
            self.process.context,
            self.pools,
            5.0,
            self.reports.append,
            self.crashes.append,
            self.process.make_lane,
        )
        self.recorder = Recorder(kind, links)

    @property
    def job(self):
        assert not self.crashes
        return self.process.jobs[self.collection.id]

    def accept(self):
        job = collection_job(self.collection, "camera1")
        self.process.register.open(CameraEntry(job, self.collection))

    def begin(self):
        if not self.process.jobs:
            self.accept()
        self.recorder.take(m.Begin(self.collection, DESCRIPTION))

    def record(self, *numbers):
        for number in numbers:
            pixels = np.full(128, number, np.uint8)
            (frame,) = self.pool.store([pixels], Stamp(number, START_S + number + 0.01))
            self.recorder.take(m.Record([(frame, [self.collection.id])]))

    def miss(self, number):
        time_s = START_S + number
        self.recorder.take(m.Missing("id", m.Gap.of(number, 1, time_s, time_s, UNPLUGGED)))

    def end(self):
        self.recorder.take(m.End(self.collection))

    def finish_what_was_left(self):
        """As the demon does when the collection's time has run out."""
        self.process.register.tick()
        for entry in self.process.register.unfinished().entries:
            if entry.state is not JobState.ENDED:
                gap = m.Gap.of(0, FRAMES, START_S, START_S + FRAMES - 1, DOWN)
                self.recorder.take(m.Resume(self.collection))
                self.recorder.take(m.End(self.collection, [gap]))
        self.process.send_receipts()

    def places(self):
        """By the job's files: each place's frame, or the cause of its gap."""
        numbers, gaps = [], []
        for name in self.job.files:
            if name.endswith(".json"):
                with open(name) as file:
                    gaps = json.load(file)["gaps"]
            elif name.endswith(".raw"):
                numbers = pixelyard.open_raw(name).frames[:, 0, 0].tolist()
            elif name.endswith(".ras"):
                numbers = read_ras(self.path.parent / name)[1][:, 8].tolist()
            else:
                numbers = pixelyard.open_stack(name).data[:, 0].tolist()
        assert self.job.frames_written == len(numbers)
        for gap in gaps:
            numbers[gap["index"] : gap["index"]] = [CauseKind(gap["kind"])] * gap["count"]
        return numbers
