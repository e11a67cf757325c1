"""Write each camera's pixel list for a site's grids and transects, and pictures of them.

NAME.cN.pix is camera N's list, and NAME.cN.csv has the same pixels with their coordinates.
NAME.map.png shows the points on the map, and cN.pixels.png in the camera's frame.
"""

import re
from datetime import UTC, datetime
from pathlib import Path

from pixelyard.protocol.errors import CommandError
from pixelyard.tools.arguments import Parser, checked


def _epoch(word: str) -> float:
    try:
        if re.fullmatch(r"[0-9]{1,11}(\.[0-9]*)?", word):
            return float(word)
        when = datetime.fromisoformat(word)
    except ValueError:
        raise CommandError(f"{word!r} is neither an epoch nor like 2015-10-08T14:30") from None
    return when.replace(tzinfo=when.tzinfo or UTC).timestamp()


def main(arguments: list[str]) -> int:
    parser = Parser("pixels", __doc__, "site.toml 1444314601.*.timex.jpg -o lists")
    parser.add_argument("site", type=Path, help="the site file")
    parser.add_argument(
        "images", nargs="*", help="to draw on: files with .cN. in their names, or N=FILE"
    )
    parser.add_argument("-o", "--out", type=Path, default=Path(), help="directory (default: .)")
    parser.add_argument(
        "--instrument", action="append", metavar="NAME", help="only this one; may be repeated"
    )
    parser.add_argument(
        "--time",
        type=checked(_epoch),
        help="of the level and poses: epoch or ISO, UTC (default: now)",
    )
    parser.add_argument("--force", action="store_true", help="replace files that exist")
    options = parser.parse_intermixed_args(arguments)
    from pixelyard.tools.geometry.pixel_lists import run

    return run(options)
