"""Checks made on a collection before it is accepted."""

import importlib.util
import os
from pathlib import Path

import numpy as np

from pixelyard.drivers.files.durable import check_room
from pixelyard.drivers.files.text_files import read_text
from pixelyard.drivers.recording.writers import is_netcdf
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import MAX_RAS_LINES, Collection
from pixelyard.protocol.camera.pixel_list import MAX_LIST_BYTES, parse_pixel_list
from pixelyard.protocol.errors import CommandError

_MAX_NAME_BYTES = 230
_MAX_COORDINATE = 32767


def load_pixels(path: Path, count: int | None) -> list[tuple[int, int]]:
    return parse_pixel_list(read_text(path, MAX_LIST_BYTES), str(path), count)


def clipped(pixels: list[tuple[int, int]], description: Description | None) -> tuple[bytes, int]:
    """Move pixels outside the frame to its edge. Return the list, and how many were moved."""
    given = np.array(pixels, np.int64).reshape(-1, 2)
    edge = (description.width, description.height) if description else _MAX_COORDINATE
    inside = np.clip(given, 1, edge)
    return inside.astype("<u2").tobytes(), int((inside != given).any(axis=1).sum())


def bytes_needed(c: Collection, description: Description | None, frames: int) -> int:
    frame_bytes = description.frame_bytes if description else 0
    if c.kind == "stack":
        copies = 2 * (description.sample_bytes if description else 1) if is_netcdf(c.path) else 1
        return frames * (len(c.pixels) // 4 + 18) * copies
    return frames * (frame_bytes + 32) if c.kind == "raw" else 6 * frame_bytes


def directory_of(c: Collection) -> Path:
    return Path(c.path) if c.kind == "products" else Path(c.path).parent


def check_output(c: Collection, needed_bytes: int) -> None:
    path = Path(c.path)
    if c.kind == "products":
        return check_room(path, needed_bytes)
    if len(path.name.encode()) > _MAX_NAME_BYTES:
        raise CommandError(f"the file name is longer than the limit of {_MAX_NAME_BYTES} bytes")
    if os.path.lexists(path):
        raise CommandError(f"{c.name} already exists")
    if c.kind == "stack" and is_netcdf(c.path):
        if importlib.util.find_spec("netCDF4") is None:
            raise CommandError(".nc stacks need netCDF4: pip install netCDF4")
    elif c.kind == "stack" and c.frames > MAX_RAS_LINES:
        raise CommandError(f"a .ras stack holds at most {MAX_RAS_LINES} lines; .nc has no limit")
    return check_room(path.parent, needed_bytes)
