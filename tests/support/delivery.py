"""An instrument's delivery layer with no threads, for unit tests."""

import os
import time
from concurrent.futures import Future

from pixelyard.actors.delivery.context import DeliveryContext
from pixelyard.actors.delivery.register import JobRegister
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.jobs.job import JobStored, RecordJob


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


class InlineLane(Lane):
    """Does its work at once, unless its place is among the `hung` ones."""

    def __init__(self, place, hung):
        super().__init__(place)
        self._hung = hung
        self._is_running = False

    def submit(self, work):
        future = Future()
        self._unfinished += 1
        self._work.put((work, future))
        self.run()
        return future

    def run(self):
        while not self._is_running and not self._work.empty():
            if str(self.place) in self._hung:
                self.progress_at_s = self.progress_at_s or time.monotonic()
                return
            work, future = self._work.get()
            self._is_running = True
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)
            self._is_running = False
            self._unfinished -= 1
            self.progress_at_s = None


class Process:
    """One life of an instrument's process. `jobs` stands for the catalogue, and may outlive it."""

    def __init__(self, directory, instrument="camera1", jobs=None, **keys):
        self.config = Config(name="t", data_dir=str(directory), min_free_mb=0, **keys)
        self.jobs = {} if jobs is None else jobs
        self.events = []
        self.to_catalogue = []
        self.hung = set()
        self.lanes = []
        self._unanswered = []
        self.register = JobRegister(
            self.config, instrument, self._record, self.events.append, self.make_lane
        )
        self.context = DeliveryContext(self.config, self.register)

    def make_lane(self, place):
        self.lanes.append(InlineLane(place, self.hung))
        return self.lanes[-1]

    def thaw(self):
        self.hung.clear()
        for lane in self.lanes:
            lane.run()

    def send_receipts(self):
        while self._unanswered:
            job = self._unanswered.pop()
            self.register.stored(JobStored(job.id, job.ended_s))

    def _record(self, message):
        self.to_catalogue.append(message)
        if isinstance(message, RecordJob):
            self.jobs[message.job.id] = message.job
            if message.reply_to:
                self._unanswered.append(message.job)
