"""Find a camera's pose in each frame, by what is fixed in the scene or else by the horizon.

A SOURCE is a recording, as for `pixelyard postproc`; or pictures, or an archive's folder of them.
The calibration holds for the first frame, or for --reference. A picture of the movement is
written beside the poses. A frame whose pose cannot be told has the method `none`.
"""

import argparse
import os
from pathlib import Path

from pixelyard.protocol.commands.grammar import whole
from pixelyard.protocol.errors import CommandError
from pixelyard.tools.arguments import Parser, checked
from pixelyard.tools.offline.clips.time_flags import TimeFlags


def _parse(arguments: list[str]) -> argparse.Namespace:
    parser = Parser("track", __doc__, "flight.mp4 --fps 2 --calibration frame1.json -o poses.csv")
    add = parser.add_argument
    add("sources", nargs="+", type=Path, metavar="SOURCE")
    lens = "the lens and the pose; may be repeated"
    add("--calibration", required=True, action="append", type=Path, metavar="FILE", help=lens)
    add("--reference", type=Path, metavar="IMAGE", help="the picture that the calibration is of")
    add("-o", "--output", required=True, type=Path, metavar="POSES.csv")
    add("-c", type=checked(whole(0, 255)), metavar="N", help="the camera, if there are several")
    add("--kind", type=str.lower, default="", help="of an archive's pictures (default: timex)")
    TimeFlags.add_to(parser)
    return parser.parse_intermixed_args(arguments)


def main(arguments: list[str]) -> int:
    given = _parse(arguments)
    picture = given.output.with_suffix(".png")
    for path in (given.output, picture):
        if os.path.lexists(path) or picture == given.output:
            raise CommandError(f"{path} exists, or is to be the picture; nothing is ever replaced")
    from pixelyard.tools.geometry.tracking import track

    return track(given, picture)
