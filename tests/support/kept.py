"""A catalogue with files, and the plain objects that upload and delete them, on fake clocks."""

import itertools
import os
import threading
from pathlib import Path

from pixelyard.actors.archive.intake import Intake
from pixelyard.actors.archive.records import FileRecords
from pixelyard.actors.archive.retention import Retention
from pixelyard.drivers.catalogue import database, kept_files, upload_queue
from pixelyard.protocol.config import Config
from pixelyard.protocol.kept_files import Moment
from support.catalogue import MIDNIGHT_S, ask, job, store


class Station:
    def __init__(self, directory, **tables):
        self.data = directory / "data"
        self.data.mkdir()
        self.moment = Moment(MIDNIGHT_S, "first boot", 100.0)
        self._numbers = itertools.count()
        self.configure(**tables)
        store(self.path)
        self.take_in()

    def configure(self, **tables):
        """As a restart does."""
        self.config = Config(name="lab", data_dir=str(self.data), **tables)
        self.path = database.catalogue_path(self.config)
        self.records = FileRecords(self.config, lambda: self.moment)
        self.intake = Intake(self.config, self.records, self.moment.wall_s)
        if self.config.retention:
            self.retention = Retention(self.config, self.records, threading.Event())

    def wait(self, seconds):
        wall_s, boot, uptime_s = self.moment
        self.moment = Moment(wall_s + seconds, boot, uptime_s + seconds)

    def write(self, *names, content=None, kind="raw", is_found=False, take_in=True):
        """A job that ends a second from now. Returns its first file."""
        self.wait(1)
        now_s, paths = self.moment.wall_s, [self.data / name for name in names]
        for path in paths:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content or os.fsencode(path))
            os.utime(path, (now_s, now_s))
        fields = {"kind": kind, "files": list(map(str, paths)), "ended_s": now_s}
        each = job(f"job{next(self._numbers)}", now_s - MIDNIGHT_S, **fields)
        store(self.path, each, is_found=is_found)
        if take_in:
            self.take_in()
        return paths[0]

    def take_in(self):
        while self.intake.step():
            pass

    def waiting(self, upload):
        with self.records.reading() as opened:
            return [each.file for each in upload_queue.due(opened, upload, (0, 1e18), 10_000)]

    def verify(self, upload, *names):
        """Record these files, or all, as being in that archive."""
        files = [f for f in self.waiting(upload) if not names or Path(f.path).name in names]
        with self.records.writing() as opened:
            for file in files:
                upload_queue.note_verified(opened, upload.key, file)

    def hooks(self):
        with self.records.reading() as opened:
            return [job_id for job_id, _ in kept_files.owed_hooks(opened, 100)]

    def left(self):
        files = (path for path in self.data.rglob("*") if ".pixelyard" not in path.parts)
        return sorted(str(path.relative_to(self.data)) for path in files if path.is_file())

    def jobs(self):
        return ask(self.path).jobs[::-1]
