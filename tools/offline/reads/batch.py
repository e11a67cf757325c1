"""The reductions that one `pixelyard reduce` asks for, here or on a cluster."""

import argparse
import os
import re
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from msgspec.structs import replace
from tqdm import tqdm

from pixelyard.drivers.formats.reads.recorded import group_sources
from pixelyard.drivers.nodes.dask_pool import run_on_cluster
from pixelyard.protocol.array.settings import Settings
from pixelyard.protocol.errors import CommandError
from pixelyard.tools.offline.reads.flags import (
    absolute_source,
    array_of,
    sampling_of,
)
from pixelyard.tools.offline.reads.recording import ReduceOptions
from pixelyard.tools.offline.reads.reduction import (
    Progress,
    ReduceOutcome,
    Reduction,
    reduce_recording,
)

_SUFFIXES = re.compile(r"(_raw)?(\.(fits?|fts|txt|lst|list))?(\.(gz|fz|bz2))?$", re.IGNORECASE)
_BAR = "{l_bar}{bar}| {elapsed}<{remaining}"


def _options(given: argparse.Namespace) -> ReduceOptions:
    more = {key: getattr(given, key) for key in ("ndr", "buffers", "frames", "each")}
    return ReduceOptions(
        Settings(
            mode=given.mode, dark=given.dark or "", flat=given.flat or "", convert=given.convert
        ),
        replace(sampling_of(given), **more),
        array_of(given),
        is_configured=bool(given.config),
        interval_s=given.interval,
        origin=given.window,
    )


def _jobs(sources: list[Path], output: str, mode: str) -> list[Reduction]:
    groups = group_sources(sources)
    is_folder = output.endswith("/") or os.path.isdir(output)
    if not is_folder and len(groups) == 1:
        return [Reduction(tuple(groups[0]), Path(output))]
    if not is_folder and _SUFFIXES.sub("", output) != output:
        raise CommandError(f"{len(groups)} exposures cannot all go to {output}: give -o a folder")
    jobs: dict[Path, Reduction] = {}
    for group in groups:
        name = _SUFFIXES.sub("", Path(os.path.abspath(group[0])).name.lstrip("@"))
        job = Reduction(tuple(group), Path(output, f"{name}_{mode}.fits"))
        earlier = jobs.setdefault(job.output, job)
        if earlier != job:
            raise CommandError(f"{earlier} and {job} would both be written to {job.output}")
    return list(jobs.values())


def _run_here(
    jobs: list[Reduction], options: ReduceOptions, progress: Progress
) -> Iterator[ReduceOutcome]:
    if len(jobs) == 1:
        yield reduce_recording(jobs[0], options, progress)
        return
    interrupted = threading.Event()

    def progress_or_end(share: float) -> None:
        if interrupted.is_set():
            raise KeyboardInterrupt
        progress(share)

    pool = ThreadPoolExecutor(len(os.sched_getaffinity(0)))
    try:
        yield from pool.map(lambda job: reduce_recording(job, options, progress_or_end), jobs)
    finally:
        interrupted.set()
        pool.shutdown(cancel_futures=True)


def _run_on_cluster(
    address: str, jobs: list[Reduction], options: ReduceOptions, progress: Progress
) -> Iterator[ReduceOutcome]:
    absolute = [
        Reduction(tuple(map(absolute_source, job.sources)), job.output.absolute()) for job in jobs
    ]
    for _, outcome in run_on_cluster(address, reduce_recording, absolute, options):
        progress(1)
        if isinstance(outcome, str):
            yield ReduceOutcome(error=outcome)
        else:
            yield outcome


def _still_to_do(jobs: list[Reduction], quiet: bool) -> list[Reduction]:
    waiting = []
    for job in jobs:
        if not os.path.lexists(job.output):
            waiting.append(job)
        elif not quiet:
            print(f"skipped {job}: {job.output} exists")
    return waiting


def run(given: argparse.Namespace) -> int:
    options = _options(given)
    jobs = _jobs(given.sources, given.output, given.mode)
    if len(jobs) > 1:
        jobs = _still_to_do(jobs, given.quiet)
    errors = []
    is_hidden = given.quiet or not sys.stderr.isatty()
    with tqdm(total=len(jobs) + 1e-6, bar_format=_BAR, leave=False, disable=is_hidden) as bar:
        if given.scheduler:
            outcomes = _run_on_cluster(given.scheduler, jobs, options, bar.update)
        else:
            outcomes = _run_here(jobs, options, bar.update)
        for outcome in outcomes:
            for warning in outcome.warnings:
                bar.write(f"warning: {warning}", sys.stderr)
            if not given.quiet:
                for path in outcome.files:
                    bar.write(f"wrote {path}")
            if outcome.error:
                errors.append(outcome.error)
    for error in errors:
        print(f"pixelyard reduce: {error}", file=sys.stderr)
    return int(bool(errors))
