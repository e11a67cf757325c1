"""Solve a camera's position and angles from control points. No first guess is needed.

LENS is any calibration file that has the lens. POINTS is a table with the columns x, y and z, in
metres, and u and v, in pixels from 1. Or it is two files, a survey and the pixels picked for it,
as the CIRN toolbox has them. Angles are radians: a is the azimuth, clockwise from +y;
t is the tilt, up from straight down; and r is the swing. No file is ever replaced.
"""

import argparse
import math
import re
from pathlib import Path

from pixelyard.protocol.commands.grammar import real, unknown
from pixelyard.protocol.errors import CommandError
from pixelyard.tools.arguments import Parser, checked

_NAMES = ("x", "y", "z", "azimuth", "tilt", "swing")
_FIELDS = dict(zip((*"xyzatr", *_NAMES), _NAMES * 2, strict=True)) | {"roll": "swing"}


def _held_values(word: str) -> list[tuple[str, float]]:
    from pixelyard.imaging.geometry.calibration import angle_problem

    values = []
    for pair in word.lower().split(","):
        name, _, number = pair.strip().partition("=")
        if name not in _FIELDS:
            raise unknown("value to hold, of x, y, z, a, t and r:", name, _FIELDS)
        value = real(-1e8, 1e8)(number.removesuffix("deg"))
        if number.endswith("deg"):
            if _FIELDS[name] in "xyz":
                raise CommandError(f"{name} is in metres")
            value = math.radians(value)
        if problem := angle_problem(_FIELDS[name], value):
            raise CommandError(f"{problem}, or as {name}={value:g}deg")
        values.append((_FIELDS[name], value))
    return values


def _frame_size(word: str) -> tuple[int, int]:
    sides = re.fullmatch(r"([1-9]\d{0,4})[xX]([1-9]\d{0,4})", word)
    if not sides:
        raise CommandError(f"{word!r} is not a size such as 1920x1080")
    return int(sides[1]), int(sides[2])


def _parse(words: list[str]) -> argparse.Namespace:
    example = "lens.json points.csv --hold z=27.3 --image snap.jpg --picture fit.jpg -o c1.mat"
    parser = Parser("pose", __doc__, example)
    add = parser.add_argument
    add("lens", type=Path, metavar="LENS")
    add("points", type=Path, metavar="POINTS")
    add("more_points", nargs="?", type=Path, metavar="POINTS", help="the other file, of two")
    add(
        "--hold",
        type=checked(_held_values),
        action="extend",
        default=[],
        metavar="NAME=VALUE,..",
        help="keep any of x y z a t r fixed, as in z=27.3,r=0 or t=75deg",
    )
    add(
        "-o",
        "--output",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="save the calibration as .mat (CIRN), .json or .yml (USGS); may be repeated",
    )
    add("--picture", type=Path, metavar="FILE", help="draw the fit, as .png or .jpg")
    add("--image", type=Path, metavar="FILE", help="the frame that the points were picked on")
    add("--frame-size", type=checked(_frame_size), metavar="WxH", help="if LENS does not give it")
    add("--zero-based", action="store_true", help="u and v count from 0, as in OpenCV")
    add("--json", action="store_true", help="print the result as JSON")
    return parser.parse_intermixed_args(words)


def main(words: list[str]) -> int:
    options = _parse(words)
    from pixelyard.tools.geometry.pose_solving import run

    return run(options)
