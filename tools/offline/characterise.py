"""Measure a detector from dark ramps, and from flat ramps of a steady lamp that fill its wells.

Each SOURCE is read as `pixelyard reduce` reads it. DIR gets the maps, report.html, and
detector.toml for `reduce --config`. A gain, noise, bias or linearity that is given is not used.
"""

import argparse
import os
import shutil
import sys
from pathlib import Path

import msgspec

from pixelyard.drivers.storage.durable import part_name, publish
from pixelyard.protocol.array.settings import Settings
from pixelyard.protocol.errors import CommandError
from pixelyard.tools.arguments import Parser, refuse_repeats, say_notes
from pixelyard.tools.offline.reads import flags


def _parser() -> Parser:
    parser = Parser("characterise", __doc__, "--darks dark_*.fits --flats flat_*.fits -o detector")
    add = parser.add_argument
    for kind in ("darks", "flats"):
        add(f"--{kind}", required=True, nargs="+", action="extend", type=Path, metavar="SOURCE")
    add("-o", "--output", required=True, type=Path, metavar="DIR", help="a new or empty folder")
    add("--json", action="store_true", help="print the figures as JSON")
    add("-q", "--quiet", action="store_true", help="show no progress")
    add("--scheduler", metavar="ADDRESS", help="run on a Dask cluster that sees the same paths")
    flags.add_sampling_flags(parser)
    flags.add_detector_flags(parser)
    return parser


def main(arguments: list[str]) -> int:
    given = _parser().parse_args(arguments)
    if (given.output / "detector.toml").exists():
        raise CommandError(f"{given.output} has a detector.toml, which is never overwritten")
    is_new = not given.output.exists()
    working = part_name(given.output.absolute())
    working.mkdir(parents=True)
    try:
        _characterise(given, working)
    finally:
        shutil.rmtree(working)
        if is_new and not any(given.output.iterdir()):
            given.output.rmdir()
    return 0


def _characterise(given: argparse.Namespace, working: Path) -> None:
    from pixelyard.drivers.formats.reads.recorded import group_sources
    from pixelyard.imaging.commissioning.characterisation import Characterisation
    from pixelyard.tools.offline.commissioning import detector_files as files
    from pixelyard.tools.offline.commissioning.recorded_ramps import RecordedRamps
    from pixelyard.tools.offline.commissioning.report import report_page
    from pixelyard.tools.offline.reads.recording import ReduceOptions

    darks, flats = (
        [tuple(map(flags.absolute_source, group)) for group in group_sources(sources)]
        for sources in (given.darks, given.flats)
    )
    refuse_repeats(path for recording in darks + flats for path in recording)
    array, sampling = flags.array_of(given), flags.sampling_of(given)
    options = ReduceOptions(
        Settings(mode="ramp"), sampling, array, bool(given.config), given.interval, given.window
    )
    ramps = RecordedRamps(darks, flats, options, working, given.scheduler, given.quiet)
    known = ramps.calibration
    limit_adu = None if given.saturation_adu is None else known.saturation_adu
    found = Characterisation(known.detector, ramps, limit_adu, known.bad_pixels)
    notes = list(dict.fromkeys([*ramps.notes, *found.notes]))
    if (ramps.stated_outputs or 1) > known.detector.outputs:
        notes.append("the outputs and any reference border are not known: give --config")
    if any(known.detector.borders) and not array.reference_steps:
        notes.append("the reference pixels are not used: give --reference if you observe with them")
    files.write_detector_files(found, array, working)
    sources = [str(recording[0]) for recording in darks + flats]
    page = report_page(found, notes, sources)
    (working / "report.html").write_text(page, "utf-8", "backslashreplace")
    _publish_all(working, given.output)
    say_notes("characterise", notes)
    if given.json:
        sys.stdout.buffer.write(msgspec.json.encode(files.summary(found, notes)) + b"\n")
        return
    for key, (name, unit) in files.LABELS.items():
        print(f"{name}: {files.figure_text(found.figures[key], unit)}")
    counts = (f"{count} {name}" for name, count in files.bad_counts(found).items() if count)
    print(f"Bad pixels: {', '.join(counts).replace(' all', ' in all') or 'none'}")
    print(f"wrote {given.output / 'detector.toml'}, its maps, and {given.output / 'report.html'}")


def _publish_all(working: Path, output: Path) -> None:
    """Move the files into place, or none if a name is taken. The configuration goes last."""
    paths = sorted(working.iterdir(), key=lambda path: path.suffix == ".toml")
    for path in paths:
        if os.path.lexists(output / path.name):
            raise CommandError(f"{output / path.name} exists, and is never overwritten")
    for path in paths:
        publish(path, [output / path.name])
