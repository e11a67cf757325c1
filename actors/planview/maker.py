"""From a round's image files to its plan view's files."""

import dataclasses
import math
import os
import re
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msgspec.structs import replace
from numpy.typing import NDArray

from pixelyard.actors.planview.places import collection_start_s
from pixelyard.drivers.formats.clips.interface import digest_of
from pixelyard.drivers.formats.geometry.geotiff import geotiff, read_facts
from pixelyard.drivers.formats.geometry.site_file import Site
from pixelyard.drivers.formats.pictures import noted, read_header, read_picture
from pixelyard.drivers.storage.durable import make_directory, write_new
from pixelyard.imaging.camera.product_kinds import CAPTION_ROWS
from pixelyard.imaging.geometry.calibration import CameraCalibration
from pixelyard.imaging.geometry.planview import (
    Footprint,
    PlanView,
    footprint_of,
    merge,
    world_transform,
)
from pixelyard.imaging.geometry.planview_picture import draw_plan_view
from pixelyard.imaging.geometry.pose_history import NoPoseError
from pixelyard.protocol.commands.grammar import unknown
from pixelyard.protocol.errors import ConfigError, FormatError, explain
from pixelyard.protocol.geometry.planview import (
    HELD_STILL,
    MAX_PLAN_CELLS,
    SAME_ROUND_S,
    PlanViewFacts,
    Round,
    argus_image,
)
from pixelyard.protocol.jobs.causes import Cause, CauseKind

_DIGESTED_BYTES = 1 << 14  # few, since a run over an archive checks all that it has done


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
        caption_rows: int = CAPTION_ROWS,
    ) -> None:
        self.site = site
        self.grid_name = _choose_grid(site, grid.lower())
        self.grid = site.config.grid[self.grid_name]
        self._level_m = self.grid.z if level_m is None else level_m
        self._caption_rows = caption_rows
        self._footprints: dict[int, tuple[tuple[float, CameraCalibration], Footprint]] = {}

    def level_m(self, time_s: float | None, kind: str = "") -> float:
        """Return the level on which to lay the images of that time and kind.

        It is that of their collection's start, or failing that, of their own time. A time series'
        level is rounded to a centimetre, so that rounds can share footprints.
        """
        water = self.site.water_level
        if self._level_m is not None:
            return self._level_m
        if water.is_constant:
            return water.at(0)
        if time_s is None:
            raise FormatError("the water level needs the images' time: give --time or --level")
        with suppress(FormatError):
            return round(water.at(collection_start_s(kind, time_s)), 2)
        return round(water.at(time_s), 2)

    @property
    def notes(self) -> list[str]:
        """What was assumed in reading those of the site's files that it uses."""
        unused = [] if self._level_m is None else self.site.water_level.notes
        return [note for note in self.site.notes if note not in unused]

    def footprint(
        self, camera: int, z_m: float, calibration: CameraCalibration | None = None
    ) -> Footprint:
        """Return a camera's footprint, by default with its latest calibration."""
        key = z_m, dataclasses.replace(calibration or self.site.cameras[camera], pose_note="")
        if camera not in self._footprints or self._footprints[camera][0] != key:
            self._footprints[camera] = key, footprint_of(key[1], self.grid, z_m, self._caption_rows)
        return self._footprints[camera][1]

    def made_before(self, round: Round, paths: tuple[Path, Path]) -> PlanViewFacts | None:
        """Return the facts of this round's plan view, if both of its files exist.

        Raises FormatError if its name is taken by that of another site, or of other images.
        """
        if not os.path.lexists(paths[1]):
            return None
        facts, taken = read_facts(paths[1]), f"{paths[1]} exists, and is of"
        if facts.site != self.site.config.name:
            raise FormatError(f"{taken} the site {facts.site!r}; give each site its own folder")
        if facts.station and round.station and facts.station != round.station:
            raise FormatError(f"{taken} the station {facts.station}; give each its own folder")
        for camera, digest in _digests(round).items():
            if facts.digests.get(camera, digest) != digest:
                raise FormatError(f"{taken} another image than {round.images[camera]}")
        if os.path.lexists(paths[0]):
            return facts
        return None

    def merge(self, round: Round) -> Merged:
        """Read a round's images, and merge them on the grid.

        Raises FormatError if there is no level for the round, or its cameras see none of the grid.
        """
        z_m = self.level_m(round.time_s, round.kind)
        sampled, poses, faults, cause = {}, {}, list[str](), round.cause
        for camera, path in sorted(round.images.items()):
            try:
                calibration = self._calibration(camera, Path(path), round.time_s)
                sampled[camera] = self._sample(camera, Path(path), z_m, calibration)
                poses[camera] = calibration.pose_note
            except (OSError, FormatError) as error:
                kind = CauseKind.NO_POSE if isinstance(error, NoPoseError) else CauseKind.DAMAGED
                cause = cause if faults else Cause(kind, explain(error))
                faults.append(explain(error))
        facts = replace(self.facts(round, z_m, list(sampled)), cause=cause, poses=poses)
        if not sampled:
            return Merged(None, facts, faults)
        view = merge(self.grid, list(sampled.values()))
        if not view.is_seen.any():
            raise FormatError(
                f"none of its cameras sees the grid {self.grid_name} at z = {z_m:g} m"
            )
        return Merged(view, facts, faults)

    def facts(self, round: Round, z_m: float, cameras: list[int]) -> PlanViewFacts:
        """Describe a round's plan view, to which these cameras gave an image."""
        return PlanViewFacts(
            1,
            self.site.config.name,
            self.grid_name,
            round.kind,
            round.time_s,
            z_m,
            cameras,
            sorted({*round.missing, *round.images} - {*cameras}),
            round.cause,
            round.station,
            _digests(round),
            [*self.notes, *round.notes],
        )

    def write(self, view: PlanView, facts: PlanViewFacts, paths: tuple[Path, Path]) -> list[Path]:
        """Write those of the two files that are not there, and return their names."""
        transform = world_transform(self.grid, self.site.local)
        poses = [f"camera {camera}'s pose is from {note}" for camera, note in facts.poses.items()]
        contents = (
            noted(draw_plan_view(view, self.grid, _title(facts)), ".png", [*facts.notes, *poses]),
            geotiff(view, transform, self.site.config.epsg, facts),
        )
        make_directory(paths[0].parent)
        return [
            write_new(data, [path], path.parent)
            for path, data in zip(paths, contents, strict=True)
            if not os.path.lexists(path)
        ]

    def _calibration(self, camera: int, path: Path, time_s: float | None) -> CameraCalibration:
        """Return the calibration for an image, which may say that it was held to one pose."""
        if camera not in self.site.cameras:
            raise FormatError(f"{path}: {self.site.path} has no camera {camera}")
        header, named = read_header(path), argus_image(str(path))
        if named and time_s is not None and abs(named.epoch - time_s) <= SAME_ROUND_S:
            time_s = named.epoch
        if held := re.search(rf"{HELD_STILL}([0-9]+\.[0-9]+)", header.comment):
            time_s = float(held[1])
        calibration = self.site.histories[camera].at(time_s)
        calibration.check_frame(*header.size, str(path))
        return calibration

    def _sample(
        self, camera: int, path: Path, z_m: float, calibration: CameraCalibration
    ) -> tuple[Footprint, NDArray[Any]]:
        image = read_picture(path, as_bgr=True)  # only the samples are worth turning into RGB
        calibration.check_frame(image.shape[1], image.shape[0], str(path))
        footprint = self.footprint(camera, z_m, calibration)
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


def _digests(round: Round) -> dict[int, str]:
    digests = {}
    for camera, path in round.images.items():
        with suppress(OSError, FormatError):
            digests[camera] = digest_of([Path(path)], end_bytes=_DIGESTED_BYTES)
    return digests


def _title(facts: PlanViewFacts) -> list[str]:
    words = [facts.site or facts.station, facts.kind]
    if facts.time_s is not None:
        words.append(time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(facts.time_s)))
    details = f"z = {facts.z_m:g} m; cameras {' '.join(map(str, facts.cameras))}"
    if facts.missing:
        details += f"; missing {' '.join(map(str, facts.missing))}"
    return ["  ".join(filter(None, words)), details]
