"""The search of a rebuild. As a program it reads a `ScanOrder`, and prints a `ScanBatch` a line."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import msgspec

from pixelyard.drivers.archive.territory import Territory
from pixelyard.drivers.catalogue.database import move_finder
from pixelyard.drivers.catalogue.rebuild.array_jobs import FoundArrayJobs
from pixelyard.drivers.catalogue.rebuild.camera_jobs import FoundCameraJobs
from pixelyard.drivers.catalogue.rebuild.found import found_entry
from pixelyard.drivers.catalogue.rebuild.headers import UNREADABLE, FitsHeaders, read_header
from pixelyard.drivers.catalogue.rebuild.planview_jobs import job_of_files
from pixelyard.drivers.catalogue.rebuild.salvage import salvage
from pixelyard.drivers.catalogue.rebuild.scan_process import ScanBatch, ScanOrder
from pixelyard.drivers.catalogue.rebuild.walk import roots, walk
from pixelyard.drivers.ipc.lifetime import die_with_parent
from pixelyard.drivers.storage.durable import PART
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.geometry.planview import GEOTIFF_NAME
from pixelyard.protocol.jobs.history_records import CatalogueRecord
from pixelyard.protocol.jobs.outputs import CameraHeader

MAX_BATCH_ENTRIES = 500
_BATCH_S = 2.0
_NOT_DATA = (PART, ".log")


def scan(order: ScanOrder) -> Iterator[ScanBatch]:
    """The rows of damaged catalogues first, as they know more; and then what the files say."""
    batch, begun_s = ScanBatch(), time.monotonic()
    for finding in _findings(order):
        if isinstance(finding, CatalogueRecord):
            batch.entries.append(finding)
        else:
            batch.finished.append(finding)
        if len(batch.entries) >= MAX_BATCH_ENTRIES or time.monotonic() - begun_s > _BATCH_S:
            yield batch
            batch, begun_s = ScanBatch(), time.monotonic()
    yield batch


def _findings(order: ScanOrder) -> Iterator[CatalogueRecord | str]:
    """Entries, and after those of a place, its name if it need not be looked at again."""
    config, finished = order.config.local(), set(order.finished)
    for name in order.damaged:
        if name not in finished:
            yield from salvage(Path(name), move_finder(config))
            yield name
    arrays = FoundArrayJobs(config)
    for directory, names in walk(roots(config), Territory(config).holds_only_copies):
        if str(directory) not in finished:
            yield from _in_directory(config, directory, names, arrays)
    for job in arrays.jobs():
        yield found_entry(job, config.here)


def _in_directory(
    config: Config, directory: Path, names: list[str], arrays: FoundArrayJobs
) -> Iterator[CatalogueRecord | str]:
    cameras = FoundCameraJobs(directory, [camera.name for camera in config.camera])
    sources = _replayed_files(config)
    has_images = False
    plan_views = []
    for name in names:
        path = directory / name
        if name.endswith(_NOT_DATA) or str(path) in sources or cameras.take_by_name(name):
            continue
        if config.planview and GEOTIFF_NAME.fullmatch(name):
            with suppress(*UNREADABLE):
                plan_views.append(job_of_files(path))
            continue
        try:
            header = read_header(path)
            if isinstance(header, FitsHeaders):
                has_images = True
                arrays.take(path, header)
        except UNREADABLE:
            header = None
        if isinstance(header, CameraHeader):
            cameras.take_data(name, header)
        elif header is None:
            cameras.take_unreadable(name)
    entries = [found_entry(job, config.here) for job in (*cameras.jobs(), *plan_views)]
    yield from entries
    if entries and not has_images:  # images become jobs only at the end of the walk
        yield str(directory)


def _replayed_files(config: Config) -> set[str]:
    """An instrument's input is not its output, whoever first wrote it."""
    files = {camera.source for camera in config.camera}
    return files.union(*(array.sources for array in config.array))


def main() -> None:
    die_with_parent(int(sys.argv[1]))
    order = msgspec.msgpack.decode(sys.stdin.buffer.read(), type=ScanOrder)
    with os.fdopen(sys.stdout.fileno(), "wb", closefd=False) as output:
        for batch in scan(order):
            output.write(msgspec.json.encode(batch) + b"\n")
            output.flush()


if __name__ == "__main__":
    main()
