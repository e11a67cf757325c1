"""A catalogue with files, and the plain objects that upload and delete them, on fake clocks."""

import itertools
import os
import threading
from pathlib import Path

from pixelyard.actors.archive.intake import Intake
from pixelyard.actors.archive.records import FileRecords
from pixelyard.actors.archive.retention import Retention
from pixelyard.actors.archive.uploader import Uploader
from pixelyard.drivers.archive import kept_files, upload_queue
from pixelyard.drivers.archive.local_files import archive_name, md5_of
from pixelyard.drivers.catalogue import database
from pixelyard.protocol.archive.kept_files import Moment
from pixelyard.protocol.config.system import Config
from support.catalogue import MIDNIGHT_S, ask, job, store
from support.far_end import FarEnd

MB = bytes(range(256)) * 4096


class Station:
    """`far` has the far end of each upload's `to`, which is made when it is first wanted."""

    def __init__(self, directory, far=(), start_rclone=None, **tables):
        self.directory, self.data = directory, directory / "data"
        self.data.mkdir()
        self.far, self.warnings = dict(far), []
        self.moment = Moment(MIDNIGHT_S, "first boot", 100.0)
        self._start_rclone = start_rclone or self.far_end
        self._numbers = itertools.count()
        self.configure(**tables)
        store(self.path)
        self.take_in()

    def configure(self, **tables):
        """Start again with these tables, as a restart does."""
        self.config = Config(**{"name": "lab", "data_dir": str(self.data)} | tables)
        self.path = database.catalogue_path(self.config)
        self.records = FileRecords(self.config, lambda: self.moment)
        self.intake = Intake(self.config, self.records, self.moment.wall_s)
        parts = self.warnings.append, self._start_rclone
        self.uploaders = [
            Uploader(self.config, upload, self.records, *parts) for upload in self.config.upload
        ]
        if self.config.retention:
            self.retention = Retention(self.config, self.records, threading.Event(), *parts)

    def far_end(self, upload):
        return self.far.setdefault(upload.to, FarEnd(self.directory / f"far-{upload.key}"))

    def send(self):
        """Send all that is due, and return the kinds of problem that are left."""
        for uploader in self.uploaders:
            while uploader.step():
                pass
            uploader.measure()
        return [problem.kind for each in self.uploaders for problem in each.problems()]

    def sweep(self):
        """Run retention once, and return the text of each kind of problem."""
        problems = self.retention.sweep().problems + self.retention.losses()
        return {problem.kind: problem.text for problem in problems}

    def close(self):
        for uploader in self.uploaders:
            uploader.link.close()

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
        """Put these files, or all, in that archive, and record them as verified."""
        files = [f for f in self.waiting(upload) if not names or Path(f.path).name in names]
        with self.records.writing() as opened:
            for file in files:
                name = archive_name(self.config, file.path)
                self.far_end(upload).send(file.path, name)
                file = file._replace(md5=md5_of(file.path))
                upload_queue.note_verified(opened, upload.key, file, file.mtime_ns / 1e9)

    def hooks(self):
        with self.records.reading() as opened:
            return [job_id for job_id, _ in kept_files.owed_hooks(opened, 100)]

    def left(self):
        files = (path for path in self.data.rglob("*") if ".pixelyard" not in path.parts)
        return sorted(str(path.relative_to(self.data)) for path in files if path.is_file())

    def jobs(self):
        return ask(self.path).jobs[::-1]
