"""Rectify cameras' images onto a site's grid, and merge those of each time and kind.

Each plan view is a PNG with axes, and a GeoTIFF. Those that exist are skipped.
Exit status: 0 if every image was used or is done already; otherwise 1.
"""

import argparse
import math
import os
import sys
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from pixelyard.actors.planview.maker import PlanViewMaker
from pixelyard.drivers.formats.geometry.site_file import Site, load_site
from pixelyard.drivers.formats.pictures import SUFFIXES
from pixelyard.imaging.camera import caption
from pixelyard.protocol.commands.grammar import real, whole
from pixelyard.protocol.errors import CommandError, FormatError, explain, one_line
from pixelyard.protocol.geometry.planview import SAME_ROUND_S, Round, argus_image, group_images
from pixelyard.protocol.jobs.history_command import listed, parse_time
from pixelyard.tools.arguments import Parser, checked


class _Report:
    """Says each fault on standard error, and counts them."""

    def __init__(self) -> None:
        self.faults = 0

    def note(self, text: str) -> None:
        print(f"pixelyard planview: {one_line(text)}", file=sys.stderr)

    def fault(self, text: str) -> None:
        self.faults += 1
        self.note(text)


def _parse(arguments: list[str]) -> argparse.Namespace:
    parser = Parser("planview", __doc__, "site.toml archive/2026 --kind timex -o plans")
    add = parser.add_argument
    add("site", type=Path, metavar="SITE.toml")
    add("images", nargs="*", type=Path, metavar="IMAGE", help="with an Argus name; or a folder")
    add("-o", "--out", type=Path, default=Path(), metavar="DIR", help="default: here")
    add("--grid", default="", metavar="NAME", help="if the site has several")
    add("--kind", type=checked(listed(str.lower)), default=[], help="only these, as in timex,var")
    add("--level", type=checked(real(-1e4, 1e4)), metavar="M", help="in place of the site's")
    add(
        "--within",
        type=checked(real(0, 86_400)),
        default=SAME_ROUND_S,
        metavar="S",
        help=f"how far the epochs of one round may differ (default: {SAME_ROUND_S})",
    )
    add(
        "--caption-rows",
        type=checked(whole(0, 4096)),
        default=caption.ROWS,
        metavar="N",
        help=f"to leave out at the top and the bottom (default: {caption.ROWS})",
    )
    add(
        "--camera",
        nargs="+",
        action="append",
        default=[],
        metavar=("N IMAGE", "IMAGE"),
        help="camera N's images or folders, of any name; give it once for each camera",
    )
    add(
        "--time",
        type=checked(lambda word: parse_time(word, time.time())),
        help="of the --camera images, such as 2026-03-01T14:30 (UTC) or an epoch",
    )
    options = parser.parse_intermixed_args(arguments)
    if not options.images and not options.camera:
        parser.error("give images or folders")
    if options.time is not None and not options.camera:
        parser.error("--time is for the images of --camera; an Argus name has its own")
    return options


def _pictures_in(path: Path, report: _Report) -> Iterator[str]:
    """Yield a file itself; or those in and below a folder, but for hidden ones and plan views."""
    if not path.is_dir():
        yield str(path)
        return
    for folder, folders, names in os.walk(path, onerror=lambda e: report.fault(explain(e))):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for name in sorted(names):
            if name.lower().endswith(SUFFIXES) and name[0] != "." and ".plan." not in name:
                yield os.path.join(folder, name)


def _argus_rounds(options: argparse.Namespace, site: Site, report: _Report) -> list[Round]:
    images = {}
    passed_over: Counter[str] = Counter()
    for given in options.images:
        if not given.exists():
            report.fault(f"{given}: No such file or directory")
            continue
        for path in _pictures_in(given, report):
            image = argus_image(path)
            if image and options.kind and image.kind not in options.kind:
                continue
            if image and image.camera in site.cameras:
                images[os.path.realpath(path)] = image
                continue
            why = "not an Argus name; use --camera"
            if image:
                why = f"{site.path} has no camera {image.camera}"
            if given.is_dir():
                passed_over[why] += 1
            else:
                report.fault(f"{path}: {why}")
    for why, count in passed_over.items():
        report.note(f"{count} passed over: {why}")
    grouped = group_images(images.values(), options.within)
    for path, other in grouped.repeats:
        report.fault(f"{path}: left out, as {other} has the same camera, time and kind")
    return grouped.rounds


def _named_rounds(options: argparse.Namespace, site: Site, report: _Report) -> list[Round]:
    """Return the rounds of `--camera`: every camera's first image, then the second, and so on."""
    files: dict[int, list[str]] = {}
    for word, *names in options.camera:
        if not word.isdecimal() or len(word) > 3 or not names:
            raise CommandError("--camera needs a camera's number, and then its images")
        if int(word) not in site.cameras:
            raise CommandError(f"{site.path} has no camera {word}")
        for name in names:
            files.setdefault(int(word), []).extend(_pictures_in(Path(name), report))
    if len({len(paths) for paths in files.values()}) > 1:
        counts = ", ".join(f"camera {n} has {len(paths)}" for n, paths in files.items())
        raise CommandError(f"each --camera needs as many images as the others: {counts}")
    rounds: dict[str, Round] = {}
    for paths in zip(*files.values(), strict=True):
        stem = Path(paths[0]).stem
        if stem in rounds:
            raise CommandError(f"two plan views would be named for {stem}")
        rounds[stem] = Round(stem, "", options.time, list(zip(files, paths, strict=True)))
    return list(rounds.values())


def _level_or_last(maker: PlanViewMaker, round: Round) -> float:
    try:
        return maker.level_m(round.time_s)
    except FormatError:
        return math.inf  # it is reported in its turn


def _make(maker: PlanViewMaker, round: Round, out: Path, report: _Report) -> bool:
    """Make one plan view, and return whether it was written.

    A failure to write is raised, since it would befall all the others too.
    """
    try:
        merged = maker.merge(round)
    except FormatError as error:
        report.fault(f"{round.stem}: {error}")
        return False
    for fault in merged.faults:
        report.fault(fault)
    if merged.view is None:
        return False
    for path in maker.write(merged.view, merged.facts, maker.paths(round, out)):
        print(os.fsencode(path).decode(errors="backslashreplace"), flush=True)
    return True


def main(arguments: list[str]) -> int:
    options, report = _parse(arguments), _Report()
    site = load_site(options.site)
    maker = PlanViewMaker(site, options.grid, options.level, options.caption_rows)
    rounds = _named_rounds(options, site, report) + _argus_rounds(options, site, report)
    if not rounds:
        raise CommandError("found no images to use")
    waiting = [round for round in rounds if not maker.is_done(round, options.out)]
    waiting.sort(key=lambda round: _level_or_last(maker, round))  # each level is mapped once
    made = sum(_make(maker, round, options.out, report) for round in waiting)
    report.note(f"{made} made, {len(rounds) - len(waiting)} done before, {report.faults} faults")
    return int(report.faults > 0)
