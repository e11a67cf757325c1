"""Rectify cameras' images onto a site's grid, and merge those of each time and kind.

Each plan view is a PNG with axes, and a GeoTIFF. Those made before are skipped.
A video or a raw file, given with --camera, makes one plan view: the mean of its frames.
Exit status: 0 if every image was used or is done already; otherwise 1.
"""

import argparse
import time
from pathlib import Path

from pixelyard.imaging.camera.product_kinds import CAPTION_ROWS
from pixelyard.protocol.commands.grammar import real, whole
from pixelyard.protocol.config.folders import check_folders
from pixelyard.protocol.geometry.planview import SAME_ROUND_S
from pixelyard.protocol.jobs.history_command import listed, parse_time
from pixelyard.tools.arguments import Parser, checked
from pixelyard.tools.offline.clips.time_flags import TimeFlags


def _folders(pattern: str) -> str:
    try:
        check_folders(pattern)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return pattern


def _parse(arguments: list[str]) -> argparse.Namespace:
    parser = Parser("planview", __doc__, "site.toml archive/2026 --kind timex -o plans")
    add = parser.add_argument
    add("site", type=Path, metavar="SITE.toml")
    add("images", nargs="*", type=Path, metavar="IMAGE", help="with an Argus name; or a folder")
    add("-o", "--out", type=Path, default=Path(), metavar="DIR", help="default: here")
    add("--long-names", action="store_true", help="put the date and the station in the names")
    add("--folders", type=_folders, default="", metavar="PATTERN", help="as %%Y/%%j, or argus")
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
        default=CAPTION_ROWS,
        metavar="N",
        help=f"to leave out at the top and the bottom (default: {CAPTION_ROWS})",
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
        help="of one image for each --camera, such as 2026-03-01T14:30 (UTC) or an epoch",
    )
    add("--average", action="store_true", help="one plan view for each day and kind: their mean")
    TimeFlags.add_to(parser)
    options = parser.parse_intermixed_args(arguments)
    if not options.images and not options.camera:
        parser.error("give images or folders")
    if options.time is not None and not options.camera:
        parser.error("--time is for the images of --camera; an Argus name has its own")
    return options


def main(arguments: list[str]) -> int:
    options = _parse(arguments)
    from pixelyard.tools.geometry.planview_batch import run

    return run(options)
