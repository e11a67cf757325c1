"""The products and stacks that are made from a clip. No file is ever replaced."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from msgspec.structs import replace
from numpy.typing import NDArray

from pixelyard.actors.delivery import gaps as gap_files
from pixelyard.drivers.formats.argus.product_files import ProductSet, kinds_of, write_unless_there
from pixelyard.drivers.sinks.registry import sink_for
from pixelyard.drivers.storage import durable
from pixelyard.imaging.camera.colour import unpacked
from pixelyard.imaging.camera.product_kinds import ALL_KINDS, RUNDARK
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.jobs.outputs import CollectionSpec
from pixelyard.protocol.wire.messages import Stamp
from pixelyard.tools.offline.clips.summing import RecordingSums
from pixelyard.tools.offline.clips.timeline import FrameTally


def _write(path: Path, write: Callable[[], object]) -> str:
    if write_unless_there(path, write):
        return f"wrote {path}"
    return f"kept {path}"


def _write_gaps(spec: CollectionSpec, beside: Path, tally: FrameTally) -> list[str]:
    if not tally.gaps:
        return []
    path = gap_files.beside(beside.parent, beside.name)
    report = gap_files.gaps_file(spec, beside.name, tally.written, tally.gaps)
    return [_write(path, lambda: durable.write_new(report, [path], path.parent))]


class ProductOutput:
    """The running sums of one set of products, and with `split` a picture of each frame."""

    def __init__(
        self, spec: CollectionSpec, products: ProductSet, kinds: tuple[str, ...], split: bool
    ) -> None:
        self._spec = spec
        self._products = products
        self._kinds = kinds
        self._split = split
        self._summing: RecordingSums | None = None
        self._first = self._last = Stamp(0, 0.0)

    def add(self, stamp: Stamp, pixels: NDArray[Any]) -> None:
        samples = unpacked(pixels, self._products.description)
        if self._split:
            self._products.write_frame(stamp, samples)
        if not self._kinds:
            return
        if self._summing is None:
            rundark = RUNDARK.name in self._kinds
            self._summing = RecordingSums(samples, rundark, self._spec.collection.frames)
            self._first = stamp
        self._summing.add(samples)
        self._last = stamp

    def finish(self, tally: FrameTally, threads: int) -> list[str]:
        """Write the gaps file and then the products, and return a line about each."""
        products = self._products
        stem = products.name("products", products.epoch)
        if not any(os.path.lexists(products.path(kind)) for kind in ALL_KINDS):
            gap_files.set_aside_earlier(stem.parent, stem.name)
        lines = _write_gaps(self._spec, stem, tally)
        if self._split:
            lines.append(f"wrote {tally.written} frames")
        if self._summing is None:
            return lines
        sums = self._summing.sums

        def write(kind: str) -> str:
            job = partial(products.write, kind, sums, self._first, self._last)
            return _write(products.path(kind), job)

        sums.state()  # brings the sums up to date before several threads read them
        with ThreadPoolExecutor(threads) as pool:
            return lines + list(pool.map(write, kinds_of(sums.count, self._kinds)))


class StackOutput:
    """One stack, written by the sink that a live collection has. `close` removes what is left."""

    def __init__(self, spec: CollectionSpec) -> None:
        self._spec = spec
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

    def finish(self, tally: FrameTally, threads: int) -> list[str]:
        """Write the gaps file and then the stack, and return a line about each."""
        if not os.path.lexists(self._path):
            gap_files.set_aside_earlier(self._path.parent, self._path.name)
        lines = _write_gaps(self._spec, self._path, tally)
        if self._sink.count:
            # The stack comes last, after its coordinates, since it marks the work as done.
            for index, name in reversed(list(enumerate(self._sink.names(0)))):
                path = self._path.with_name(name)
                lines.append(_write(path, partial(self._publish, index, path)))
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
