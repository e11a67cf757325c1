"""Make image products and pixel stacks from raw files, videos and folders of images.

A folder means every .raw and .raw.gz below it. If it has none, it means every video and every
folder of images. Files go into the current directory, and recordings whose files are all there
are skipped. Bad recordings are listed at the end, and make the exit status 1.
"""

import argparse
import math
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from pixelyard.drivers.formats.argus.product_files import DEFAULT_QUALITY
from pixelyard.drivers.formats.clips.dates import parse_start
from pixelyard.drivers.host.tuning import reuse_free_memory
from pixelyard.drivers.nodes.dask_pool import run_on_cluster
from pixelyard.imaging.camera.product_kinds import POSTPROC_KINDS, PRODUCT_KINDS
from pixelyard.protocol.camera.description import BAYER_ORDERS, NOT_BAYER
from pixelyard.protocol.commands.grammar import choice, whole
from pixelyard.protocol.errors import CommandError, PixelyardError, explain
from pixelyard.tools.arguments import Parser, checked
from pixelyard.tools.offline.clips.options import ReprocessOptions, ReprocessOutcome, StackRequest
from pixelyard.tools.offline.clips.reprocess import frames_expected, outputs_of, process
from pixelyard.tools.offline.clips.sources import find_recordings

_LETTERS = {kind.letter: kind.name for kind in PRODUCT_KINDS.values()}
_LEAST_FPS, _MOST_FPS = 1e-6, 1e5


def _kinds(letters: str) -> tuple[str, ...]:
    if not letters or set(letters.lower()) - set(_LETTERS):
        raise CommandError(f"{letters!r} is not some of the letters {''.join(_LETTERS)}")
    return tuple(kind for letter, kind in _LETTERS.items() if letter in letters.lower())


def _stack_format(word: str) -> str:
    from pixelyard.drivers.sinks.registry import stack_formats  # the sinks are slow to load

    return choice(*stack_formats())(word)


def _rate(word: str) -> float:
    try:
        fps = float(word)
    except ValueError:
        fps = math.nan
    if not _LEAST_FPS <= fps <= _MOST_FPS:
        raise CommandError(f"{word!r} is not a rate from {_LEAST_FPS:f} to {_MOST_FPS:.0f}")
    return fps


def _stack_requests(given: argparse.Namespace) -> tuple[StackRequest, ...]:
    if bool(given.site) != bool(given.instrument):
        raise CommandError("--site and --instrument go together")
    if not (given.stack or given.site):
        if given.format or given.debayer:
            raise CommandError("--format and --debayer are for stacks; give --stack")
        return ()
    from pixelyard.tools.offline.clips.stack_requests import (
        read_requests,
    )  # the sinks are slow to load

    return read_requests(given.stack, given.site, given.instrument)


def _ignore(_: object) -> None:
    pass


def _still_to_do(
    files: list[Path], options: ReprocessOptions, errors: list[str], say: Callable[[str], object]
) -> list[str]:
    makers: dict[Path, Path] = {}
    names = []
    for path in files:
        try:
            outputs = outputs_of(path, options)
        except (PixelyardError, OSError) as error:
            errors.append(explain(error))
            continue
        maker = makers.setdefault(outputs[0], path)
        if maker != path and os.path.realpath(maker) != os.path.realpath(path).removesuffix(".gz"):
            errors.append(f"{path}: its products would be named as {maker}'s; try --beside")
        elif maker == path and (options.split or not all(map(os.path.lexists, outputs))):
            names.append(str(path))
        else:
            say(f"skipped {path}: done already")
    return names


def _run_here(names: list[str], options: ReprocessOptions, bar: Any) -> Iterator[ReprocessOutcome]:
    """Process the recordings on this machine, and yield their outcomes.

    The cores go to separate files first, since then nothing waits on anything else.
    """
    reuse_free_memory()
    cores = len(os.sched_getaffinity(0))
    threads = max(cores // len(names), 1)
    progress = _ignore
    if bar is not None:
        progress = bar.update
    pool = ThreadPoolExecutor(min(cores, len(names)))
    try:
        yield from pool.map(lambda name: process(name, options, threads, progress), names)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _run_on_cluster(
    address: str, names: list[str], options: ReprocessOptions, bar: Any
) -> Iterator[ReprocessOutcome]:
    if options.directory:
        options = replace(options, directory=os.getcwd())
    for _, outcome in run_on_cluster(address, process, [*map(os.path.abspath, names)], options):
        if bar is not None:
            bar.update()
        if isinstance(outcome, str):
            yield ReprocessOutcome(error=outcome)
        else:
            yield outcome


def _progress_bar(names: list[str], options: ReprocessOptions, by_file: bool) -> Any:
    from tqdm import tqdm  # slow to load, and of no use to a script

    if by_file:
        return tqdm(total=len(names), unit="file", leave=False)
    counts = [frames_expected(Path(name), options) for name in names]
    return tqdm(total=sum(counts) if all(counts) else None, unit="frame", leave=False)


def _parser() -> Parser:
    parser = Parser("postproc", __doc__, "-p -Ptv 1444341601.c1.raw")
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="raw files, videos or folders")
    add("-q", action="store_true", help="print only errors")
    add("-p", action="store_true", help="write PNG, which keeps 16 bits, not JPEG")
    add("-s", action="store_true", help="split into frames; products too only with -P")
    add(
        "-j",
        type=checked(whole(1, 100)),
        default=DEFAULT_QUALITY,
        metavar="NN",
        help="JPEG quality",
    )
    add("-c", type=checked(whole(0, 255)), metavar="N", help="camera number")
    add("-B", type=checked(choice(*BAYER_ORDERS, NOT_BAYER)), metavar="RGGB", help="Bayer order")
    add(
        "-P",
        type=checked(_kinds),
        metavar="stvbd",
        help=f"products, by initial: {', '.join(PRODUCT_KINDS)}",
    )
    add("--long-names", action="store_true", help="put the date and the site in the names")
    add("--beside", action="store_true", help="write beside each file, or among the images")
    add(
        "--stack",
        type=Path,
        action="append",
        default=[],
        metavar="LIST",
        help="make a stack of this pixel list; products too only with -P. May be repeated.",
    )
    add("--site", type=Path, metavar="SITE.toml", help="the site file, for --instrument")
    add(
        "--instrument",
        action="append",
        default=[],
        metavar="NAME",
        help="like --stack, for one of the site's grids or transects as camera -c sees it",
    )
    add("--format", type=checked(_stack_format), help="of stacks, such as nc (default: ras)")
    add("--debayer", action="store_true", help="stacks of Bayer frames hold intensity")
    add(
        "--fps",
        type=checked(_rate),
        metavar="RATE",
        help="thin to this rate; for frames that have no times, the rate they were taken at",
    )
    add(
        "--start",
        type=checked(parse_start),
        metavar="TIME",
        help="of the first frame: an epoch, or ISO 8601, in UTC unless it has an offset",
    )
    add("--scheduler", metavar="ADDRESS", help="run on a Dask cluster that sees the same paths")
    return parser


def _options(given: argparse.Namespace) -> ReprocessOptions:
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
        fps=given.fps,
        start_s=given.start,
    )


def _process_all(
    names: list[str], options: ReprocessOptions, scheduler: str | None, quiet: bool
) -> list[str]:
    """Process the recordings, print what is done, and return the errors."""
    bar = None
    say: Callable[[str], object] = print
    if quiet:
        say = _ignore
    elif sys.stderr.isatty():
        bar = _progress_bar(names, options, by_file=bool(scheduler))
        say = bar.write
    if scheduler:
        outcomes = _run_on_cluster(scheduler, names, options, bar)
    else:
        outcomes = _run_here(names, options, bar)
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


def main(arguments: list[str]) -> int:
    given = _parser().parse_intermixed_args(arguments)
    options = _options(given)
    errors: list[str] = []
    files = find_recordings(given.files, errors)
    if given.start and len(files) > 1:
        raise CommandError(f"--start is the time of one recording, and there are {len(files)}")
    say = _ignore if given.q else print
    names = _still_to_do(files, options, errors, say)
    if names:
        errors += _process_all(names, options, given.scheduler, given.q)
    for error in errors:
        print(f"pixelyard postproc: {error}", file=sys.stderr)
    return int(bool(errors))
