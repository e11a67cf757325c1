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

from pixelyard.drivers.files.durable import publish, staged
from pixelyard.drivers.files.text_files import read_text
from pixelyard.drivers.ipc.finder import ask, result
from pixelyard.protocol import queue_wire as wire
from pixelyard.protocol.camera.names import argus_name
from pixelyard.protocol.camera.pixel_list import MAX_LIST_BYTES, parse_pixel_list
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.grammar import real, whole
from pixelyard.protocol.words import join_words
from pixelyard.tools.arguments import Parser, checked

MAX_DELAY_S = 10_000
_LEAD_S = 0.25  # for the demon to set the collection up
_BOUNDARIES = {"hour": 3600, "minute": 60}


def start_epoch(start: str, now_s: float) -> int:
    if period := _BOUNDARIES.get(start.lower()):
        return (int(now_s) // period + 1) * period
    value = math.ceil(real(0, 2**32 - 1)(start))
    return math.ceil(now_s) + value if value < MAX_DELAY_S else max(value, math.ceil(now_s))


def count_pixels(path: Path, count: int | None = None) -> int:
    return len(parse_pixel_list(read_text(path, MAX_LIST_BYTES), str(path), count))


def virtual_number(name: str | None, camera: int) -> int:
    """The number that the camera records, which `masquerade` may have changed."""
    return int(result(ask(name, str(camera), "lastSeen")).split()[-1])


@dataclass
class StartedCollection:
    """A collection that the demon has accepted."""

    output: Path
    is_stack: bool
    replies: Generator[tuple[int, str], None, None]

    def finish(self) -> None:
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
    """`timing` is frames, skip and start; `pixels` is how many to take from which list."""
    if pixels and Path(f"{output}.gz").exists():
        raise CommandError(f"{output}.gz already exists")
    stack = [str(-pixels[0]), str(pixels[1].absolute()), "load"] if pixels else ["0"]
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
    o = parser.parse_intermixed_args(arguments)
    if (o.r and o.list) or (o.ns and not o.list):
        parser.error("-ns needs a pixel list, and -r takes none")
    pixels = (count_pixels(o.list), o.list) if o.list else None
    number = virtual_number(o.name, o.camera)
    epoch = start_epoch(o.start, time.time() + _LEAD_S)
    ending = "raw" if o.r else "stack.nc" if o.ns else "stack.ras"
    output = Path(argus_name(epoch, number, ending) if o.r or pixels else ".")
    begin(o.name, o.camera, output, (o.frames, o.skip, epoch), pixels).finish()
    return 0
