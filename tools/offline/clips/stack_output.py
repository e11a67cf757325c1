"""The stacks that are made from a clip. No file is ever replaced. The sinks are slow to load."""

import os
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from pixelyard.drivers.formats.argus.readers import open_stack
from pixelyard.drivers.sinks.registry import sink_for
from pixelyard.drivers.storage import durable
from pixelyard.imaging.camera.colour import Sampler
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Collection
from pixelyard.protocol.errors import CommandError, FormatError
from pixelyard.protocol.jobs.outputs import CollectionSpec
from pixelyard.protocol.wire.messages import Stamp
from pixelyard.tools.offline.clips.product_output import write_gaps, write_line
from pixelyard.tools.offline.clips.timeline import FrameTally


def begins_with(path: Path, frame: NDArray[Any], description: Description) -> bool | None:
    """Whether a stack's first line was taken from this frame. None if the stack cannot be read."""
    try:
        stack = open_stack(path)
        line = np.array(stack.data[0])
    except (FormatError, OSError, IndexError):
        return None
    if stack.u.max() > description.width or stack.v.max() > description.height:
        return False
    pixels = np.column_stack([stack.u, stack.v]).astype(np.uint16)
    samples = Sampler(pixels, description, stack.debayered)(frame)
    return np.array_equal(samples >> 8 * (samples.itemsize - line.itemsize), line)


class StackOutput:
    """One stack, written by the sink that a live collection has. `close` removes what is left."""

    def __init__(self, collection: Collection, description: Description) -> None:
        self._spec = spec = CollectionSpec(collection, description)
        self._path = Path(spec.collection.path)
        self._sink = sink_for(spec.collection)(spec, durable.part_name(self._path.parent))
        self._sink.check(replace(spec.collection, frames=0))
        self._check_length(spec.collection.frames)
        for name in self._sink.names(0)[1:]:
            if os.path.lexists(self._path.with_name(name)):
                raise CommandError(f"{name} is there without its stack; remove it")
        self._sink.create()

    def add(self, stamp: Stamp, pixels: NDArray[Any]) -> None:
        self._check_length(self._sink.count + 1)
        self._sink.write([(stamp, pixels)])

    def finish(self, tally: FrameTally, pool: Executor) -> list[str]:
        """Write the gaps file and then the stack, and return a line about each."""
        is_new = not os.path.lexists(self._path)
        lines = write_gaps(self._spec.collection, self._spec.description, self._path, tally, is_new)
        if self._sink.count:
            # The stack comes last, after its coordinates, since it marks the work as done.
            for index, name in reversed(list(enumerate(self._sink.names(0)))):
                path = self._path.with_name(name)
                lines.append(write_line(path, partial(self._publish, index, path)))
        return lines

    def close(self) -> None:
        self._sink.remove()

    def _check_length(self, lines: int) -> None:
        try:
            self._sink.check(replace(self._spec.collection, frames=lines))
        except CommandError as error:
            raise CommandError(f"{error}; see --format and --fps") from None

    def _publish(self, index: int, path: Path) -> None:
        if self._sink.complete_in_place():
            durable.publish(self._sink.part, [path])
            return
        with durable.staged(path.parent) as part:
            self._sink.export(index, path.name, part)
            durable.publish(part, [path])
