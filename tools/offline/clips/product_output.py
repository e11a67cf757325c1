"""The products that are made from a clip. No file is ever replaced."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from pixelyard.drivers.formats.argus import gaps_file
from pixelyard.drivers.formats.argus.product_files import ProductSet, kinds_of, write_unless_there
from pixelyard.drivers.formats.clips.interface import FrameRun
from pixelyard.drivers.storage import durable
from pixelyard.imaging.camera.colour import unpacked
from pixelyard.imaging.camera.product_kinds import ALL_KINDS, RUNDARK
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Collection
from pixelyard.protocol.wire.messages import Stamp
from pixelyard.tools.offline.clips.summing import RecordingSums
from pixelyard.tools.offline.clips.timeline import FrameTally

_SHARED_PIXELS = 1 << 18  # a smaller frame is not worth a second thread


def write_line(path: Path, write: Callable[[], object]) -> str:
    """Write a file unless it is there, and return a line that says which."""
    if write_unless_there(path, write):
        return f"wrote {path}"
    return f"kept {path}"


def write_gaps(
    collection: Collection, description: Description, beside: Path, tally: FrameTally, is_new: bool
) -> list[str]:
    """Write the gaps file, if there are gaps. One that an earlier attempt left is set aside."""
    path = beside.with_name(beside.name + gaps_file.SUFFIX)
    if not (tally.gaps or os.path.lexists(path)):
        return []
    from pixelyard.actors.delivery import gaps as gap_files  # it is slow to load
    from pixelyard.protocol.jobs.outputs import CollectionSpec

    if is_new:
        gap_files.set_aside_earlier(beside.parent, beside.name)
    if not tally.gaps:
        return []
    path, spec = (
        gap_files.beside(beside.parent, beside.name),
        CollectionSpec(collection, description),
    )
    report = gap_files.gaps_file(spec, beside.name, tally.written, tally.gaps)
    return [write_line(path, lambda: durable.write_new(report, [path], path.parent))]


class ProductOutput:
    """The running sums of one set of products, and with `split` a picture of each frame."""

    def __init__(
        self, collection: Collection, products: ProductSet, kinds: tuple[str, ...], split: bool
    ) -> None:
        self._collection = collection
        self._products = products
        self._kinds = kinds
        self._split = split
        self._summing: RecordingSums | None = None
        self._first = self._last = Stamp(0, 0.0)

    def add(self, stamp: Stamp, pixels: NDArray[Any]) -> None:
        samples = unpacked(pixels, self._products.description)
        if self._split:
            self._products.write_frame(stamp, samples)
        if self._kinds:
            self._sums_from(stamp, samples).add(samples)
            self._last = stamp

    def add_run(self, stamps: list[Stamp], run: FrameRun, pool: Executor, threads: int) -> None:
        """Add frames where they lie, each thread taking a part of the frame."""

        def share(job: Callable[[int, int], object], size: int) -> None:
            parts = threads if size > _SHARED_PIXELS else 1
            edges = [size * part // parts for part in range(parts + 1)]
            list(pool.map(job, edges, edges[1:]))

        description = self._products.description
        first = run.data[run.starts[0] :][: description.frame_bytes // description.sample_bytes]
        self._sums_from(stamps[0], first.reshape(description.shape)).add_many(
            run.data, run.starts, share
        )
        self._last = stamps[-1]

    def finish(self, tally: FrameTally, pool: Executor) -> list[str]:
        """Write the gaps file and then the products, and return a line about each."""
        products = self._products
        stem = products.name("products", products.epoch)
        is_new = not any(os.path.lexists(products.path(kind)) for kind in ALL_KINDS)
        lines = write_gaps(self._collection, products.description, stem, tally, is_new)
        if self._split:
            lines.append(f"wrote {tally.written} frames")
        if self._summing is None:
            return lines
        sums = self._summing.sums

        def write(kind: str) -> str:
            job = partial(products.write, kind, sums, self._first, self._last)
            return write_line(products.path(kind), job)

        sums.state()  # brings the sums up to date before several threads read them
        return lines + list(pool.map(write, kinds_of(sums.count, self._kinds)))

    def _sums_from(self, stamp: Stamp, samples: NDArray[Any]) -> RecordingSums:
        """Return the sums, which begin with this frame if they have not begun."""
        if self._summing is None:
            rundark = RUNDARK.name in self._kinds
            self._summing = RecordingSums(samples.copy(), rundark, self._collection.frames)
            self._first = stamp
        return self._summing
