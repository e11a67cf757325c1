"""Pixel stacks as NetCDF-4, the only form that keeps 16 bits."""

import errno
from collections.abc import Callable, Iterable
from pathlib import Path
from threading import Lock
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.formats.argus.ras_file import pixel_pairs
from pixelyard.imaging.geometry.placements import local_points, with_points, world_points
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Collection, Placement
from pixelyard.protocol.errors import FormatError

MAGIC = 1504078485.0
VERSION = 10
PLACEMENT_VERSION = 1
_LIBRARY = Lock()  # the C library is not thread-safe
_ATTRIBUTES = {
    "epoch": {
        "units": "seconds since 1970-01-01 00:00:00",
        "calendar": "standard",
        "standard_name": "time",
        "long_name": "middle of the exposure, UTC",
    },
    "gain": {"units": "dB", "long_name": "gain"},
    "intTime": {"units": "s", "long_name": "exposure time"},
    "pix": {"units": "1", "long_name": "intensity", "coordinates": "epoch"},
    "rgb": {"units": "1", "long_name": "red, green and blue", "coordinates": "epoch"},
}


def write_stack(
    path: Path,
    collection: Collection,
    description: Description,
    lines: int,
    blocks: Callable[[], Iterable[NDArray[Any]]],
) -> None:
    """Write a stack as a NetCDF file.

    Each call of `blocks` gives all records, with the fields epoch, gain, intTime and pix,
    and for colour, rgb.
    """
    dtype = np.dtype(description.dtype)
    stored_as, fill_value = _sample_storage(dtype, blocks)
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
            if collection.notes:
                file.comment = collection.notes
            file.createDimension("pixels", len(u))
            file.createDimension("epochs", None)
            for name, kind in (("epoch", "f8"), ("gain", "f4"), ("intTime", "f4")):
                file.createVariable(name, kind, ("epochs",))
            chunk = (max(min(lines, (1 << 20) // len(u)), 1), len(u))
            file.createVariable(
                "pix", stored_as, ("epochs", "pixels"), fill_value=fill_value, chunksizes=chunk
            )
            if collection.colour:
                file.createDimension("colours", 3)
                wide = "u1" if dtype.itemsize == 1 else "u4"  # netCDF4 masks a 16-bit 65535
                sides = "epochs", "pixels", "colours"
                file.createVariable("rgb", wide, sides, fill_value=False, chunksizes=(*chunk, 3))
            for name, variable in file.variables.items():
                variable.setncatts(_ATTRIBUTES[name])
            at = 0
            for block in blocks():
                for name, variable in file.variables.items():
                    variable[at : at + len(block)] = block[name]
                at += len(block)
            if collection.placement:
                _write_placement(file, collection.placement)
                file["pix"].coordinates = "epoch x y z"
    except RuntimeError as error:
        raise OSError(errno.EIO, f"cannot write NetCDF: {error}", str(path.parent)) from None


def write_coordinates(
    file: netCDF4.Dataset, dimension: str, local: NDArray[Any], world: NDArray[Any]
) -> None:
    """Add the variables x, y, z, easting and northing to an open file."""
    for name, values, meaning in (
        ("x", local[:, 0], "local x, positive offshore"),
        ("y", local[:, 1], "local y, along the shore"),
        ("z", local[:, 2], "level at which the pixel was placed"),
        ("easting", world[:, 0], "world X"),
        ("northing", world[:, 1], "world Y"),
    ):
        variable = file.createVariable(name, "f8", (dimension,))
        variable.setncatts({"units": "m", "long_name": meaning})
        variable[:] = values


def _write_placement(file: netCDF4.Dataset, placement: Placement) -> None:
    write_coordinates(file, "pixels", local_points(placement), world_points(placement))
    file.setncatts(
        {
            "placementVersion": np.int32(PLACEMENT_VERSION),
            "instrument": placement.instrument,
            "placementNote": placement.note,
            "placementAssumed": placement.assumed,
            "placementPose": placement.pose,
            "localOrigin": np.array(placement.origin),
            "localAngle": placement.angle_deg,
            "epsg": np.int32(placement.epsg or 0),
            "sensorSize": np.array(placement.sensor, np.int32),
            "windowCorner": np.array(placement.corner, np.int32),
        }
    )


def placement_in(
    path: Path, about: dict[str, Any], values: dict[str, NDArray[Any]]
) -> Placement | None:
    """Return the placement in what `read_stack` gave, if there is one."""
    if "placementVersion" not in about:
        return None
    if about["placementVersion"] != PLACEMENT_VERSION:
        raise FormatError(f"{path}: its coordinates are of version {about['placementVersion']}")
    try:
        placement = Placement(
            instrument=str(about["instrument"]),
            xy=b"",
            z_m=float(values["z"].min()),
            origin=tuple(about["localOrigin"].tolist()),
            angle_deg=float(about["localAngle"]),
            epsg=int(about["epsg"]) or None,
            sensor=tuple(about["sensorSize"].tolist()),
            corner=tuple(about["windowCorner"].tolist()),
            note=str(about["placementNote"]),
            assumed=str(about.get("placementAssumed", "")),
            pose=str(about.get("placementPose", "")),
        )
        return with_points(placement, np.column_stack([values[axis] for axis in "xyz"]))
    except KeyError as error:
        raise FormatError(f"{path}: its coordinates lack {error}") from None


def _sample_storage(
    dtype: np.dtype[Any], blocks: Callable[[], Iterable[NDArray[Any]]]
) -> tuple[np.dtype[Any], int | bool]:
    """Choose a type and a fill value with which no reader takes a sample for missing.

    False means no fill. netCDF4 masks a 16-bit 65535 even with no fill, unless the fill is some
    other value.
    """
    if dtype.itemsize == 1:
        return dtype, False
    is_used = np.zeros(1 << 16, bool)
    for block in blocks():
        is_used[block["pix"]] = True
    if not is_used[-1]:
        return dtype, False
    if is_used[1:].all():
        return np.dtype(np.uint32), False
    return dtype, int(np.flatnonzero(~is_used)[-1])


def read_stack(path: Path, data: bytes) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Return a stack's attributes and variables, from the bytes of its file."""
    try:
        with _LIBRARY, netCDF4.Dataset("stack", memory=data) as file:
            file.set_auto_mask(False)
            attributes = {name: file.getncattr(name) for name in file.ncattrs()}
            variables = {name: file[name][:] for name in ("epoch", "gain", "intTime", "pix")}
            variables |= {name: file[name][:] for name in (*"xyz", "rgb") if name in file.variables}
    except (OSError, RuntimeError, IndexError) as error:
        raise FormatError(f"{path}: not a NetCDF stack: {error}") from None
    if not {"U", "V"} <= attributes.keys():
        raise FormatError(f"{path}: not a NetCDF stack: it has no U and V")
    if str(attributes.get("pixelType")) == "uint16":
        variables["pix"] = variables["pix"].astype(np.uint16, copy=False)
    return attributes, variables
