"""The stacks that `postproc` is asked for, from pixel lists and a site's pixel instruments."""

import re
from pathlib import Path

from msgspec.structs import replace

from pixelyard.drivers.sinks.preflight import load_pixels, packed
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Collection
from pixelyard.protocol.errors import CommandError
from pixelyard.tools.arguments import say_notes
from pixelyard.tools.offline.clips.options import StackRequest

MAX_STACKS = 64


def read_requests(
    lists: list[Path], site_path: Path | None, instruments: list[str]
) -> tuple[StackRequest, ...]:
    """Return the stacks that are asked for.

    Every file is read now, so that a mistake is reported once, and before any work.
    """
    if len(lists) + len(instruments) > MAX_STACKS:
        raise CommandError(f"more than the limit of {MAX_STACKS} stacks")
    requests = []
    for path in dict.fromkeys(lists):
        name = re.sub(r"[^\w-]", "_", path.stem)
        requests.append(StackRequest(name, str(path), packed(load_pixels(path, None))))
    if site_path:
        from pixelyard.drivers.formats.geometry.site_file import load_site  # slow to load

        site = load_site(site_path)
        say_notes("postproc", site.notes)
        for name in dict.fromkeys(each.lower() for each in instruments):
            site.pixel_instrument(name)
            requests.append(StackRequest(name, str(site_path.absolute())))
    names = [request.name for request in requests]
    for name in names:
        if names.count(name) > 1:
            raise CommandError(f"two stacks would both be named {name}")
    return tuple(requests)


def with_pixels(stack: Collection, request: StackRequest, description: Description) -> Collection:
    """Return the stack with the request's pixels.

    A pixel instrument is placed at the water level of the stack's start.
    """
    if request.pixels:
        return replace(stack, pixels=request.pixels, list_name=Path(request.source).name)
    from pixelyard.actors.camera.placement.pixel_instruments import place  # slow to load
    from pixelyard.drivers.formats.geometry.site_file import load_site

    site = load_site(Path(request.source))
    pixels, placement = place(site, request.name, stack.camera, stack.start_s, description)
    return replace(stack, pixels=pixels, list_name=request.name, placement=placement)
