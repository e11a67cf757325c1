"""Loading a site file, with all that it names."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from pixelyard.drivers.formats.geometry.calibration_files import read_local_system
from pixelyard.drivers.formats.geometry.site_cameras import (
    Reference,
    later_periods,
    period_of,
    reference_of,
)
from pixelyard.drivers.formats.geometry.water_levels import (
    LevelFile,
    WaterLevel,
    constant_level,
    read_water_levels,
)
from pixelyard.drivers.formats.tables.stated import metres_in, zone_named
from pixelyard.drivers.formats.text_files import read_text
from pixelyard.imaging.geometry.calibration import CameraCalibration, LocalSystem
from pixelyard.imaging.geometry.pose_history import Period, PoseHistory
from pixelyard.protocol.commands.grammar import unknown
from pixelyard.protocol.config.lines import ConfigSource
from pixelyard.protocol.config.parsing import converted, read_table
from pixelyard.protocol.errors import FormatError, PixelyardError, explain
from pixelyard.protocol.geometry.site import Grid, SiteConfig, Transect

_MAX_DISTANCE_M = 200_000


@dataclass(frozen=True)
class Site:
    """A loaded site file. Its cameras are by number, and all in the local system.

    `cameras` are their latest calibrations. For a picture, ask `histories` by its time.
    """

    path: Path
    config: SiteConfig
    local: LocalSystem
    cameras: dict[int, CameraCalibration]
    water_level: WaterLevel
    histories: dict[int, PoseHistory]
    references: dict[int, Reference]

    @property
    def notes(self) -> list[str]:
        """What was assumed or left out in reading its files."""
        periods = [period for history in self.histories.values() for period in history.periods]
        lenses = [note for period in periods for note in period.calibration.lens.notes]
        poses = [note for period in periods if period.poses for note in period.poses.notes]
        return list(dict.fromkeys([*self.water_level.notes, *lenses, *poses]))

    def pixel_instrument(self, name: str) -> Grid | Transect:
        """Return the grid or transect of this name, in any letter case."""
        instruments: dict[str, Grid | Transect] = {**self.config.grid, **self.config.transect}
        if name.lower() not in instruments:
            raise unknown(f"grid or transect of {self.path}:", name, instruments)
        return instruments[name.lower()]


def load_site(path: Path) -> Site:
    """Load a site file and the files that it names. Relative paths start at its folder."""
    source = ConfigSource(str(path), read_text(path))
    config = converted(read_table(source), SiteConfig, source)
    with _blamed_on(source, "local"):
        if isinstance(config.local, str):
            local = read_local_system(path.parent / config.local)
        else:
            local = LocalSystem(*config.local.origin, config.local.angle_deg)
    unit, zone = config.water_level_unit, config.water_level_zone
    if unit and not metres_in(unit):
        raise source.error(["water_level_unit"], f"{unit!r} is not one of m, cm, mm and ft")
    if zone and not zone_named(zone):
        problem = f"{zone!r} is not a zone such as UTC, +10:00 or Australia/Sydney"
        raise source.error(["water_level_zone"], problem)
    with _blamed_on(source, "water_level"):
        if isinstance(config.water_level, str):
            file = LevelFile(
                path.parent / config.water_level, unit, zone, config.water_level_max_gap_s
            )
            water_level = read_water_levels(file)
        elif unit or zone:
            raise FormatError("a number is metres; water_level_unit and _zone are for a file")
        else:
            water_level = constant_level(config.water_level)
    histories, references = _cameras(config, source, path.parent, local)
    cameras = {number: each.periods[-1].calibration for number, each in histories.items()}
    return Site(path, config, local, cameras, water_level, histories, references)


@contextmanager
def _blamed_on(source: ConfigSource, *keys: str | int) -> Iterator[None]:
    try:
        yield
    except (OSError, PixelyardError) as error:
        raise source.error(list(keys), explain(error)) from None


def _cameras(
    config: SiteConfig, source: ConfigSource, folder: Path, local: LocalSystem
) -> tuple[dict[int, PoseHistory], dict[int, Reference]]:
    """Return each camera's history, and the reference of its latest table if that has one."""
    tables: dict[int, dict[float, tuple[int, Period]]] = defaultdict(dict)
    for at, camera in enumerate(config.camera):
        with _blamed_on(source, "camera", at, "calibration"):
            period = period_of(camera, folder, local)
            _check_is_near(period.calibration, config)
        if tables[camera.number].setdefault(period.since_s, (at, period))[0] != at:
            raise source.error(["camera", at, "since"], "this camera has that date twice")
    histories: dict[int, PoseHistory] = {}
    references: dict[int, Reference] = {}
    for number, by_date in tables.items():
        periods: list[Period] = []
        for since_s, (at, period) in sorted(by_date.items()):
            periods = [*(each for each in periods if each.since_s < since_s), period]
            references.pop(number, None)
            if config.camera[at].reference:
                with _blamed_on(source, "camera", at, "reference"):
                    references[number] = reference_of(config.camera[at], period, folder)
                    moves = later_periods(references[number])
                periods += [move for move in moves if move.since_s > since_s]
        histories[number] = PoseHistory(f"camera {number}", tuple(periods))
    return histories, references


def _check_is_near(camera: CameraCalibration, config: SiteConfig) -> None:
    """Refuse a camera that is absurdly far from every pixel instrument.

    That happens when world coordinates are taken for local ones, or the reverse.
    """
    corners = [corner for grid in config.grid.values() for corner in product(grid.x, grid.y)]
    corners += [end for line in config.transect.values() for end in (line.start, line.end)]
    distance_m = min((math.dist(corner, camera.pose[:2]) for corner in corners), default=0)
    if distance_m > _MAX_DISTANCE_M:
        raise FormatError(
            f"the camera is {distance_m / 1000:.0f} km from every grid and transect; "
            'check [local], and whether its coordinates are "world" or "local"'
        )
