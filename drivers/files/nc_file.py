"""Pixel stacks as NetCDF-4, the only form that keeps 16 bits."""

import errno
from collections.abc import Iterable
from pathlib import Path
from threading import Lock
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.files.ras_file import pixel_pairs
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Collection
from pixelyard.protocol.errors import FormatError

MAGIC = 1504078485.0
VERSION = 10
_LIBRARY = Lock()  # the C library is not thread-safe


def write_stack(
    path: Path,
    collection: Collection,
    description: Description,
    lines: int,
    blocks: Iterable[NDArray[Any]],
) -> None:
    """`blocks` are records with the fields epoch, gain, intTime and pix."""
    dtype = np.dtype(description.dtype)
    u, v = pixel_pairs(collection).T.astype(np.int16)
    numbers = {"camera": collection.camera, "version": VERSION, "isColor": 0}
    numbers |= {
        "pixels": len(u),
        "lines": lines,
        "pixDebayer": int(collection.debayer),
        "pixelDepth": 1,
    }
    try:
        with _LIBRARY, netCDF4.Dataset(path, "w", format="NETCDF4") as file:
            file.setncatts({"magic": MAGIC, "when": np.float64(int(collection.start_s))})
            file.setncatts({name: np.int32(number) for name, number in numbers.items()})
            file.setncatts(
                {"where": collection.site, "aoifile": collection.list_name, "pixelType": dtype.name}
            )
            file.setncatts({"U": u, "V": v, "timeSource": description.time_source})
            file.createDimension("pixels", len(u))
            file.createDimension("epochs", None)
            for name, kind in (("epoch", "f8"), ("gain", "f4"), ("intTime", "f4")):
                file.createVariable(name, kind, ("epochs",))
            # With a fill value, readers would mask every saturated pixel.
            chunk = (max(min(lines, (1 << 20) // len(u)), 1), len(u))
            file.createVariable(
                "pix", dtype, ("epochs", "pixels"), fill_value=False, chunksizes=chunk
            )
            at = 0
            for block in blocks:
                for name, variable in file.variables.items():
                    variable[at : at + len(block)] = block[name]
                at += len(block)
    except RuntimeError as error:
        raise OSError(errno.EIO, f"cannot write NetCDF: {error}", str(path.parent)) from None


def read_stack(path: Path, data: bytes) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """A stack's attributes and variables, from the bytes of its file."""
    try:
        with _LIBRARY, netCDF4.Dataset("stack", memory=data) as file:
            file.set_auto_mask(False)
            attributes = {name: file.getncattr(name) for name in file.ncattrs()}
            variables = {name: file[name][:] for name in ("epoch", "gain", "intTime", "pix")}
    except (OSError, RuntimeError, IndexError) as error:
        raise FormatError(f"{path}: not a NetCDF stack: {error}") from None
    if not {"U", "V"} <= attributes.keys():
        raise FormatError(f"{path}: not a NetCDF stack: it has no U and V")
    return attributes, variables
