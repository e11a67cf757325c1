"""Reduce an array's recorded reads, with the code that reduces them live.

A SOURCE is a cube, a 4-D cube of integrations, a file with one read in each extension, a folder
of reads or a text list of them. Files of one read each are one exposure together. Several
exposures each get a file, NAME_MODE.fits, and those that have one already are skipped. Bad ones
are listed at the end, and make the exit status 1.
"""

import os
from pathlib import Path

from pixelyard.protocol.array.settings import CONVERSIONS, MAX_BUFFERS
from pixelyard.protocol.commands.grammar import choice, whole
from pixelyard.tools.arguments import Parser, checked
from pixelyard.tools.offline.reads.flags import (
    COUNT,
    add_detector_flags,
    add_sampling_flags,
)


def _parser() -> Parser:
    parser = Parser("reduce", __doc__, "night1/m42_0001_raw.fits --mode ramp -o m42.fits")
    add = parser.add_argument
    add("sources", nargs="+", type=Path, metavar="SOURCE")
    modes = choice("arc_s", "arc_d", "ramp", "stream")
    add("--mode", required=True, type=checked(modes), help="arc_s, arc_d, ramp or stream")
    add("-o", "--output", default=".", metavar="OUT", help="a file, or a folder (default: .)")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")
    add("--scheduler", metavar="ADDRESS", help="run on a Dask cluster that sees the same paths")

    add = add_sampling_flags(parser)
    add("--ndr", type=COUNT, metavar="N", help="arc_d: the first and last N (default: half each)")
    add("--frames", type=COUNT, metavar="N", help="ramp: average each N reads into a group")
    add("--each", action="store_true", help="ramp: a cube, with a slope for each integration")
    add("--buffers", type=checked(whole(1, MAX_BUFFERS)), metavar="N", help="beams of co-adds")
    add("--dark", type=os.path.abspath, metavar="FILE", help="an image to subtract")
    add("--flat", type=os.path.abspath, metavar="FILE", help="an image to divide by")
    add("--convert", type=checked(choice(*CONVERSIONS)), default="FP", metavar="TYPE")

    add_detector_flags(parser)
    return parser


def main(arguments: list[str]) -> int:
    given = _parser().parse_intermixed_args(arguments)
    from pixelyard.tools.offline.reads.batch import run

    return run(given)
