"""Finding the jobs that the catalogue lacks: in damaged catalogues, and in the data files."""

import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from pixelyard.drivers.archive.territory import Territory
from pixelyard.drivers.catalogue.database import move_finder
from pixelyard.drivers.catalogue.rebuild.array_jobs import FoundArrayJobs
from pixelyard.drivers.catalogue.rebuild.camera_jobs import FoundCameraJobs
from pixelyard.drivers.catalogue.rebuild.found import found_entry
from pixelyard.drivers.catalogue.rebuild.headers import UNREADABLE, FitsHeaders, read_header
from pixelyard.drivers.catalogue.rebuild.planview_jobs import job_of_files
from pixelyard.drivers.catalogue.rebuild.salvage import salvage
from pixelyard.drivers.catalogue.rebuild.scan_process import Finding, ScanBatch, ScanOrder, Searched
from pixelyard.drivers.catalogue.rebuild.walk import roots, walk
from pixelyard.drivers.storage.access import former_instruments
from pixelyard.drivers.storage.durable import PART
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.geometry.planview import GEOTIFF_NAME
from pixelyard.protocol.jobs.history_records import CatalogueRecord
from pixelyard.protocol.jobs.job import Job
from pixelyard.protocol.jobs.outputs import CameraHeader

MAX_BATCH_ENTRIES = 500
_BATCH_S = 2.0
_NOT_DATA = (PART, ".log")


def batches(findings: Iterable[Finding]) -> Iterator[ScanBatch]:
    """Yield the findings in batches, each of which is stored in one transaction."""
    batch, begun_s = ScanBatch(), time.monotonic()
    for finding in findings:
        batch.add(finding)
        if len(batch.entries) >= MAX_BATCH_ENTRIES or time.monotonic() - begun_s > _BATCH_S:
            yield batch
            batch, begun_s = ScanBatch(), time.monotonic()
    yield batch


def find_jobs(order: ScanOrder) -> Iterator[Finding]:
    """Yield the rows of damaged catalogues first, as they know more, and then what files say.

    With a `since_s`, only files from between then and this start are read.
    """
    config, finished = order.config.local(), set(order.finished)
    for name in order.damaged:
        if name not in finished:
            yield from salvage(Path(name), move_finder(config))
            yield Searched(name)
    arrays, sources = FoundArrayJobs(config), _replayed_files(config)
    cameras = [camera.name for camera in config.camera]
    cameras += [name for name in former_instruments(order.config) if name.startswith("camera")]
    for directory, names in walk(roots(config), Territory(config).holds_only_copies, order.since_s):
        if str(directory) in finished:
            continue
        names = [name for name in names if str(directory / name) not in sources]
        if order.since_s:
            names = [name for name in names if _was_written_since(directory / name, order.since_s)]
        jobs, images = jobs_in(directory, names, cameras, bool(config.planview))
        yield from _lacking(order, jobs)
        for image in images:
            with suppress(*UNREADABLE):
                arrays.take(*image)
        if jobs and not images:  # images become jobs only at the end of the walk
            yield Searched(str(directory))
    yield from _lacking(order, arrays.jobs())


def jobs_in(
    directory: Path, names: list[str], cameras: Collection[str], has_plan_views: bool = False
) -> tuple[list[Job], list[tuple[Path, FitsHeaders]]]:
    """Return the collections and plan views among some of a directory's files, and the images."""
    collections = FoundCameraJobs(directory, cameras)
    plan_views, images = [], []
    for name in names:
        path = directory / name
        if name.endswith(_NOT_DATA) or collections.take_by_name(name):
            continue
        if has_plan_views and GEOTIFF_NAME.fullmatch(name):
            with suppress(*UNREADABLE):
                plan_views.append(job_of_files(path))
            continue
        try:
            header = read_header(path)
        except UNREADABLE:
            header = None
        if isinstance(header, FitsHeaders):
            images.append((path, header))
        elif isinstance(header, CameraHeader):
            collections.take_data(name, header)
        else:
            collections.take_unreadable(name)
    return [*collections.jobs(), *plan_views], images


def _was_written_since(path: Path, since_s: float) -> bool:
    with suppress(OSError):
        return path.stat().st_mtime >= since_s
    return False


def _lacking(order: ScanOrder, jobs: Iterable[Job]) -> Iterator[CatalogueRecord]:
    """Leave out the products that another program has lately made of older recordings."""
    for entry in (found_entry(job, order.config.here) for job in jobs):
        if not order.since_s or order.since_s <= entry.job.due_s < order.started_s:
            yield entry


def _replayed_files(config: Config) -> set[str]:
    """Return the files that instruments replay.

    They are no job's output, whoever first wrote them.
    """
    files = {camera.source for camera in config.camera}
    return files.union(*(array.sources for array in config.array))
