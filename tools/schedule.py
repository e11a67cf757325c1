"""Run a PIXel Toolbox schedule file: collect its stacks here, wait for them, and gzip them.

Each line is: camera add - frames skip delay pixelcount pixelfile
"""

import math
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pixelyard.drivers.files.text_files import read_text
from pixelyard.protocol.camera.names import argus_name
from pixelyard.protocol.camera.station_files import ScheduledStack, located, parse_schedule
from pixelyard.protocol.errors import CommandError, PixelyardError, explain
from pixelyard.tools import docam
from pixelyard.tools.arguments import Parser

_LEAD_S = 1  # so that every camera has its orders before the first frame


def _pixels(stack: ScheduledStack, schedule: Path) -> tuple[int, Path]:
    places = [Path(stack.pixel_file), schedule.parent / stack.pixel_file]
    path = next((place for place in places if place.exists()), None)
    with located(stack.where):
        if path is None:
            raise CommandError(f"there is no pixel list {stack.pixel_file}")
        return docam.count_pixels(path, stack.pixels or None), path


def main(arguments: list[str]) -> int:
    parser = Parser("schedule", __doc__, "argus02b.sched")
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("--start", default="0", help="when delays count from; as for docam")
    parser.add_argument("-ns", action="store_true", help="write NetCDF stacks")
    parser.add_argument("--dry-run", action="store_true", help="check the file and list its stacks")
    parser.add_name()
    options = parser.parse_args(arguments)
    stacks = parse_schedule(read_text(options.file), str(options.file))
    lists = [_pixels(stack, options.file) for stack in stacks]
    if options.dry_run:
        for s, (count, path) in zip(stacks, lists, strict=True):
            print(
                f"camera {s.camera}: {s.frames} frames, skip {s.skip}, after {s.delay_s:g} s, "
                f"{count} pixels of {path.name}"
            )
        return 0
    numbers = {c: docam.virtual_number(options.name, c) for c in {s.camera for s in stacks}}
    base = docam.start_epoch(options.start, time.time() + _LEAD_S)
    outputs: list[Path] = []

    def collect(stack: ScheduledStack, output: Path, epoch: int, pixels: tuple[int, Path]) -> bool:
        try:
            timing = (stack.frames, stack.skip, epoch)
            docam.begin(options.name, stack.camera, output, timing, pixels).finish()
        except (PixelyardError, OSError) as error:
            print(f"pixelyard schedule: {stack.where}: {explain(error)}", file=sys.stderr)
            return False
        return True

    with ThreadPoolExecutor(len(stacks)) as pool:
        jobs = []
        for stack, pixels in zip(stacks, lists, strict=True):
            delay = math.ceil(stack.delay_s)
            epoch = base + delay if delay < docam.MAX_DELAY_S else max(delay, base)
            ending = "stack.nc" if options.ns else "stack.ras"
            output = Path(argus_name(epoch, numbers[stack.camera], ending))
            if output in outputs:
                output = output.with_name(
                    output.name.replace(".stack", f".{len(outputs) + 1}.stack")
                )
            outputs.append(output if stack.output == "-" else Path(stack.output))
            jobs.append(pool.submit(collect, stack, outputs[-1], epoch, pixels))
    return int(not all(job.result() for job in jobs))
