"""Make image products from raw files, gzipped or not, in the current directory.

Products that are already there are kept.
"""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msgspec.structs import replace
from numpy.typing import NDArray
from tqdm import tqdm

from pixelyard.drivers.files.product_files import DEFAULT_QUALITY, ProductSet, kinds_of
from pixelyard.drivers.files.raw_file import RawReader
from pixelyard.imaging.camera.colour import unpacked
from pixelyard.imaging.camera.products import FRAMES_PER_PASS, KINDS, ProductSums
from pixelyard.protocol.camera.description import BAYER_ORDERS, NOT_BAYER
from pixelyard.protocol.errors import CommandError, FormatError, PixelyardError, explain
from pixelyard.protocol.grammar import choice, whole
from pixelyard.protocol.messages import Stamp
from pixelyard.tools.arguments import Parser, checked

_LETTERS = {kind[0]: kind for kind in KINDS}


@dataclass(frozen=True)
class Options:
    kinds: tuple[str, ...]
    png: bool
    quality: int
    split: bool
    camera: int | None
    order: str | None
    long_names: bool
    quiet: bool


def _kinds(letters: str) -> tuple[str, ...]:
    if not letters or set(letters.lower()) - set(_LETTERS):
        raise CommandError(f"{letters!r} is not some of the letters {''.join(_LETTERS)}")
    return tuple(kind for letter, kind in _LETTERS.items() if letter in letters.lower())


def _product_set(reader: RawReader, first: Stamp, options: Options) -> ProductSet:
    header, description = reader.header, reader.header.description
    return ProductSet(
        Path(),
        replace(description, order=options.order or description.order),
        int(first.time_s),
        header.number("cameraNumber") if options.camera is None else options.camera,
        header.fields.get("sitename", ""),
        header.fields.get("programVersion", ""),
        options.png,
        options.quality,
        options.long_names,
    )


def process(path: Path, options: Options) -> list[str]:
    """Make one file's products, and return a line about each."""
    said = []
    with RawReader(path) as reader:
        stamps: list[Stamp] = []
        batch: list[NDArray[Any]] = []
        frames = reader.frames(buffers=FRAMES_PER_PASS)
        total = reader.whole_frames
        quiet = options.quiet or not sys.stderr.isatty()
        for stamp, pixels in tqdm(frames, path.name, total, False, disable=quiet, unit="frame"):
            samples = unpacked(pixels, reader.header.description)
            if not stamps:
                products = _product_set(reader, stamp, options)
                sums = ProductSums.starting_with(samples, rundark="rundark" in options.kinds)
            stamps = [(stamps or [stamp])[0], stamp]
            if options.split:
                ending = f"frame{stamp.sequence + 1:05d}{products.path('snap').suffix}"
                if not os.path.lexists(name := products.name(ending, products.epoch)):
                    products.write_picture(
                        name, "snap", samples, stamp, f"frame {stamp.sequence + 1}"
                    )
            batch.append(samples)
            if len(batch) == FRAMES_PER_PASS:
                sums.add(batch)
                batch = []
    if not stamps:
        raise FormatError(f"{path}: holds no whole frame")
    sums.add(batch)
    promised = reader.header.number("frameCount")
    if reader.cut_short or sums.count < promised:
        cut = ", then part of one" if reader.cut_short else ""
        print(f"{path}: has {sums.count} of {promised} frames{cut}", file=sys.stderr)
    if options.split:
        said.append(f"wrote {sums.count} frames")
    for kind in kinds_of(sums, options.kinds) if options.kinds else ():
        if os.path.lexists(products.path(kind)):
            said.append(f"kept {products.path(kind)}")
        else:
            said.append(f"wrote {products.write(kind, sums, *stamps)}")
    return said


def main(arguments: list[str]) -> int:
    parser = Parser("postproc", __doc__, "-p -Ptv 1444341601.c1.raw")
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE")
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
    add("-c", type=checked(whole(0, 255)), metavar="N", help="camera number for the names")
    add("-B", type=checked(choice(*BAYER_ORDERS, NOT_BAYER)), metavar="RGGB", help="Bayer order")
    add(
        "-P",
        type=checked(_kinds),
        metavar="stvbd",
        help=f"products, by initial: {', '.join(KINDS)}",
    )
    add("--long-names", action="store_true", help="put the date and the site in the names")
    given = parser.parse_intermixed_args(arguments)
    kinds = given.P or (() if given.s else KINDS[:-1])
    options = Options(kinds, given.p, given.j, given.s, given.c, given.B, given.long_names, given.q)
    failed = False
    for path in given.files:
        try:
            said = process(path, options)
        except (PixelyardError, OSError) as error:
            print(f"pixelyard postproc: {explain(error)}", file=sys.stderr)
            failed = True
        else:
            print("" if options.quiet else "".join(f"{line}\n" for line in said), end="")
    return int(failed)
