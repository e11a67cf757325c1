"""Raw files and stacks as NumPy arrays. `pixelyard.open_raw` and `open_stack` are these."""

import gzip
import os
import shutil
import struct
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.formats.argus import placement_file, ras_file
from pixelyard.drivers.formats.argus.raw_file import FRAME_HEADER, RawReader, open_maybe_gzipped
from pixelyard.imaging.geometry.placements import local_points, world_points
from pixelyard.protocol.camera.messages import Placement
from pixelyard.protocol.errors import FormatError


@dataclass(frozen=True)
class RawFile:
    """The frames of a raw file, with their times and settings."""

    frames: NDArray[Any]  # each is (height, width), or (height, width, samples) for RGB and YUV
    times: NDArray[np.float64]  # of each frame, in seconds since 1970
    shutter_s: NDArray[np.float64]  # of each frame
    gain_db: NDArray[np.float64]  # of each frame
    format: str  # of the pixels, such as "mono8"
    bayer: str  # the order of the colour filters, as in the header's rawOrder
    header: dict[str, str]  # each line's value, by its name


@dataclass(frozen=True)
class Stack:
    """The lines of a pixel stack, with their times and settings.

    A stack of a pixel instrument has a `placement`, and so `xyz[n]` and `world_xyz[n]`.
    """

    data: NDArray[Any]  # `data[line, n]` is the intensity at the pixel `u[n]`, `v[n]`
    times: NDArray[np.float64]  # of each line, in seconds since 1970
    shutter_s: NDArray[np.float32]  # of each line
    gain_db: NDArray[np.float32]  # of each line
    u: NDArray[np.int64]  # each pixel's column, from 1
    v: NDArray[np.int64]  # each pixel's row, from 1
    camera: int  # its number
    site: str  # its name
    debayered: bool  # whether the samples were demosaiced
    placement: Placement | None = None  # where the pixels are on the ground
    rgb: NDArray[Any] | None = None  # `rgb[line, n]` has three colours, if those were kept

    @property
    def xyz(self) -> NDArray[np.float64] | None:
        """Each pixel's position in the site's local metres, or None with no placement."""
        return local_points(self.placement) if self.placement else None

    @property
    def world_xyz(self) -> NDArray[np.float64] | None:
        """Each pixel's position in the world's coordinates, or None with no placement."""
        return world_points(self.placement) if self.placement else None


@contextmanager
def _plain(path: Path) -> Iterator[Any]:
    """Open the file itself or, if it is gzipped, a temporary file of its contents."""
    with open_maybe_gzipped(path) as file:
        if not isinstance(file, gzip.GzipFile):
            yield file
            return
        with tempfile.TemporaryFile() as copy:
            try:
                shutil.copyfileobj(file, copy)
            except EOFError:
                pass  # cut short: keep what came before
            except (zlib.error, gzip.BadGzipFile) as error:
                raise FormatError(f"{path}: damaged gzip data: {error}") from None
            copy.seek(0)
            yield copy


def _mapped(file: IO[bytes], record: np.dtype[Any], offset: int, most: int | None) -> NDArray[Any]:
    count = (os.fstat(file.fileno()).st_size - offset) // record.itemsize
    if most is not None:
        count = min(count, most)
    if count <= 0:
        return np.zeros(0, record)
    return np.memmap(file, record, "r", offset, count)


def open_raw(path: str | os.PathLike[str]) -> RawFile:
    """Map a raw file into memory. A frame that is cut short at the end is left out."""
    with RawReader(Path(path)) as reader:
        header = reader.header
    description = header.description
    word = "<u4" if header.frame_header is FRAME_HEADER else "<u8"
    names = ("seconds", "micros", "shutter", "gain", "encoding", "length", "pixels")
    formats = (word, word, "<f8", "<f8", word, word, (description.dtype, description.shape))
    with _plain(Path(path)) as file:
        records = _mapped(file, np.dtype(list(zip(names, formats, strict=True))), header.size, None)
    damaged = np.flatnonzero(records["length"] != description.frame_bytes)
    if damaged.size:
        raise FormatError(f"{path}: the header of frame {damaged[0] + 1} is damaged")
    times = records["seconds"] + records["micros"] / 1e6
    shutter_s, gain_db = np.array(records["shutter"]), np.array(records["gain"])
    return RawFile(
        records["pixels"],
        times,
        shutter_s,
        gain_db,
        description.format,
        description.order,
        header.fields,
    )


def open_stack(path: str | os.PathLike[str]) -> Stack:
    """Read a `.ras` or `.nc` stack."""
    with _plain(Path(path)) as file:
        if file.read(4) == ras_file.MAGIC.to_bytes(4, "big"):
            return _ras_stack(Path(path), file)
        return _netcdf_stack(Path(path), file)


def _ras_stack(path: Path, file: IO[bytes]) -> Stack:
    width = int.from_bytes(file.read(4), "big")
    count = width - 2 * ras_file.MARGIN
    data_at = ras_file.ROWS_AT + ras_file.HEADER_ROWS * width
    if count < 1 or os.fstat(file.fileno()).st_size < data_at:
        raise FormatError(f"{path}: the stack's header is cut short or damaged")
    file.seek(ras_file.ROWS_AT)
    rows = np.frombuffer(file.read(data_at - ras_file.ROWS_AT), np.uint8).reshape(-1, width)
    _, camera, _, _, version = struct.unpack("<I4B", rows[0, :8].tobytes())
    listed, _, colour, lines = struct.unpack("<iBBH", rows[1, :8].tobytes())
    if listed != count:
        raise FormatError(f"{path}: not a stack of one byte for each pixel (version {version})")
    low_u, high_u, low_v, high_v = rows[:4, ras_file.MARGIN : -ras_file.MARGIN].astype(np.int64)
    line = np.dtype(
        [
            ("ms", ">u4"),
            ("codes", ">u2", 2),
            ("pix", "u1", (count,)),
            ("shutter", "<f4"),
            ("gain", "<f4"),
        ]
    )
    records = _mapped(file, line, data_at, lines)
    u, v = low_u + 256 * high_u, low_v + 256 * high_v
    return Stack(
        records["pix"],
        int.from_bytes(rows[5, :4].tobytes(), "big") + records["ms"] / 1000,
        np.array(records["shutter"]),
        np.array(records["gain"]),
        u,
        v,
        camera,
        rows[2, :8].tobytes().partition(b"\0")[0].decode(errors="replace"),
        colour == ras_file.DEBAYERED,
        placement_file.read_beside(path, u, v),
    )


def _netcdf_stack(path: Path, file: IO[bytes]) -> Stack:
    file.seek(0)
    if not file.read(4).startswith((b"\x89HDF", b"CDF")):
        raise FormatError(f"{path}: not a .ras or .nc stack")
    try:
        from pixelyard.drivers.formats.argus.nc_file import placement_in, read_stack
    except ImportError:
        raise FormatError(f"{path}: .nc stacks need netCDF4: pip install netCDF4") from None
    file.seek(0)
    about, values = read_stack(path, file.read())
    return Stack(
        values["pix"],
        values["epoch"],
        values["intTime"],
        values["gain"],
        np.atleast_1d(about["U"]).astype(np.int64),
        np.atleast_1d(about["V"]).astype(np.int64),
        int(about.get("camera", 0)),
        str(about.get("where", "")),
        bool(about.get("pixDebayer", 0)),
        placement_in(path, about, values),
        values.get("rgb"),
    )
