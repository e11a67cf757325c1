"""The file of coordinates beside a `.ras` stack, which has no room for them."""

import gzip
import zlib
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.formats.argus.ras_file import pixel_pairs
from pixelyard.drivers.formats.argus.raw_file import open_maybe_gzipped
from pixelyard.imaging.geometry.placements import local_points, with_points
from pixelyard.protocol.camera.messages import MAX_STACK_PIXELS, Collection, Placement
from pixelyard.protocol.camera.names import PLACEMENT_SUFFIX
from pixelyard.protocol.errors import FormatError

SUFFIX = PLACEMENT_SUFFIX
BYTES_PER_PIXEL = 88  # at most
_MAX_BYTES = 2 * BYTES_PER_PIXEL * MAX_STACK_PIXELS


class _Sidecar(msgspec.Struct, frozen=True):
    """The content of a file of coordinates."""

    version: Literal[1]  # of this format
    instrument: str  # the name of the pixel instrument
    note: str  # why, if the level or the site file is not the one that was wanted
    epsg: int | None  # the world's coordinate system
    origin: tuple[float, float]  # of the local system, in the world's
    angle_deg: float  # of the local system, in the world's
    sensor: tuple[int, int]  # the width and height that the calibration was for
    corner: tuple[int, int]  # the left and top of the window that `u` and `v` count from
    z_m: float  # the level at which the pixels were placed
    u: list[int]  # each pixel's column, as in the stack, which ties the two files together
    v: list[int]  # each pixel's row, likewise
    x: list[float]  # each pixel's local x, in metres
    y: list[float]  # each pixel's local y, in metres
    assumed: str = ""  # what the site's files do not state, and how that was taken
    pose: str = ""  # which of the camera's poses placed them
    z: list[float] = []  # on a beach profile, each pixel's height in the place of `z_m`


def encoded(collection: Collection) -> bytes:
    """Return the bytes of the file of coordinates for a collection that has a placement."""
    assert collection.placement
    about = msgspec.structs.asdict(collection.placement)
    del about["xy"]
    has_heights = bool(about.pop("heights"))
    u, v = pixel_pairs(collection).T.tolist()
    x, y, z = local_points(collection.placement).T.tolist()
    return (
        msgspec.json.encode(
            _Sidecar(version=1, u=u, v=v, x=x, y=y, z=z if has_heights else [], **about)
        )
        + b"\n"
    )


def _read(path: Path) -> _Sidecar:
    try:
        with open_maybe_gzipped(path) as file:
            data = file.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise FormatError(f"{path}: larger than the limit of {_MAX_BYTES} bytes")
        return msgspec.json.decode(data, type=_Sidecar)
    except (ValueError, RecursionError, EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise FormatError(f"{path}: not a stack's coordinates: {error}") from None


def read_beside(stack: Path, u: NDArray[np.int64], v: NDArray[np.int64]) -> Placement | None:
    """Read the placement beside a stack, if there is one.

    It has a point for each of the stack's columns. Either file may be gzipped.
    """
    name = stack.name.removesuffix(".gz") + SUFFIX
    path = next(filter(Path.exists, (stack.with_name(name), stack.with_name(f"{name}.gz"))), None)
    if path is None:
        return None
    found = _read(path)
    about = msgspec.structs.asdict(found)
    del about["version"]
    columns = [about.pop(key) for key in "uvxy"]
    columns.append(about.pop("z") or [found.z_m] * len(found.u))
    if len(found.u) % 2:  # the stack has its last pixel twice
        columns = [column + column[-1:] for column in columns]
    is_whole = all(len(column) == len(u) for column in columns)
    if not is_whole or columns[:2] != [u.tolist(), v.tolist()]:
        raise FormatError(f"{path}: its pixels are not those of {stack.name}")
    return with_points(Placement(xy=b"", **about), np.column_stack(columns[2:]))
