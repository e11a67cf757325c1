"""Make image products from raw files, gzipped or not, in the current directory.

A folder means every .raw and .raw.gz below it. Files whose products are all there are skipped.
Bad files are listed at the end, and make the exit status 1.
"""

import os
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pixelyard.actors.offline.reprocess import (
    ReprocessOptions,
    ReprocessOutcome,
    outputs_of,
    process,
)
from pixelyard.drivers.files.product_files import DEFAULT_QUALITY
from pixelyard.drivers.files.raw_file import RawReader
from pixelyard.drivers.nodes.dask_pool import run_on_cluster
from pixelyard.imaging.camera.products import PRODUCT_KINDS
from pixelyard.protocol.camera.description import BAYER_ORDERS, NOT_BAYER
from pixelyard.protocol.errors import CommandError, PixelyardError, explain
from pixelyard.protocol.grammar import choice, whole
from pixelyard.tools.arguments import Parser, checked

_LETTERS = {kind[0]: kind for kind in PRODUCT_KINDS}


def _kinds(letters: str) -> tuple[str, ...]:
    if not letters or set(letters.lower()) - set(_LETTERS):
        raise CommandError(f"{letters!r} is not some of the letters {''.join(_LETTERS)}")
    return tuple(kind for letter, kind in _LETTERS.items() if letter in letters.lower())


def _raw_files(paths: list[Path], errors: list[str]) -> list[Path]:
    found = []
    for path in paths:
        walk = (
            os.walk(path, onerror=lambda error: errors.append(explain(error)))
            if path.is_dir()
            else ()
        )
        names = [
            Path(folder, name) for folder, _, files in walk for name in files if name[0] != "."
        ]
        inside = sorted(n for n in names if n.name.lower().endswith((".raw", ".raw.gz")))
        if path.is_dir() and not inside:
            errors.append(f"{path}: holds no .raw or .raw.gz file")
        found += inside if path.is_dir() else [path]
    return list(dict.fromkeys(found))


def _still_to_do(
    files: list[Path], options: ReprocessOptions, errors: list[str], say: Any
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
    """The cores go to separate files first, since then nothing waits on anything else."""
    cores = len(os.sched_getaffinity(0))
    threads, progress = max(cores // len(names), 1), int if bar is None else bar.update
    pool = ThreadPoolExecutor(min(cores, len(names)))
    try:
        yield from pool.map(lambda name: process(name, options, threads, progress), names)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _run_there(
    address: str, names: list[str], options: ReprocessOptions, bar: Any
) -> Iterator[ReprocessOutcome]:
    options = replace(options, directory=options.directory and os.getcwd())
    for _, outcome in run_on_cluster(address, process, [*map(os.path.abspath, names)], options):
        if bar is not None:
            bar.update()
        yield ReprocessOutcome(error=outcome) if isinstance(outcome, str) else outcome


def _progress_bar(names: list[str], by_file: bool) -> Any:
    from tqdm import tqdm  # slow to load, and of no use to a script

    frames = []
    for name in () if by_file else names:
        with RawReader(Path(name)) as reader:
            frames.append(reader.whole_frames or reader.header.number("frameCount"))
    return tqdm(total=sum(frames) or len(names), unit="file" if by_file else "frame", leave=False)


def main(arguments: list[str]) -> int:
    parser = Parser("postproc", __doc__, "-p -Ptv 1444341601.c1.raw")
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="raw files or folders")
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
    add("-c", type=checked(whole(0, 255)), metavar="N", help="camera number for the names")
    add("-B", type=checked(choice(*BAYER_ORDERS, NOT_BAYER)), metavar="RGGB", help="Bayer order")
    add(
        "-P",
        type=checked(_kinds),
        metavar="stvbd",
        help=f"products, by initial: {', '.join(PRODUCT_KINDS)}",
    )
    add("--long-names", action="store_true", help="put the date and the site in the names")
    add("--beside", action="store_true", help="write beside each raw file")
    add("--scheduler", metavar="ADDRESS", help="run on a Dask cluster that sees the same paths")
    given = parser.parse_intermixed_args(arguments)
    kinds = given.P or (() if given.s else PRODUCT_KINDS[:-1])
    directory = "" if given.beside else "."
    options = ReprocessOptions(
        directory, kinds, given.p, given.j, given.s, given.c, given.B, given.long_names
    )
    errors: list[str] = []
    say: Any = str if given.q else print
    if names := _still_to_do(_raw_files(given.files, errors), options, errors, say):
        shown = not given.q and sys.stderr.isatty()
        bar = _progress_bar(names, bool(given.scheduler)) if shown else None
        say = say if bar is None else bar.write
        run = partial(_run_there, given.scheduler) if given.scheduler else _run_here
        for outcome in run(names, options, bar):
            list(map(say, outcome.lines))
            errors += [outcome.error] if outcome.error else []
            if outcome.warning:
                print(outcome.warning, file=sys.stderr)
        if bar is not None:
            bar.close()
    for error in errors:
        print(f"pixelyard postproc: {error}", file=sys.stderr)
    return int(bool(errors))
