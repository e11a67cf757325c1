"""The cameras' jobs in one directory, worked out from their files."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from msgspec.structs import replace

from pixelyard.drivers.catalogue.rebuild.headers import UNREADABLE
from pixelyard.drivers.formats.argus import gaps_file
from pixelyard.imaging.camera.product_kinds import PRODUCT_KINDS
from pixelyard.protocol.camera.names import ARGUS_NAME, PLACEMENT_SUFFIX
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import Job
from pixelyard.protocol.jobs.kinds import JobKind
from pixelyard.protocol.jobs.outputs import CameraHeader

_LONG_DATE = re.compile(r"^\.\w{3}\.\w{3}\.[0-9_]+\.GMT\.[0-9]{4}")
_PICTURES = ("jpg", "png")


class FoundCameraJobs:
    """The cameras' jobs among one directory's files, which it takes one at a time.

    A gaps file belongs to the data of its name only if they agree on the frames written: the name
    of a collection that was missed is free to be used again.
    """

    def __init__(self, directory: Path, cameras: Collection[str]) -> None:
        self._directory = directory
        self._cameras = cameras
        self._jobs: dict[str, Job] = {}
        self._gaps: list[tuple[str, gaps_file.GapsFile]] = []

    def take_by_name(self, name: str) -> bool:
        """Take a product, a gaps file or a placement. False for any other, which must be read.

        Names must come in order, so that a placement follows its stack.
        """
        path = self._directory / name
        if name.endswith(PLACEMENT_SUFFIX):
            if stack := self._jobs.get(name.removesuffix(PLACEMENT_SUFFIX)):
                stack.files.append(str(path))
            return True
        if name.endswith(gaps_file.SUFFIX):
            with suppress(*UNREADABLE):
                self._gaps.append((str(path), gaps_file.read_gaps(path)))
            return True
        argus = ARGUS_NAME.fullmatch(name)
        if argus is None:
            return False
        kind, _, suffix = argus["ending"].partition(".")
        if kind not in PRODUCT_KINDS or suffix not in _PICTURES:
            return False
        epoch = int(argus["epoch"]) - PRODUCT_KINDS[kind].epoch_offset_s
        key = _products_key(epoch, argus)
        if key not in self._jobs:
            camera = f"camera{int(argus['camera'])}"
            self._jobs[key] = Job("", camera, "products", str(self._directory), epoch, "complete")
        self._jobs[key].files.append(str(path))
        return True

    def take_data(self, name: str, header: CameraHeader) -> None:
        """Take a raw file or a stack, by its header."""
        path = str(self._directory / name)
        job = Job("", f"camera{header.camera}", header.kind, path, header.start_s, "complete")
        job = replace(job, frames_due=header.frames, frames_written=header.whole_frames)
        if header.whole_frames < header.frames:
            cause = Cause(CauseKind.DAMAGED, "the file is shorter than its header says")
            job = replace(job, result="partial", cause=cause)
        key = name.removesuffix(".gz")
        self._jobs.setdefault(key, job).files.append(path)

    def take_unreadable(self, name: str) -> None:
        """Take a file whose header cannot be read.

        It still stands for a job, if its name says which.
        """
        argus = ARGUS_NAME.fullmatch(name)
        if argus and name.removesuffix(".gz").endswith((".raw", *_kinds_by_suffix())):
            path = str(self._directory / name)
            camera, due_s = f"camera{int(argus['camera'])}", float(argus["epoch"])
            cause = Cause(CauseKind.UNKNOWN, "its header cannot be read")
            job = Job("", camera, _kind_of(name), path, due_s, "partial", cause, files=[path])
            self._jobs.setdefault(name.removesuffix(".gz"), job)

    def jobs(self) -> Iterator[Job]:
        """Return the jobs of this system's cameras. Call it once, after the last file."""
        jobs = [self._with_gaps(path, report) for path, report in self._gaps]
        jobs += self._jobs.values()
        return (job for job in jobs if job.instrument in self._cameras)

    def _with_gaps(self, path: str, report: gaps_file.GapsFile) -> Job:
        job = self._data_of(report) or self._without_data(report)
        return replace(
            job,
            id=report.job,
            due_s=report.due_s or job.due_s,
            result="partial" if report.written else "missed",
            cause=report.cause,
            frames_due=report.due,
            frames_written=job.frames_written or report.written,
            files=[*job.files, path],
        )

    def _data_of(self, report: gaps_file.GapsFile) -> Job | None:
        """Take away the job that a gaps file explains, if its data is here."""
        key = report.name
        argus = ARGUS_NAME.fullmatch(key)
        if argus and argus["ending"] == "products":
            key = _products_key(int(argus["epoch"]), argus)
        job = self._jobs.get(key)
        if job is None or not report.written or job.frames_due not in (0, report.written):
            return None
        return self._jobs.pop(key)

    def _without_data(self, report: gaps_file.GapsFile) -> Job:
        instrument, due_s = report.instrument, report.first_gap_s
        argus = ARGUS_NAME.fullmatch(report.name)
        if argus:
            instrument = instrument or f"camera{int(argus['camera'])}"
            due_s = float(argus["epoch"])
        if not instrument and len(self._cameras) == 1:
            (instrument,) = self._cameras
        kind = _kind_of(report.name)
        name = self._directory if kind == "products" else self._directory / report.name
        return Job("", instrument, kind, str(name), due_s)


def _products_key(epoch: int, argus: re.Match[str]) -> str:
    """Return a key that is the same for every product of a set, and that no file has as a name."""
    return f"{epoch}/{_LONG_DATE.sub('', argus['camera_part'])}"


def _kind_of(name: str) -> JobKind:
    name = name.lower().removesuffix(".gz")
    if name.endswith(".products"):
        return "products"
    return _kinds_by_suffix().get(Path(name).suffix, "raw")


def _kinds_by_suffix() -> dict[str, JobKind]:
    from pixelyard.drivers.sinks.registry import COLLECTION_SINKS  # it loads NumPy

    return {sink.suffix: sink.kind for sink in COLLECTION_SINKS if sink.suffix}
