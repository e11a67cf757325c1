"""The recordings that one `pixelyard postproc` is given, here or on a cluster."""

import argparse
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from pixelyard.drivers.host.tuning import reuse_free_memory
from pixelyard.drivers.nodes.dask_pool import run_on_cluster
from pixelyard.imaging.camera.product_kinds import POSTPROC_KINDS
from pixelyard.protocol.errors import CommandError
from pixelyard.tools.arguments import say_notes
from pixelyard.tools.offline.clips.options import ReprocessOptions, ReprocessOutcome, StackRequest
from pixelyard.tools.offline.clips.reprocess import plan_work, process
from pixelyard.tools.offline.clips.sources import FoundRecordings, Recording, find_recordings
from pixelyard.tools.offline.clips.time_flags import TimeFlags


def _stack_requests(given: argparse.Namespace) -> tuple[StackRequest, ...]:
    if given.instrument and not given.site:
        raise CommandError("--site and --instrument go together")
    if given.colour and given.format != "nc":
        raise CommandError("--colour needs --format nc")
    if not (given.stack or given.instrument):
        if given.format or given.debayer:
            raise CommandError("--format and --debayer are for stacks; give --stack")
        return ()
    from pixelyard.tools.offline.clips.stack_requests import (
        read_requests,
    )  # the sinks are slow to load

    return read_requests(given.stack, given.site, given.instrument)


def _ignore(_: object) -> None:
    pass


def _run_here(
    recordings: list[Recording], options: ReprocessOptions, bar: Any
) -> Iterator[ReprocessOutcome]:
    """Process the recordings on this machine, and yield their outcomes.

    The cores go to separate files first, since then nothing waits on anything else.
    """
    reuse_free_memory()
    cores = len(os.sched_getaffinity(0))
    threads = max(cores // len(recordings), 1)
    progress = _ignore
    if bar is not None:
        progress = bar.update
    pool = ThreadPoolExecutor(min(cores, len(recordings)))
    try:
        yield from pool.map(lambda each: process(each, options, threads, progress), recordings)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _run_on_cluster(
    address: str, recordings: list[Recording], options: ReprocessOptions, bar: Any
) -> Iterator[ReprocessOutcome]:
    if options.directory:
        options = replace(options, directory=os.getcwd())
    absolute = [tuple(path.absolute() for path in recording) for recording in recordings]
    for _, outcome in run_on_cluster(address, process, absolute, options):
        if bar is not None:
            bar.update()
        if isinstance(outcome, str):
            yield ReprocessOutcome(error=outcome)
        else:
            yield outcome


def _progress_bar(frames: list[int], by_file: bool) -> Any:
    from tqdm import tqdm  # slow to load, and of no use to a script

    if by_file:
        return tqdm(total=len(frames), unit="file", leave=False)
    return tqdm(total=sum(frames) if all(frames) else None, unit="frame", leave=False)


def _options(given: argparse.Namespace, found: FoundRecordings) -> ReprocessOptions:
    if (given.poses and not given.calibration) or (given.calibration and given.site):
        raise CommandError("give --calibration and perhaps --poses; or --site, which has both")
    stacks = _stack_requests(given)
    if given.P:
        kinds = given.P
    elif given.s or stacks:
        kinds = ()
    else:
        kinds = POSTPROC_KINDS
    return ReprocessOptions(
        directory="" if given.beside else ".",
        kinds=kinds,
        png=given.p,
        quality=given.j,
        split=given.s,
        camera=given.c,
        order=given.B,
        long_names=given.long_names,
        stacks=stacks,
        stack_format=given.format or "ras",
        debayer=given.debayer,
        times=TimeFlags.of(given, len(found.recordings)),
        left_out=tuple(found.notes),
        colour=given.colour,
        site=os.path.abspath(given.site) if given.site else "",
        calibration=tuple(given.calibration),
        poses=given.poses or "",
    )


def _process_all(
    frames: dict[Recording, int], options: ReprocessOptions, scheduler: str | None, quiet: bool
) -> list[str]:
    """Process the recordings, print what is done, and return the errors."""
    bar = None
    say: Callable[[str], object] = print
    if quiet:
        say = _ignore
    elif sys.stderr.isatty():
        bar = _progress_bar(list(frames.values()), by_file=bool(scheduler))
        say = bar.write
    if scheduler:
        outcomes = _run_on_cluster(scheduler, list(frames), options, bar)
    else:
        outcomes = _run_here(list(frames), options, bar)
    errors = []
    for outcome in outcomes:
        for line in outcome.lines:
            say(line)
        if outcome.error:
            errors.append(outcome.error)
        if outcome.warning:
            print(outcome.warning, file=sys.stderr)
    if bar is not None:
        bar.close()
    return errors


def run(given: argparse.Namespace) -> int:
    found = find_recordings(given.files)
    options = _options(given, found)
    work = plan_work(found.recordings, options)
    say_notes("postproc", found.notes)
    if work.unsure:
        text = (
            f"{len(work.unsure)} recordings' files exist, and do not show what they were made from"
        )
        say_notes("postproc", [text])
    if not given.q:
        for paths, why in ((work.done, "done already"), (work.unsure, "files of its names exist")):
            print("".join(f"skipped {path}: {why}\n" for path in paths), end="")
    errors = found.errors + work.errors
    if work.waiting:
        errors += _process_all(work.waiting, options, given.scheduler, given.q)
    for error in errors:
        print(f"pixelyard postproc: {error}", file=sys.stderr)
    return int(bool(errors))
