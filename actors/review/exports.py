"""Exporting each collection of a pixel instrument for cBathy, once all its cameras have ended."""

import os
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from msgspec.structs import replace

from pixelyard.actors.review.merged_stacks import merge_stacks
from pixelyard.drivers.formats.geometry.cbathy_files import write_mat
from pixelyard.drivers.formats.geometry.site_file import load_site
from pixelyard.drivers.storage import durable
from pixelyard.protocol.camera.names import ALL_CAMERAS, argus_name
from pixelyard.protocol.camera.repeats import series_name
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import PixelyardError
from pixelyard.protocol.geometry.selfcheck import REVIEW
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import Job

PATIENCE_S = 120.0  # for a camera whose collection has not ended


@dataclass
class Export:
    """The stacks of one pixel instrument and one due time, so far."""

    instrument: str
    due_s: float
    cameras: set[str]  # that are to give one
    jobs: dict[str, Job] = field(default_factory=dict)
    heard_s: float = 0.0  # monotonic


class Exports:
    """Gathers the cameras' stack jobs into exports."""

    def __init__(self, config: Config) -> None:
        self._instruments: dict[tuple[str, str], str] = {}
        self._cameras: dict[str, set[str]] = defaultdict(set)
        for camera in config.camera:
            for repeat in filter(lambda repeat: repeat.cbathy, camera.collect):
                self._instruments[camera.name, series_name(repeat)] = repeat.instrument.lower()
                self._cameras[repeat.instrument.lower()].add(camera.name)
        self._open: dict[tuple[str, float], Export] = {}

    def note(self, job: Job, now_s: float) -> None:
        name = self._instruments.get((job.instrument, job.series))
        if name and job.turns == 1:
            blank = Export(name, job.due_s, self._cameras[name])
            export = self._open.setdefault((name, job.due_s), blank)
            export.jobs[job.instrument], export.heard_s = job, now_s

    def take_ready(self, now_s: float) -> Iterator[Export]:
        """Yield and forget those that have no more to wait for, unless they have no stack."""
        for key, export in list(self._open.items()):
            if export.cameras <= export.jobs.keys() or now_s - export.heard_s > PATIENCE_S:
                del self._open[key]
                if any(job.frames_written for job in export.jobs.values()):
                    yield export


def carry_out(config: Config, export: Export) -> Job | None:
    """Write an export beside its first stack, and return its job; or None if it exists."""
    files = [file for _, job in sorted(export.jobs.items()) for file in job.files]
    stacks = [Path(file) for file in files if file.endswith((".ras", ".nc"))]
    name = argus_name(int(export.due_s), ALL_CAMERAS, f"{export.instrument}.mat")
    job = Job(f"cbathy.{name}", REVIEW, "stack", name, export.due_s, "complete")
    job = replace(job, frames_due=len(export.cameras), ended_s=time.time())
    path, notes = Path(files[0]).with_name(name), list[str]()
    if os.path.lexists(path):
        return None
    try:
        merged = merge_stacks(stacks, load_site(Path(config.site_file)), notes.append)
        with durable.staged(path.parent) as part:
            write_mat(part, merged, notes)
            durable.publish(part, [path])
    except (OSError, PixelyardError) as error:
        return replace(job, result="missed", cause=durable.cause_of(error))
    job = replace(job, files=[str(path)], frames_written=len(merged.cameras))
    if job.frames_written < job.frames_due:
        return replace(job, result="partial", cause=Cause(CauseKind.CAMERA_FAILED, "no stack"))
    return job
