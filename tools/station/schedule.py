"""Run a PIXel Toolbox schedule file: collect its stacks here, wait for them, and gzip them.

Each line is: camera add - frames skip delay pixelcount pixelfile
"""

import math
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pixelyard.drivers.formats.text_files import read_text
from pixelyard.protocol.camera.names import argus_name
from pixelyard.protocol.camera.pixel_list import padding_warning
from pixelyard.protocol.errors import CommandError, PixelyardError, explain
from pixelyard.protocol.station.files import ScheduledStack, located, parse_schedule
from pixelyard.tools.arguments import Parser
from pixelyard.tools.station import docam

_LEAD_S = 1  # so that every camera has its orders before the first frame


def _pixels(stack: ScheduledStack, schedule: Path) -> tuple[int, Path]:
    places = [Path(stack.pixel_file), schedule.parent / stack.pixel_file]
    path = next((place for place in places if place.exists()), None)
    with located(stack.where):
        if path is None:
            raise CommandError(f"there is no pixel list {stack.pixel_file}")
        held = docam.count_pixels(path, stack.pixels or None)
    if held < stack.pixels:
        warning = padding_warning(path.name, held, stack.pixels)
        print(f"pixelyard schedule: {stack.where}: {warning}", file=sys.stderr)
    return stack.pixels or held, path


def _print_stacks(stacks: list[ScheduledStack], lists: list[tuple[int, Path]]) -> None:
    for stack, (count, path) in zip(stacks, lists, strict=True):
        print(
            f"camera {stack.camera}: {stack.frames} frames, skip {stack.skip}, "
            f"after {stack.delay_s:g} s, {count} pixels of {path.name}"
        )


def _output(stack: ScheduledStack, usual_name: str, earlier: list[Path]) -> Path:
    """Return the path for a stack.

    Stacks that would share a name are told apart by their places in the schedule.
    """
    if stack.output != "-":
        return Path(stack.output)
    if Path(usual_name) in earlier:
        return Path(usual_name.replace(".stack", f".{len(earlier) + 1}.stack"))
    return Path(usual_name)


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
        _print_stacks(stacks, lists)
        return 0
    cameras = {stack.camera for stack in stacks}
    numbers = {camera: docam.virtual_number(options.name, camera) for camera in cameras}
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
            epoch = docam.after_delay_or_at(math.ceil(stack.delay_s), base)
            name = argus_name(epoch, numbers[stack.camera], docam.stack_ending(options.ns))
            outputs.append(_output(stack, name, outputs))
            jobs.append(pool.submit(collect, stack, outputs[-1], epoch, pixels))
    return int(not all(job.result() for job in jobs))
