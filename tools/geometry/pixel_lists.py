"""The lists, tables and pictures that `pixelyard pixels` writes."""

import argparse
import io
import re
import time
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.actors.camera.placement.pixel_instruments import (
    calibration_of,
    pixel_instrument_points,
)
from pixelyard.drivers.formats.geometry.site_file import Site, load_site
from pixelyard.drivers.formats.pictures import noted, read_picture
from pixelyard.drivers.storage import durable
from pixelyard.imaging.geometry.lens import Floats
from pixelyard.imaging.geometry.placement_pictures import draw_map, draw_on_frame
from pixelyard.imaging.geometry.placements import Pixels, nearest_pixels
from pixelyard.protocol.errors import CommandError
from pixelyard.tools.arguments import say_notes

_BLANK_GREY = 40


def _read_frames(site: Site, words: list[str]) -> dict[int, NDArray[Any]]:
    frames = {}
    for word in words:
        if match := re.fullmatch(r"([0-9]{1,3})=(.+)", word):
            path = Path(match[2])
        else:
            path = Path(word)
            match = re.search(r"(?:^|\.)c([0-9]{1,3})\.", path.name)
        if not match:
            raise CommandError(f"the name {path.name} gives no camera; write N={word}")
        camera = int(match[1])
        if camera in frames:
            raise CommandError(f"{path} is a second image for camera {camera}")
        frame = frames[camera] = read_picture(path)
        calibration_of(site, camera).check_frame(frame.shape[1], frame.shape[0], str(path))
    return frames


def _make_files(
    site: Site, names: list[str], time_s: float, frames: dict[int, NDArray[Any]]
) -> tuple[dict[str, bytes], list[str]]:
    """Return each file's name and contents, and a line about each pixel instrument."""
    files, lines = {}, []
    in_frames: dict[int, dict[str, Pixels]] = {camera: {} for camera in site.cameras}
    cameras = {camera: history.at(time_s) for camera, history in site.histories.items()}
    positions = {camera: each.pose.position for camera, each in cameras.items()}
    poses = [f"camera {camera}'s pose is from {each.pose_note}" for camera, each in cameras.items()]
    notes = [*site.notes, *poses]
    for name in names:
        z_m = site.pixel_instrument(name).z
        if z_m is None:
            z_m = site.water_level.at(time_s)
        points = pixel_instrument_points(site, name, z_m)
        seen = {}
        for camera, calibration in sorted(cameras.items()):
            pixels, seen[camera] = nearest_pixels(calibration, points)
            in_frames[camera][name] = pixels
            if len(pixels):
                files[f"{name}.c{camera}.pix"] = _text(pixels, "%d %d")
                files[f"{name}.c{camera}.csv"] = _table(site, pixels, seen[camera])
        title = f"{name}: {len(points)} points at z = {z_m:g} m"
        files[f"{name}.map.png"] = noted(draw_map(points, seen, positions, title), ".png", notes)
        counts = [f"camera {camera} sees {len(xyz)}" for camera, xyz in seen.items() if len(xyz)]
        lines.append(f"{title}; {', '.join(counts) or 'no camera sees any'}")
    for camera, instruments in in_frames.items():
        lens = cameras[camera].lens
        frame = frames.get(camera)
        if frame is None:
            frame = np.full((lens.height, lens.width), _BLANK_GREY, np.uint8)
        files[f"c{camera}.pixels.png"] = noted(draw_on_frame(frame, instruments), ".png", notes)
    moving = (len(each.periods) > 1 or each.has_table for each in site.histories.values())
    return files, [*lines, *compress(poses, moving)]


def _table(site: Site, pixels: Pixels, xyz: Floats) -> bytes:
    rows = np.hstack([pixels, xyz, site.local.to_world(xyz)[:, :2]])
    return b"u,v,x,y,z,easting,northing\n" + _text(rows, "%d,%d" + ",%.3f" * 5)


def _text(rows: NDArray[Any], form: str) -> bytes:
    buffer = io.BytesIO()
    np.savetxt(buffer, rows, form)
    return buffer.getvalue()


def _write_all(directory: Path, files: dict[str, bytes], may_replace: bool) -> None:
    """Write the files, replacing each whole, as a running station may be reading a list."""
    for name in files:
        if (directory / name).exists() and not may_replace:
            raise CommandError(f"{directory / name} already exists; --force replaces it")
    durable.make_directory(directory.absolute())
    durable.check_room(directory, sum(map(len, files.values())))
    for name, data in files.items():
        durable.replace_state(directory / name, data)


def run(options: argparse.Namespace) -> int:
    site = load_site(options.site)
    names = options.instrument or [*site.config.grid, *site.config.transect]
    if not names:
        raise CommandError(f"{site.path} has no grid or transect")
    frames = _read_frames(site, options.images)
    time_s = time.time() if options.time is None else options.time
    files, lines = _make_files(site, [name.lower() for name in names], time_s, frames)
    say_notes("pixels", site.notes)
    _write_all(options.out, files, options.force)
    print("\n".join(lines))
    print(f"wrote {len(files)} files in {options.out}")
    return 0
