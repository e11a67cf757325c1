"""Checks made on a collection before it is accepted."""

import os
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from pixelyard.drivers.formats.argus.ras_file import pixel_pairs
from pixelyard.drivers.formats.text_files import read_text
from pixelyard.drivers.sinks.registry import sink_for
from pixelyard.drivers.storage.durable import check_room
from pixelyard.imaging.geometry.placements import in_window
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Collection
from pixelyard.protocol.camera.pixel_list import MAX_LIST_BYTES, parse_pixel_list
from pixelyard.protocol.errors import CommandError

_MAX_NAME_BYTES = 230
_MAX_COORDINATE = 32767


def load_pixels(path: Path, count: int | None) -> list[tuple[int, int]]:
    return parse_pixel_list(read_text(path, MAX_LIST_BYTES), str(path), count)


def packed(pixels: list[tuple[int, int]]) -> bytes:
    """Return a pixel list as a collection holds it."""
    return np.clip(np.array(pixels, np.int64), 1, _MAX_COORDINATE).astype("<u2").tobytes()


def clipped_to(collection: Collection, description: Description) -> tuple[Collection, int]:
    """Move a stack's pixels that are outside the frame to its edge, and count them.

    A pixel instrument's pixels are fitted to the window instead. If they cannot be, the stack loses
    its placement, which would be wrong.
    """
    given = pixel_pairs(collection)
    placement = collection.placement
    if placement and placement.sensor == description.full_size:
        pixels, placement = in_window(given.astype(np.int64), placement, description)
        if len(pixels):
            return replace(
                collection, pixels=pixels.astype("<u2").tobytes(), placement=placement
            ), 0
    inside = np.minimum(given, (description.width, description.height)).astype("<u2")
    moved = int((inside != given).any(axis=1).sum())
    return replace(collection, pixels=inside.tobytes(), placement=None), moved


def bytes_needed(collection: Collection, description: Description | None, frames: int) -> int:
    """Return the disk space that a collection needs.

    With no description, it is the least that it could be.
    """
    description = description or Description("", 0, 0, "mono8")
    return sink_for(collection).bytes_needed(collection, description, frames)


def check_output(collection: Collection, needed_bytes: int) -> None:
    """Refuse a collection whose name is too long or taken, or that would not fit."""
    path = Path(collection.path)
    if collection.kind != "products":
        if len(path.name.encode()) > _MAX_NAME_BYTES:
            raise CommandError(f"the file name is longer than the limit of {_MAX_NAME_BYTES} bytes")
        if os.path.lexists(path):
            raise CommandError(f"{collection.name} already exists")
    sink_for(collection).check(collection)
    check_room(Path(collection.directory), needed_bytes)
