"""A site file: its cameras, its local system, and its grids and transects in metres."""

import math
from typing import Annotated, Any, Literal

from msgspec import Meta

from pixelyard.protocol.config.value_types import FileName, Label, Number, Table

MAX_GRID_CELLS = 50_000_000
MAX_PIXEL_INSTRUMENTS = 256
MAX_LEVEL_GAP_S = 7200.0
Pixels = Annotated[int, Meta(ge=2, le=100_000)]
Metres = Annotated[float, Meta(ge=-1e8, le=1e8)]
Step = Annotated[float, Meta(ge=1e-3, le=1e5)]
Name = Annotated[str, Meta(pattern=r"\A[a-z0-9][a-z0-9_-]{0,39}\Z")]


def count_of_steps(length_m: float, step_m: float) -> int:
    """Count the points along a length, with both ends if the last step lands on the end."""
    return math.floor(length_m / step_m + 1e-9) + 1


class LocalConfig(Table, frozen=True):
    """A site's local system of coordinates.

    `angle_deg` is counter-clockwise from the world's +X to the local +x.
    """

    origin: tuple[Metres, Metres] = (0.0, 0.0)
    angle_deg: Annotated[float, Meta(ge=-360, le=360)] = 0.0


class SiteCameraConfig(Table, frozen=True):
    """One camera of a site, and its calibration.

    `coordinates` says which system the calibration is in: by default the world's, but for a DLT.

    `entry` chooses from a file of several cameras, where `number` does not.

    A camera may have several tables, each of which holds `since` a date. `poses` names a file of
    poses against time. `reference` is the picture of the calibration;
    with `follow`, a self-check's new pose is used.
    """

    number: Number
    calibration: FileName | Annotated[tuple[FileName, ...], Meta(min_length=1, max_length=4)]
    coordinates: Literal["world", "local"] | None = None
    entry: Label | None = None
    frame_size: tuple[Pixels, Pixels] | None = None
    since: Any = None  # TOML's date or time, or text or an epoch
    poses: FileName | None = None
    reference: FileName | None = None
    follow: bool = False

    def __post_init__(self) -> None:
        if self.follow and (self.poses or not self.reference):
            raise ValueError("follow needs a reference, and no poses")


class Grid(Table, frozen=True):
    """A rectangle of points in local metres. Without a `z`, it is on the water."""

    x: tuple[Metres, Metres]
    y: tuple[Metres, Metres]
    step: float | tuple[Step, Step]  # msgspec crashes on a bounded float in this union
    z: Metres | None = None

    def __post_init__(self) -> None:
        if not 1e-3 <= self.steps[0] <= 1e5:
            raise ValueError("step is from 0.001 to 100000 m")
        if self.x[0] > self.x[1] or self.y[0] > self.y[1]:
            raise ValueError("x and y each run from the least to the greatest")
        if math.prod(self.shape) > MAX_GRID_CELLS:
            raise ValueError(f"it has more than the limit of {MAX_GRID_CELLS} cells")

    @property
    def steps(self) -> tuple[float, float]:
        if isinstance(self.step, tuple):
            return self.step
        return self.step, self.step

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows of y, and of columns of x."""
        step_x, step_y = self.steps
        rows = count_of_steps(self.y[1] - self.y[0], step_y)
        return rows, count_of_steps(self.x[1] - self.x[0], step_x)


class Transect(Table, frozen=True):
    """A straight line in local metres. Without a `z`, it is on the water.

    A `profile` of distances from the start and heights puts it on the beach, where that is higher.
    """

    start: tuple[Metres, Metres]
    end: tuple[Metres, Metres]
    step: Step
    z: Metres | None = None
    profile: Annotated[tuple[tuple[Metres, Metres], ...], Meta(max_length=10_000)] = ()

    def __post_init__(self) -> None:
        distances = [distance for distance, _ in self.profile]
        if distances != sorted(set(distances)):
            raise ValueError("the distances of its profile must rise")
        if distances and (distances[0] > 0 or distances[-1] < (self.count - 1) * self.step):
            raise ValueError(f"its profile must run from 0 to {(self.count - 1) * self.step:g} m")
        if self.count > MAX_GRID_CELLS:
            raise ValueError(f"it has more than the limit of {MAX_GRID_CELLS} points")

    @property
    def count(self) -> int:
        return count_of_steps(math.dist(self.start, self.end), self.step)


class SiteConfig(Table, frozen=True):
    """A whole site file.

    `water_level` is metres, or a time series' file. `local` may also be a file.
    """

    camera: Annotated[tuple[SiteCameraConfig, ...], Meta(min_length=1, max_length=10_000)]
    version: Literal[1] = 1
    name: Label = ""
    epsg: Annotated[int, Meta(ge=1024, le=32766)] | None = None
    water_level: Metres | FileName = 0.0
    water_level_max_gap_s: Annotated[float, Meta(gt=0, le=1e10)] = MAX_LEVEL_GAP_S
    water_level_unit: Label = ""
    water_level_zone: Label = ""
    local: LocalConfig | FileName = LocalConfig()
    grid: Annotated[dict[Name, Grid], Meta(max_length=MAX_PIXEL_INSTRUMENTS)] = {}
    transect: Annotated[dict[Name, Transect], Meta(max_length=MAX_PIXEL_INSTRUMENTS)] = {}

    def __post_init__(self) -> None:
        undated = [camera.number for camera in self.camera if camera.since is None]
        if len(set(undated)) < len(undated):
            raise ValueError("two cameras have one number; a later calibration needs `since`")
        if both := self.grid.keys() & self.transect.keys():
            raise ValueError(f"{min(both)} is both a grid and a transect")
