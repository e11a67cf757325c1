"""Collect from a camera into the current directory, and wait until it is done.

It writes image products; or a raw file with -r; or, given a pixel list, a gzipped stack.
"""

import gzip
import math
import shutil
import time
from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path

from pixelyard.drivers.formats.text_files import read_text
from pixelyard.drivers.ipc.finder import ask, result
from pixelyard.drivers.storage.durable import publish, staged
from pixelyard.protocol.camera.names import argus_name
from pixelyard.protocol.camera.pixel_list import MAX_LIST_BYTES, parse_pixel_list
from pixelyard.protocol.commands.grammar import real, whole
from pixelyard.protocol.commands.words import join_words
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.tools.arguments import Parser, checked

MAX_DELAY_S = 10_000
_LEAD_S = 0.25  # for the demon to set the collection up
_BOUNDARIES = {"hour": 3600, "minute": 60}


def start_epoch(start: str, now_s: float) -> int:
    """Return the start for `hour`, `minute`, a delay or an epoch. It is never in the past."""
    period = _BOUNDARIES.get(start.lower())
    if period:
        return (int(now_s) // period + 1) * period
    value = math.ceil(real(0, 2**32 - 1)(start))
    return after_delay_or_at(value, math.ceil(now_s))


def after_delay_or_at(delay_or_epoch: int, base_epoch: int) -> int:
    """Return an epoch: a small number is a delay from `base_epoch`, and a large one an epoch."""
    if delay_or_epoch < MAX_DELAY_S:
        return base_epoch + delay_or_epoch
    return max(delay_or_epoch, base_epoch)


def stack_ending(netcdf: bool) -> str:
    return "stack.nc" if netcdf else "stack.ras"


def count_pixels(path: Path, count: int | None = None) -> int:
    return len(parse_pixel_list(read_text(path, MAX_LIST_BYTES), str(path), count))


def virtual_number(name: str | None, camera: int) -> int:
    """Return the number that the camera records, which `masquerade` may have changed."""
    return int(result(ask(name, str(camera), "lastSeen")).split()[-1])


@dataclass
class StartedCollection:
    """A collection that the demon has accepted."""

    output: Path
    is_stack: bool
    replies: Generator[tuple[int, str], None, None]

    def finish(self) -> None:
        """Wait for the end, and gzip a stack."""
        print(f"{wire.FINISHED}: {result(self.replies)}", flush=True)
        gaps = Path(f"{self.output}.gaps.json")
        if self.is_stack:
            with staged(self.output.parent) as part:
                with open(self.output, "rb") as plain, open(part, "wb") as file:
                    with gzip.GzipFile(self.output.name, "wb", 6, file) as zipped:
                        shutil.copyfileobj(plain, zipped)
                final = publish(part, [Path(f"{self.output}.gz")])
            self.output.unlink()
            print(f"wrote {final.name}")
        if gaps.exists():
            print(f"frames are missing: see {gaps.name}")


def begin(
    name: str | None,
    camera: int,
    output: Path,
    timing: tuple[int, int, int],
    pixels: tuple[int, Path] | None,
) -> StartedCollection:
    """Send a camera an `add`, and return the collection once it is accepted.

    `timing` is frames, skip and start; `pixels` is how many to take from which list.
    """
    if pixels and Path(f"{output}.gz").exists():
        raise CommandError(f"{output}.gz already exists")
    stack = ["0"]
    if pixels:
        count, path = pixels
        stack = [str(-count), str(path.absolute()), "load"]
    words = join_words(["add", str(output.absolute()), *map(str, timing), *stack])
    job = StartedCollection(output, bool(pixels), ask(name, str(camera), words, follow=True))
    print(f"{wire.ACCEPTED}: {result(job.replies).strip()}", flush=True)
    return job


def main(arguments: list[str]) -> int:
    parser = Parser("docam", __doc__, "1 200 1 0 myPixList.pix")
    add = parser.add_argument
    add("-r", action="store_true", help="write a raw file")
    add("-ns", action="store_true", help="write the stack as NetCDF")
    add("camera", type=checked(whole(1, 255)))
    add("frames", type=checked(whole(1, 2**31 - 1)))
    add("skip", type=checked(whole(0, 1_000_000)))
    add("start", help=f"an epoch, a delay below {MAX_DELAY_S} s, 'hour' or 'minute'")
    add("list", nargs="?", type=Path, help="a pixel list, for a stack")
    parser.add_name()
    options = parser.parse_intermixed_args(arguments)
    if (options.r and options.list) or (options.ns and not options.list):
        parser.error("-ns needs a pixel list, and -r takes none")
    pixels = None
    if options.list:
        pixels = count_pixels(options.list), options.list
    number = virtual_number(options.name, options.camera)
    epoch = start_epoch(options.start, time.time() + _LEAD_S)
    if options.r:
        output = Path(argus_name(epoch, number, "raw"))
    elif pixels:
        output = Path(argus_name(epoch, number, stack_ending(options.ns)))
    else:
        output = Path(".")
    begin(
        options.name, options.camera, output, (options.frames, options.skip, epoch), pixels
    ).finish()
    return 0
