"""Image products. The sums are in memory, and the working file is their last checkpoint."""

import os
from pathlib import Path
from tokenize import TokenError
from typing import Any, Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.formats.argus.product_files import ProductSet, kinds_of
from pixelyard.drivers.sinks.interface import CameraFrame, Checkpoint, CollectionSink, Survivors
from pixelyard.drivers.storage.durable import remove_if_possible, sync
from pixelyard.drivers.storage.lanes import note_progress
from pixelyard.imaging.camera.colour import unpacked
from pixelyard.imaging.camera.product_kinds import ALL_KINDS
from pixelyard.imaging.camera.products import ProductSums
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Collection
from pixelyard.protocol.jobs.outputs import CollectionSpec
from pixelyard.protocol.wire.messages import Stamp

# A checkpoint's first line: its version, the frames, their first and last stamps, and its arrays.
_Head = tuple[Literal[1], int, tuple[Stamp, Stamp], list[str]]


class ProductSink(CollectionSink):
    """A sink for a set of image products, which it makes from running sums."""

    kind = "products"
    part_suffix = ".sums"
    needs_part = False

    def __init__(self, spec: CollectionSpec, part: Path) -> None:
        super().__init__(spec, part)
        self._next_part = part.with_suffix(f".next{self.part_suffix}")
        self._sums: ProductSums | None = None
        self._first = self._last = Stamp(0, 0.0)

    @classmethod
    def bytes_needed(cls, collection: Collection, description: Description, frames: int) -> int:
        return len(ALL_KINDS) * description.frame_bytes

    def reopen(self) -> Survivors:
        with open(self.part, "rb") as file:
            try:
                _, count, stamps, names = msgspec.json.decode(file.readline(), type=_Head)
                arrays = {name: np.load(file) for name in names}
            except (ValueError, EOFError, TokenError, msgspec.MsgspecError):
                return Survivors(is_unreadable=True)
        self.count = count
        self._first, self._last = stamps
        self._sums = ProductSums(arrays, count)
        return Survivors(self._last.time_s)

    def write(self, items: list[CameraFrame]) -> None:
        for stamp, pixels in items:
            frame = unpacked(pixels, self.description)
            if self._sums is None:
                self._sums = ProductSums.starting_with(frame)
                self._first = stamp
            self._sums.add(frame)
            self._last = stamp
            self.count += 1
            note_progress()

    def checkpoint(self) -> Checkpoint:
        if self._sums is None:
            return lambda: None
        arrays = {name: array.copy() for name, array in self._sums.state().items()}
        head = msgspec.json.encode((1, self.count, (self._first, self._last), list(arrays)))
        return lambda: self._save(head, arrays)

    def names(self, attempt: int) -> list[str]:
        products = self._products(attempt)
        return [products.path(kind).name for kind in kinds_of(self.count)]

    def gaps_stem(self, attempt: int) -> str:
        products = self._products(attempt)
        return products.name("products", products.epoch).name

    def export(self, index: int, name: str, path: Path) -> None:
        assert self._sums
        kind = kinds_of(self.count)[index]
        picture = self._products(0).encode(kind, name, self._sums, self._first, self._last)
        path.write_bytes(picture)

    def close(self) -> None:
        self._sums = None

    def remove(self) -> None:
        remove_if_possible(self._next_part)
        super().remove()

    def _products(self, attempt: int) -> ProductSet:
        collection = self.collection
        return ProductSet(
            Path(),
            self.description,
            int(collection.start_s) + attempt,
            collection.camera,
            collection.site,
            collection.version,
            collection.png,
            long_names=collection.long_names,
            start_s=collection.start_s,
        )

    def _save(self, head: bytes, arrays: dict[str, NDArray[Any]]) -> None:
        try:
            with open(self._next_part, "wb") as file:
                file.write(head + b"\n")
                for name in list(arrays):  # not savez, whose copies hold the GIL
                    np.save(file, arrays.pop(name))
                    note_progress()
            sync(self._next_part)
            os.replace(self._next_part, self.part)
        finally:
            remove_if_possible(self._next_part)
        sync(self.part.parent)
