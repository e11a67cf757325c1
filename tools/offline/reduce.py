"""Reduce an array's recorded reads, with the code that reduces them live.

A SOURCE is a cube, a 4-D cube of integrations, a file with one read in each extension, a folder
of reads or a text list of them. Files of one read each are one exposure together. Several
exposures each get a file, NAME_MODE.fits, and those that have one already are skipped. Bad ones
are listed at the end, and make the exit status 1.
"""

import argparse
import os
import re
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, get_args

import msgspec
from msgspec.structs import asdict
from tqdm import tqdm

from pixelyard.drivers.formats.config_file import load_config
from pixelyard.drivers.formats.reads.recorded import group_sources
from pixelyard.drivers.nodes.dask_pool import run_on_cluster
from pixelyard.protocol.array.detector import MAX_SIDE, DetectorName
from pixelyard.protocol.array.recorded_plan import Sampling
from pixelyard.protocol.array.settings import CONVERSIONS, MAX_BUFFERS, MAX_DISCARD, Settings
from pixelyard.protocol.commands.grammar import choice, real, whole
from pixelyard.protocol.config.system import ArrayConfig
from pixelyard.protocol.errors import CommandError
from pixelyard.tools.arguments import Parser, checked
from pixelyard.tools.offline.reads.recording import ReduceOptions
from pixelyard.tools.offline.reads.reduction import (
    Progress,
    ReduceOutcome,
    Reduction,
    reduce_recording,
)

_SUFFIXES = re.compile(r"(_raw)?(\.(fits?|fts|txt|lst|list))?(\.(gz|fz|bz2))?$", re.IGNORECASE)
_BAR = "{l_bar}{bar}| {elapsed}<{remaining}"


def _number_or_file(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        return os.path.abspath(word)


def _numbers_or_file(word: str) -> list[float] | str:
    try:
        return [float(number) for number in word.replace(",", " ").split()]
    except ValueError:
        return os.path.abspath(word)


def _pair(low: int, high: int) -> Callable[[str], tuple[int, int]]:
    def parse(word: str) -> tuple[int, int]:
        numbers = re.split("[,:-]", word)
        if len(numbers) != 2:
            raise CommandError(f"{word!r} is not two whole numbers")
        return whole(low, high)(numbers[0]), whole(low, high)(numbers[1])

    return parse


# Each flag that stands for a key of [[array]]: the key, its parser, what it takes, and its help.
_ARRAY_FLAGS: dict[str, tuple[str, Any, str, str]] = {
    "--gain": ("gain_e_per_adu", _number_or_file, "E|MAP", "electrons for one ADU"),
    "--read-noise": ("read_noise_e", _number_or_file, "E|MAP", "of a CDS pair, in electrons"),
    "--saturation": ("saturation_adu", _number_or_file, "N|MAP", "in a raw read's units"),
    "--bias": ("bias_adu", _number_or_file, "N|MAP", "subtracted from each read"),
    "--linearity": ("linearity", _numbers_or_file, "C0,C1,..|CUBE", "the polynomial's terms"),
    "--bad-pixels": ("bad_pixels", os.path.abspath, "MASK", "0 where a pixel is good"),
    "--detector": ("detector", choice(*get_args(DetectorName)), "NAME", "such as h2rg, or plain"),
}


def _parser() -> Parser:
    parser = Parser("reduce", __doc__, "night1/m42_0001_raw.fits --mode ramp -o m42.fits")
    add = parser.add_argument
    add("sources", nargs="+", type=Path, metavar="SOURCE")
    modes = choice("arc_s", "arc_d", "ramp", "stream")
    add("--mode", required=True, type=checked(modes), help="arc_s, arc_d, ramp or stream")
    add("-o", "--output", default=".", metavar="OUT", help="a file, or a folder (default: .)")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")
    add("--scheduler", metavar="ADDRESS", help="run on a Dask cluster that sees the same paths")

    add = parser.add_argument_group("sampling").add_argument
    count = checked(whole(1, 1_000_000))
    add("--interval", type=checked(real(1e-6, 1e6)), metavar="S", help="seconds between reads")
    add("--ndr", type=count, metavar="N", help="arc_d: the first and last N (default: half each)")
    add("--coadds", type=count, metavar="N", help="resets in a cube that does not show them")
    add("--discard", type=checked(whole(0, MAX_DISCARD)), metavar="N", help="first reads to omit")
    add("--reads", type=checked(_pair(1, 1_000_000)), metavar="A-B", help="of each ramp, from 1")
    add("--frames", type=count, metavar="N", help="ramp: average each N reads into a group")
    add("--each", action="store_true", help="ramp: a cube, with a slope for each integration")
    add("--buffers", type=checked(whole(1, MAX_BUFFERS)), metavar="N", help="beams of co-adds")
    add("--dark", type=os.path.abspath, metavar="FILE", help="an image to subtract")
    add("--flat", type=os.path.abspath, metavar="FILE", help="an image to divide by")
    add("--convert", type=checked(choice(*CONVERSIONS)), default="FP", metavar="TYPE")

    add = parser.add_argument_group("the detector; flags beat --config").add_argument
    add("--config", type=Path, metavar="FILE", help="take these from an [[array]] table")
    add("--array", type=checked(whole(1, 255)), metavar="N", help="which, if it has several")
    for flag, (key, parse, takes, meaning) in _ARRAY_FLAGS.items():
        add(flag, dest=key, type=checked(parse), metavar=takes, help=meaning)
    window = "where the reads begin on the array, from 0, so that its whole maps serve"
    add("--window", type=checked(_pair(0, MAX_SIDE)), metavar="X,Y", help=window)
    add("--reference", action="store_true", help="correct by the reference pixels")
    return parser


def _configured_array(path: Path, number: int | None) -> ArrayConfig:
    arrays = [array for array in load_config(path).array if number in (None, array.number)]
    if not arrays:
        raise CommandError(f"{path} has no such [[array]]")
    if len(arrays) > 1:
        raise CommandError(f"{path} has {len(arrays)} arrays: say which with --array")
    return arrays[0]


def _array(given: argparse.Namespace) -> ArrayConfig:
    array = ArrayConfig(1, "sim")
    if given.config:
        array = _configured_array(given.config, given.array)
    elif given.array:
        raise CommandError("--array needs --config")
    for flag, (key, *_) in _ARRAY_FLAGS.items():
        value = getattr(given, key)
        if value is not None:
            try:
                array = msgspec.convert(asdict(array) | {key: value}, ArrayConfig)
            except msgspec.ValidationError as error:
                raise CommandError(f"{flag}: {str(error).partition(' - at')[0]}") from None
    if given.reference:
        return msgspec.structs.replace(array, reference=True)
    return array


def _options(given: argparse.Namespace) -> ReduceOptions:
    discard, last = given.discard, None
    if given.reads:
        if discard is not None or given.reads[0] > given.reads[1]:
            raise CommandError("--reads needs the first read and then the last, and no --discard")
        discard, last = given.reads[0] - 1, given.reads[1]
    return ReduceOptions(
        Settings(
            mode=given.mode, dark=given.dark or "", flat=given.flat or "", convert=given.convert
        ),
        Sampling(given.ndr, given.coadds, discard, given.buffers, given.frames, last, given.each),
        _array(given),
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
        Reduction(tuple(map(_absolute, job.sources)), job.output.absolute()) for job in jobs
    ]
    for _, outcome in run_on_cluster(address, reduce_recording, absolute, options):
        progress(1)
        if isinstance(outcome, str):
            yield ReduceOutcome(error=outcome)
        else:
            yield outcome


def _absolute(source: Path) -> Path:
    """Return a source's absolute path.

    An @ before a list's name is dropped, as it means nothing once the name is no longer first.
    """
    if not source.exists():
        source = Path(str(source).removeprefix("@"))
    return source.absolute()


def _still_to_do(jobs: list[Reduction], quiet: bool) -> list[Reduction]:
    waiting = []
    for job in jobs:
        if not os.path.lexists(job.output):
            waiting.append(job)
        elif not quiet:
            print(f"skipped {job}: {job.output} exists")
    return waiting


def main(arguments: list[str]) -> int:
    given = _parser().parse_intermixed_args(arguments)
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
