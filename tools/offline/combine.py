"""Make a master dark or flat: the mean of like images, without outliers, and with VAR and DQ.

Flats, by their OBSTYPE or IMAGETYP or by --normalise, are first brought to one level.
"""

import os
from pathlib import Path

from pixelyard.drivers.storage.durable import publish, staged
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.commands.grammar import whole
from pixelyard.protocol.errors import CommandError
from pixelyard.tools.arguments import Parser, checked, refuse_repeats, say_notes

MAX_FILES = 2000


def main(arguments: list[str]) -> int:
    parser = Parser("combine", __doc__, "night1/dark_*.fits -o dark.fits")
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE")
    add("-o", "--output", required=True, type=Path, metavar="OUT")
    add("--normalise", action="store_true", help="they are flats; divide the result by its median")
    add("--array", type=checked(whole(1, 2)), help="whose images, in DHS datasets")
    given = parser.parse_intermixed_args(arguments)
    if not 2 <= len(given.files) <= MAX_FILES:
        raise CommandError(f"give from 2 to {MAX_FILES} files")
    refuse_repeats(given.files)
    if os.path.lexists(given.output):
        raise CommandError(f"{given.output} exists, and is never overwritten")
    from pixelyard.drivers.formats.fits.fits_write import write_fits
    from pixelyard.tools.offline.commissioning.masters import make_master

    notes: list[str] = []
    directory = given.output.parent
    hdus = make_master(given.files, given.normalise, given.array, directory, notes)
    hdus[0].cards += [Card("HISTORY", note) for note in notes]
    with staged(directory) as part:
        write_fits(part, hdus)
        publish(part, [given.output])
    say_notes("combine", notes)
    print(f"wrote {given.output}")
    return 0
