"""Make image products and pixel stacks from raw files, videos and folders of images.

A folder means every .raw and .raw.gz below it. If it has none, it means every video and every
folder of images. Files go into the current directory, and recordings whose files were made
before are skipped. Bad recordings are listed at the end, and make the exit status 1.
"""

import os
from pathlib import Path

from pixelyard.imaging.camera.product_kinds import DEFAULT_QUALITY, PRODUCT_KINDS
from pixelyard.protocol.camera.description import BAYER_ORDERS, NOT_BAYER
from pixelyard.protocol.commands.grammar import choice, whole
from pixelyard.protocol.errors import CommandError
from pixelyard.tools.arguments import Parser, checked
from pixelyard.tools.offline.clips.time_flags import TimeFlags

_LETTERS = {kind.letter: kind.name for kind in PRODUCT_KINDS.values()}


def _kinds(letters: str) -> tuple[str, ...]:
    if not letters or set(letters.lower()) - set(_LETTERS):
        raise CommandError(f"{letters!r} is not some of the letters {''.join(_LETTERS)}")
    return tuple(kind for letter, kind in _LETTERS.items() if letter in letters.lower())


def _stack_format(word: str) -> str:
    from pixelyard.drivers.sinks.registry import stack_formats  # the sinks are slow to load

    return choice(*stack_formats())(word)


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
    add("--site", type=Path, metavar="SITE.toml", help="for --instrument, and for its poses")
    add(
        "--instrument",
        action="append",
        default=[],
        metavar="NAME",
        help="like --stack, for one of the site's grids or transects as camera -c sees it",
    )
    add("--format", type=checked(_stack_format), help="of stacks, such as nc (default: ras)")
    add("--debayer", action="store_true", help="stacks of Bayer frames hold intensity")
    add("--colour", action="store_true", help="NetCDF stacks also keep red, green and blue")
    add(
        "--calibration",
        type=os.path.abspath,
        action="append",
        default=[],
        metavar="FILE",
        help="of the first frame: track the camera, and hold the frames still; may be repeated",
    )
    add("--poses", type=os.path.abspath, metavar="FILE", help="use these in place of tracking")
    TimeFlags.add_to(parser)
    add("--scheduler", metavar="ADDRESS", help="run on a Dask cluster that sees the same paths")
    return parser


def main(arguments: list[str]) -> int:
    given = _parser().parse_intermixed_args(arguments)
    from pixelyard.tools.offline.clips.batch import run

    return run(given)
