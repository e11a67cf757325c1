"""The cameras' stacks of one collection, as one table with an even time base."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pixelyard.actors.camera.placement.pixel_instruments import (
    OutOfViewError,
    history_of,
    place_at_level,
    placement_of,
)
from pixelyard.drivers.formats.argus.readers import Stack, open_stack
from pixelyard.drivers.formats.geometry.cbathy_files import MergedStacks
from pixelyard.drivers.formats.geometry.site_file import Site
from pixelyard.imaging.geometry.calibration import CameraCalibration
from pixelyard.imaging.geometry.lens import Floats
from pixelyard.imaging.geometry.placements import local_points
from pixelyard.imaging.geometry.pose_history import NoPoseError
from pixelyard.imaging.geometry.time_base import common_clock, resampled
from pixelyard.imaging.geometry.turns import movement_px
from pixelyard.protocol.camera.messages import Placement
from pixelyard.protocol.errors import FormatError

MAX_SAMPLES = 1_000_000_000  # a version 5 .mat holds 2 GiB in one variable
_STILL_PX = 2.0
Warn = Callable[[str], object]


@dataclass(frozen=True)
class _Part:
    """The `columns` of a stack that are used, and a point for each."""

    path: Path
    stack: Stack
    placement: Placement
    columns: NDArray[np.intp]
    xyz: Floats


def merge_stacks(paths: list[Path], site: Site | None, warn: Warn) -> MergedStacks:
    """Read the cameras' stacks, and put them on one time base.

    `site` places the stacks that have no coordinates, and says which cameras to expect.
    """
    found = (_read_part(path, site, warn) for path in paths)
    parts = sorted(filter(None, found), key=lambda part: part.stack.camera)
    if not parts:
        raise FormatError("no stack has two lines or more")
    _check_one_collection(parts)
    if site:
        _warn_of_absent_cameras(parts, site, warn)
    start_s, step_s, count = common_clock([part.stack.times for part in parts])
    widths = [len(part.columns) for part in parts]
    if count * sum(widths) > MAX_SAMPLES:
        raise FormatError(
            f"{count} lines of {sum(widths)} pixels are past the limit of {MAX_SAMPLES} samples"
        )
    times_s = start_s + step_s * np.arange(count, dtype=np.float64)
    tables = [resampled(p.stack.data[:, p.columns], p.stack.times, times_s) for p in parts]
    cameras = [part.stack.camera for part in parts]
    return MergedStacks(
        times_s=times_s,
        samples=np.hstack([samples for samples, _ in tables]),
        xyz=np.vstack([part.xyz for part in parts]),
        pixel_cameras=np.repeat(cameras, widths),
        uv=np.vstack([np.column_stack([p.stack.u, p.stack.v])[p.columns] for p in parts]),
        cameras=cameras,
        is_filled=np.column_stack([is_filled for _, is_filled in tables]),
        placement=parts[0].placement,
        poses=[part.placement.pose for part in parts],
    )


def _read_part(path: Path, site: Site | None, warn: Warn) -> _Part | None:
    stack = open_stack(path)
    if len(stack.times) < 2:
        warn(f"{path} has fewer than two lines, and is left out")
        return None
    is_rising = np.diff(stack.times) > 0
    if not is_rising.all():
        raise FormatError(f"{path}: line {is_rising.argmin() + 2} is no later than the one before")
    placement = stack.placement or _placed_by_site(path, stack, site)
    if placement.note:
        warn(f"{path}: {placement.note}")
    xyz = local_points(placement)
    is_on_water = np.isfinite(xyz).all(axis=1)
    if not is_on_water.any():
        raise FormatError(f"{path}: all of its pixels are above the horizon")
    if not is_on_water.all():
        warn(f"{path}: {(~is_on_water).sum()} pixels are above the horizon, and are left out")
    # A list may have been padded with its last pixel.
    is_new = np.diff(xyz, axis=0, prepend=np.nan).any(axis=1)
    columns = np.flatnonzero(is_on_water & is_new)
    return _Part(path, stack, placement, columns, xyz[columns])


def _placed_by_site(path: Path, stack: Stack, site: Site | None) -> Placement:
    if site is None:
        raise FormatError(f"{path} has no coordinates; give --site")
    calibration = history_of(site, stack.camera).at(float(stack.times[0]))
    if site.histories[stack.camera].has_table:
        _check_is_still(path, stack, site, calibration)
    width, height = calibration.lens.width, calibration.lens.height
    if stack.u.max() > width or stack.v.max() > height:
        raise FormatError(
            f"{path} has pixels outside the {width}x{height} frame of {calibration.source}"
        )
    level_m = site.water_level.at(float(stack.times[0]))
    xyz = calibration.to_world(np.column_stack([stack.u, stack.v]), level_m)
    return placement_of(site, calibration, "", xyz, level_m)


def _check_is_still(path: Path, stack: Stack, site: Site, first: CameraCalibration) -> None:
    """Refuse a stack of fixed pixels whose camera is known to have moved while it was taken."""
    for time_s in stack.times[:: len(stack.times) // 200 + 1].tolist():
        with suppress(NoPoseError):
            later = site.histories[stack.camera].at(time_s)
            if movement_px(first.lens, first.pose, later.pose) > _STILL_PX:
                raise FormatError(f"{path}: its camera moved; make it with postproc --instrument")


def _check_one_collection(parts: list[_Part]) -> None:
    longest = max(parts, key=lambda part: np.ptp(part.stack.times))
    for at, part in enumerate(parts):
        if not _is_during(part.stack.times, longest.stack.times):
            apart_s = abs(part.stack.times[0] - longest.stack.times[0])
            raise _mixed(longest, part, f"they start {apart_s:.1f} s apart")
        for other in parts[:at]:
            names = {part.placement.instrument, other.placement.instrument} - {""}
            if len(names) > 1:
                raise _mixed(other, part, f"they are of {' and '.join(sorted(names))}")
            if other.stack.camera == part.stack.camera:
                raise _mixed(other, part, f"both are from camera {part.stack.camera}")
            if _system(other.placement) != _system(part.placement):
                raise _mixed(other, part, "their local systems differ")


def _is_during(times_s: Floats, longer_s: Floats) -> bool:
    """Whether at least half of the span of `times_s` is within that of `longer_s`."""
    shared_s = min(times_s[-1], longer_s[-1]) - max(times_s[0], longer_s[0])
    return bool(shared_s >= np.ptp(times_s) / 2)


def _system(placement: Placement) -> tuple[object, ...]:
    return placement.origin, placement.angle_deg, placement.epsg


def _mixed(one: _Part, other: _Part, why: str) -> FormatError:
    return FormatError(f"{one.path} and {other.path} are not of one collection: {why}")


def _warn_of_absent_cameras(parts: list[_Part], site: Site, warn: Warn) -> None:
    placement = parts[0].placement
    is_known = placement.instrument in {*site.config.grid, *site.config.transect}
    for camera in sorted(site.cameras.keys() - {part.stack.camera for part in parts}):
        if is_known:
            try:
                place_at_level(site, placement.instrument, camera, placement.z_m, None)
            except OutOfViewError:
                continue
        warn(f"camera {camera} has no stack, and is left out")
