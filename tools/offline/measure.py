"""Give the centre, FWHM, flux and peak of the star near column X and row Y, counted from 0.

FILE is a FITS image. In its place, array1 or the like means that running array's latest image.
"""

import dataclasses
import json
import os
import re
import sys

from pixelyard.protocol.commands.grammar import real, whole
from pixelyard.tools.arguments import Parser, checked


def main(arguments: list[str]) -> int:
    parser = Parser("measure", __doc__, "night1/m42_0003.fits 512 480")
    parser.add_argument("file", metavar="FILE")
    for axis in "xy":
        parser.add_argument(axis, type=checked(real(-0.5, 1e6)), metavar=axis.upper())
    parser.add_argument("--array", type=checked(whole(1, 2)), help="whose, in a DHS dataset")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_name()
    given = parser.parse_args(arguments)
    from pixelyard.client import Array
    from pixelyard.drivers.array.stars import measure

    path, number = given.file, given.array
    running = re.fullmatch(r"array([0-9]{1,3})", path)
    if running and not os.path.exists(path):
        number = int(running[1])
        path = str(Array(given.name, number).latest())
    star = measure(path, given.x, given.y, number)
    if given.json:
        print(json.dumps({"file": path} | dataclasses.asdict(star)))
    else:
        print(f"{path}: {dataclasses.replace(star, warnings=())}")
    for warning in star.warnings:
        print(f"pixelyard measure: warning: {warning}", file=sys.stderr)
    return 0
