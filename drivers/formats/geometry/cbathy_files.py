"""Merged stacks as the MATLAB file that cBathy takes, and as CF NetCDF."""

import errno
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard import __version__
from pixelyard.imaging.geometry.calibration import LocalSystem
from pixelyard.imaging.geometry.lens import Floats
from pixelyard.protocol.camera.messages import Placement

VERSION = 1


@dataclass(frozen=True)
class MergedStacks:
    """Several cameras' stacks of one pixel instrument, on one time base."""

    times_s: Floats  # of each line, in seconds since 1970
    samples: NDArray[Any]  # by [time, pixel]
    xyz: Floats  # of each pixel, in local metres
    pixel_cameras: NDArray[np.int64]  # the number of each pixel's camera
    uv: NDArray[np.int64]  # each pixel's column and row, from 1
    cameras: list[int]  # their numbers
    is_filled: NDArray[np.bool_]  # by [time, n]: whether the line of `cameras[n]` was missing
    placement: Placement  # the first camera's, for what they all share
    poses: list[str]  # which pose placed each camera's pixels


def write_mat(path: Path, merged: MergedStacks, notes: list[str]) -> None:
    """Write the MATLAB file that cBathy takes.

    Vectors are columns of doubles, since MATLAB's integers round whatever they touch.
    """
    from scipy.io import savemat

    variables = {
        "XYZ": merged.xyz,
        "T": merged.times_s,
        "RAW": merged.samples,
        "CAM": merged.pixel_cameras.astype(np.float64),
        "UV": merged.uv.astype(np.float64),
        "CAMERAS": np.array(merged.cameras, np.float64),
        "FILLED": merged.is_filled,
        "pixelyard": _about(merged, notes),
    }
    with open(path, "wb") as file:
        savemat(file, variables, oned_as="column")


def write_netcdf(path: Path, merged: MergedStacks, notes: list[str]) -> None:
    """Write a CF 1.8 NetCDF file.

    CF has no unsigned types, so samples are stored in the next wider signed one.
    """
    import netCDF4  # an extra

    from pixelyard.drivers.formats.argus.nc_file import write_coordinates

    system = LocalSystem(*merged.placement.origin, merged.placement.angle_deg)
    time = {
        "standard_name": "time",
        "long_name": "time, UTC",
        "units": "seconds since 1970-01-01 00:00:00",
        "calendar": "standard",
        "axis": "T",
    }
    intensity = {
        "long_name": "intensity",
        "units": "1",
        "coordinates": "x y z easting northing pixel_camera u v",
    }
    filled = {
        "long_name": "whether the camera's line was missing",
        "flag_values": np.array([0, 1], np.int8),
        "flag_meanings": "measured filled",
    }
    sample_type = f"i{2 * merged.samples.itemsize}"
    variables: list[tuple[str, str, tuple[str, ...], Any, dict[str, Any]]] = [
        ("time", "f8", ("time",), merged.times_s, time),
        ("camera", "i2", ("camera",), merged.cameras, {"long_name": "camera number"}),
        ("pixel_camera", "i2", ("pixel",), merged.pixel_cameras, {"long_name": "pixel's camera"}),
        ("u", "i4", ("pixel",), merged.uv[:, 0], {"long_name": "column, from 1", "units": "1"}),
        ("v", "i4", ("pixel",), merged.uv[:, 1], {"long_name": "row, from 1", "units": "1"}),
        ("intensity", sample_type, ("pixel", "time"), merged.samples.T, intensity),
        ("filled", "i1", ("camera", "time"), merged.is_filled.T, filled),
    ]
    try:
        with netCDF4.Dataset(path, "w", format="NETCDF4") as file:
            file.setncatts({"Conventions": "CF-1.8", "title": "Pixel stacks on one time base"})
            file.setncatts({"history": f"made by pixelyard {__version__} cbathy"})
            file.setncatts(_about(merged, notes))
            file.createDimension("time", len(merged.times_s))
            file.createDimension("pixel", len(merged.xyz))
            file.createDimension("camera", len(merged.cameras))
            write_coordinates(file, "pixel", merged.xyz, system.to_world(merged.xyz))
            for name, kind, dimensions, values, attributes in variables:
                variable = file.createVariable(name, kind, dimensions, zlib=True, complevel=1)
                variable.setncatts(attributes)
                variable[:] = values
    except RuntimeError as error:
        raise OSError(errno.EIO, f"cannot write NetCDF: {error}", str(path.parent)) from None


def _about(merged: MergedStacks, notes: list[str]) -> dict[str, object]:
    placement = merged.placement
    return {
        "format_version": np.int32(VERSION),
        "instrument": placement.instrument,
        "local_origin": np.array(placement.origin),
        "local_angle_deg": placement.angle_deg,
        "epsg": np.int32(placement.epsg or 0),
        "poses": "\n".join(pose or "not recorded" for pose in merged.poses)
        .encode(errors="replace")
        .decode(),
        "comment": "\n".join(notes).encode(errors="replace").decode() or "no warnings",
    }
