"""A site's grids and transects as the pixel lists of its cameras."""

import math

from pixelyard.drivers.formats.geometry.site_file import Site
from pixelyard.imaging.geometry.calibration import CameraCalibration
from pixelyard.imaging.geometry.lens import Floats
from pixelyard.imaging.geometry.placements import in_window, nearest_pixels, with_points
from pixelyard.imaging.geometry.points import points_of
from pixelyard.imaging.geometry.pose_history import PoseHistory
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import MAX_STACK_PIXELS, Placement
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.geometry.site import Grid


class OutOfViewError(FormatError):
    """A camera sees none of a pixel instrument's points."""


def place(
    site: Site, name: str, camera: int, time_s: float, description: Description | None
) -> tuple[bytes, Placement]:
    """Return the pixels at which a camera sees a pixel instrument, and their placement.

    The pixels are packed as a collection holds them. They count from the corner of the camera's
    window, or with no `description`, of its sensor.
    """
    z_m = site.pixel_instrument(name).z
    if z_m is None:
        z_m = site.water_level.at(time_s)
    return place_at_level(site, name, camera, z_m, description, time_s)


def place_at_level(
    site: Site,
    name: str,
    camera: int,
    water_level_m: float,
    description: Description | None,
    time_s: float | None = None,
) -> tuple[bytes, Placement]:
    """Place a pixel instrument as `place` does, but at a given water level.

    With no time, the camera has its latest calibration.
    """
    calibration = calibration_of(site, camera)
    if time_s is not None:
        calibration = site.histories[camera].at(time_s)
    points = pixel_instrument_points(site, name, water_level_m)
    pixels, seen = nearest_pixels(calibration, points)
    placement = placement_of(site, calibration, name.lower(), seen, float(points[:, 2].min()))
    if description:
        calibration.check_frame(*description.full_size, f"camera {camera}'s frame")
        pixels, placement = in_window(pixels, placement, description)
    if not len(pixels):
        raise OutOfViewError(f"camera {camera} sees no point of {name}")
    return pixels.astype("<u2").tobytes(), placement


def placement_of(
    site: Site, camera: CameraCalibration, name: str, points: Floats, z_m: float
) -> Placement:
    """Return the record of where a pixel instrument's points lie, for a stack to carry."""
    lens = camera.lens
    placement = Placement(
        instrument=name,
        xy=b"",
        z_m=z_m,
        origin=(float(site.local.x0), float(site.local.y0)),
        angle_deg=float(site.local.angle_deg),
        epsg=site.config.epsg,
        sensor=(int(lens.width), int(lens.height)),
        assumed="; ".join(site.notes),
        pose=camera.pose_note,
    )
    return with_points(placement, points)


def calibration_of(site: Site, camera: int) -> CameraCalibration:
    """Return a camera's latest calibration."""
    return history_of(site, camera).periods[-1].calibration


def history_of(site: Site, camera: int) -> PoseHistory:
    if camera not in site.cameras:
        known = ", ".join(map(str, sorted(site.cameras)))
        raise FormatError(f"{site.path} has no camera {camera}, only {known}")
    return site.histories[camera]


def pixel_instrument_points(site: Site, name: str, water_level_m: float) -> Floats:
    """Return a pixel instrument's points. Raises FormatError if a stack cannot hold so many."""
    shape = site.pixel_instrument(name)
    count = math.prod(shape.shape) if isinstance(shape, Grid) else shape.count
    if count > MAX_STACK_PIXELS:
        raise FormatError(
            f"{site.path}: {name} has {count} points, and a stack's limit is {MAX_STACK_PIXELS}"
        )
    return points_of(shape, water_level_m)
