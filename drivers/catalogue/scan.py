"""The search of a rebuild. As a program it reads a `ScanOrder`, and prints a `Batch` a line."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import msgspec

from pixelyard.drivers.archive.territory import Territory
from pixelyard.drivers.catalogue.array_jobs import ArrayJobs
from pixelyard.drivers.catalogue.camera_jobs import CameraJobs
from pixelyard.drivers.catalogue.found import found_entry
from pixelyard.drivers.catalogue.headers import UNREADABLE, FitsHeaders, read_header
from pixelyard.drivers.catalogue.planview_jobs import job_of_files
from pixelyard.drivers.catalogue.salvage import salvage
from pixelyard.drivers.catalogue.scan_process import Batch, ScanOrder
from pixelyard.drivers.catalogue.walk import roots, walk
from pixelyard.drivers.files.durable import PART
from pixelyard.drivers.ipc.lifetime import die_with_parent
from pixelyard.protocol.config import Config
from pixelyard.protocol.history_records import Entry
from pixelyard.protocol.outputs import CameraHeader
from pixelyard.protocol.planview import GEOTIFF_NAME

MAX_BATCH_ENTRIES = 500
_BATCH_S = 2.0
_NOT_DATA = (PART, ".log")


def scan(order: ScanOrder) -> Iterator[Batch]:
    """The rows of damaged catalogues first, as they know more; and then what the files say."""
    batch, begun_s = Batch(), time.monotonic()
    for finding in _findings(order):
        if isinstance(finding, Entry):
            batch.entries.append(finding)
        else:
            batch.finished.append(finding)
        if len(batch.entries) >= MAX_BATCH_ENTRIES or time.monotonic() - begun_s > _BATCH_S:
            yield batch
            batch, begun_s = Batch(), time.monotonic()
    yield batch


def _findings(order: ScanOrder) -> Iterator[Entry | str]:
    """Entries, and after those of a place, its name if it need not be looked at again."""
    config, finished = order.config.local(), set(order.finished)
    for name in order.damaged:
        if name not in finished:
            yield from salvage(Path(name))
            yield name
    arrays = ArrayJobs(config)
    for directory, names in walk(roots(config), Territory(config).holds_only_copies):
        if str(directory) not in finished:
            yield from _in_directory(config, directory, names, arrays)
    for job in arrays.jobs():
        yield found_entry(job, config.here)


def _in_directory(
    config: Config, directory: Path, names: list[str], arrays: ArrayJobs
) -> Iterator[Entry | str]:
    cameras = CameraJobs(directory, [camera.name for camera in config.camera])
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
