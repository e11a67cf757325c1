"""From a round's image files to its plan view's files."""

import math
import os
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image

from pixelyard.drivers.formats.geometry.geotiff import geotiff
from pixelyard.drivers.formats.geometry.site_file import Site
from pixelyard.drivers.formats.pictures import encoded
from pixelyard.drivers.formats.text_files import open_regular
from pixelyard.drivers.storage.durable import make_directory, write_new
from pixelyard.imaging.camera import caption
from pixelyard.imaging.geometry.calibration import CameraCalibration
from pixelyard.imaging.geometry.planview import (
    Footprint,
    PlanView,
    footprint_of,
    merge,
    world_transform,
)
from pixelyard.imaging.geometry.planview_picture import draw_plan_view
from pixelyard.protocol.commands.grammar import unknown
from pixelyard.protocol.errors import ConfigError, FormatError, explain
from pixelyard.protocol.geometry.planview import MAX_PLAN_CELLS, PlanViewFacts, Round
from pixelyard.protocol.jobs.causes import Cause, CauseKind

MAX_IMAGE_BYTES = 1 << 30


@dataclass(frozen=True)
class Merged:
    """The result of merging a round's images.

    `faults` has a line for each image that was left out. With none to use, it has no `view`.
    """

    view: PlanView | None
    facts: PlanViewFacts
    faults: list[str]


class PlanViewMaker:
    """Makes the plan views of one grid, and keeps each camera's footprint at the latest level.

    It holds one image at a time, and never replaces a file. `level_m` beats the site's levels.
    """

    def __init__(
        self,
        site: Site,
        grid: str = "",
        level_m: float | None = None,
        caption_rows: int = caption.ROWS,
    ) -> None:
        self.site = site
        self.grid_name = _choose_grid(site, grid.lower())
        self.grid = site.config.grid[self.grid_name]
        self._level_m = self.grid.z if level_m is None else level_m
        self._caption_rows = caption_rows
        self._footprints: dict[int, tuple[float, Footprint]] = {}

    def level_m(self, time_s: float | None) -> float:
        """Return the level on which to lay the images of that time.

        A time series' level is rounded to a centimetre, so that rounds can share footprints.
        """
        if self._level_m is not None:
            return self._level_m
        if self.site.water_level.is_constant:
            return self.site.water_level.at(0)
        if time_s is None:
            raise FormatError("the water level needs the images' time: give --time or --level")
        return round(self.site.water_level.at(time_s), 2)

    def footprint(self, camera: int, z_m: float) -> Footprint:
        if camera not in self._footprints or self._footprints[camera][0] != z_m:
            made = footprint_of(self.site.cameras[camera], self.grid, z_m, self._caption_rows)
            self._footprints[camera] = z_m, made
        return self._footprints[camera][1]

    def paths(self, round: Round, directory: Path) -> tuple[Path, Path]:
        """Return the paths of a round's picture and of its GeoTIFF."""
        stem = f"{round.stem}.plan.{self.grid_name}"
        return directory / f"{stem}.png", directory / f"{stem}.tif"

    def is_done(self, round: Round, directory: Path) -> bool:
        return all(map(os.path.lexists, self.paths(round, directory)))

    def merge(self, round: Round) -> Merged:
        """Read a round's images, and merge them on the grid.

        Raises FormatError if there is no level for the round, or its cameras see none of the grid.
        """
        z_m = self.level_m(round.time_s)
        sampled, faults = {}, []
        for camera, path in sorted(round.images.items()):
            try:
                sampled[camera] = self._sample(camera, Path(path), z_m)
            except (OSError, FormatError) as error:
                faults.append(explain(error))
        cause = round.cause
        if faults:
            cause = Cause(CauseKind.DAMAGED, faults[0])
        missing = sorted({*round.missing, *round.images} - sampled.keys())
        names = self.site.config.name, self.grid_name, round.kind
        facts = PlanViewFacts(1, *names, round.time_s, z_m, list(sampled), missing, cause)
        if not sampled:
            return Merged(None, facts, faults)
        view = merge(self.grid, list(sampled.values()))
        if not view.is_seen.any():
            raise FormatError(
                f"none of its cameras sees the grid {self.grid_name} at z = {z_m:g} m"
            )
        return Merged(view, facts, faults)

    def write(self, view: PlanView, facts: PlanViewFacts, paths: tuple[Path, Path]) -> list[Path]:
        """Write those of the two files that are not there, and return their names."""
        transform = world_transform(self.grid, self.site.local)
        contents = (
            encoded(draw_plan_view(view, self.grid, _title(facts)), ".png"),
            geotiff(view, transform, self.site.config.epsg, facts),
        )
        make_directory(paths[0].parent)
        return [
            write_new(data, [path], path.parent)
            for path, data in zip(paths, contents, strict=True)
            if not os.path.lexists(path)
        ]

    def _sample(self, camera: int, path: Path, z_m: float) -> tuple[Footprint, NDArray[Any]]:
        if camera not in self.site.cameras:
            raise FormatError(f"{path}: {self.site.path} has no camera {camera}")
        image = _read_bgr(path, self.site.cameras[camera])
        footprint = self.footprint(camera, z_m)
        return footprint, footprint.sample(image)[:, ::-1]


def _choose_grid(site: Site, name: str) -> str:
    grids = site.config.grid
    if not grids:
        raise ConfigError(f"{site.path} has no [grid.NAME] table")
    if not name and len(grids) > 1:
        raise ConfigError(f"{site.path} has several grids; name one of {', '.join(grids)}")
    name = name or next(iter(grids))
    if name not in grids:
        raise unknown(f"grid of {site.path}:", name, grids)
    if math.prod(grids[name].shape) > MAX_PLAN_CELLS:
        raise ConfigError(f"the grid {name} is past a plan view's limit of {MAX_PLAN_CELLS} cells")
    return name


def _read_bgr(path: Path, camera: CameraCalibration) -> NDArray[Any]:
    """Read an image as grey or in OpenCV's order: only the samples are worth turning into RGB."""
    with open_regular(path) as file, warnings.catch_warnings(action="ignore"):
        try:
            width, height = Image.open(file).size  # from the header alone
        except (OSError, ValueError, Image.DecompressionBombError):
            raise FormatError(f"{path}: not an image that can be read") from None
        camera.check_frame(width, height, str(path))
        if os.fstat(file.fileno()).st_size > MAX_IMAGE_BYTES:
            raise FormatError(f"{path}: past the limit of {MAX_IMAGE_BYTES} bytes")
        file.seek(0)
        data = np.frombuffer(file.read(), np.uint8)
    flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR | cv2.IMREAD_IGNORE_ORIENTATION
    image = cv2.imdecode(data, flags)
    if image is None or image.dtype not in (np.uint8, np.uint16):
        raise FormatError(f"{path}: damaged, or not of 8 or 16 bits")
    camera.check_frame(image.shape[1], image.shape[0], str(path))
    return image


def _title(facts: PlanViewFacts) -> list[str]:
    words = [facts.site, facts.kind]
    if facts.time_s is not None:
        words.append(time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(facts.time_s)))
    details = f"z = {facts.z_m:g} m; cameras {' '.join(map(str, facts.cameras))}"
    if facts.missing:
        details += f"; missing {' '.join(map(str, facts.missing))}"
    return ["  ".join(filter(None, words)), details]
