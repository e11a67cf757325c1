"""Whether a station's `[planview]` and `[selfcheck]` could work."""

from collections.abc import Generator, Iterator
from pathlib import Path

from pixelyard.actors.planview.maker import PlanViewMaker
from pixelyard.drivers.formats.geometry.site_file import Site, load_site
from pixelyard.imaging.camera.product_kinds import ALL_KINDS
from pixelyard.protocol.config.limits import KeyProblem
from pixelyard.protocol.config.system import CameraConfig, Config
from pixelyard.protocol.errors import FormatError, PixelyardError, explain
from pixelyard.protocol.geometry.planview import PlanViewConfig


def planview_problems(config: Config, plan: PlanViewConfig) -> Iterator[KeyProblem]:
    """Yield what is wrong with `[planview]`, or with the site that it uses.

    `config` has only the cameras of the node that makes the plan views.
    """
    for kind in plan.kinds:
        if kind not in ALL_KINDS:
            yield ["planview", "kinds"], f"{kind!r} is not one of {', '.join(ALL_KINDS)}"
    for number in sorted(set(plan.cameras) - {camera.number for camera in config.camera}):
        yield ["planview", "cameras"], f"no [[camera]] of this node has the number {number}"
    if not config.camera:
        yield ["planview"], "this node has no [[camera]]"
    site = yield from _site_for(config, "planview")
    if site is None:
        return
    try:
        maker = PlanViewMaker(site, plan.grid)
    except PixelyardError as error:
        yield ["planview", "grid"], explain(error)
        return
    yield from _camera_problems(maker, config.planview_cameras)


def selfcheck_problems(config: Config) -> Iterator[KeyProblem]:
    """Yield what would keep `[selfcheck]` from checking any camera of this node."""
    site = yield from _site_for(config, "selfcheck")
    if site is None:
        return
    if not any(camera.number in site.references for camera in config.camera):
        yield ["selfcheck"], f"{site.path} gives none of the cameras a reference"


def _site_for(config: Config, table: str) -> Generator[KeyProblem, None, Site | None]:
    """Return the site that a table needs, or yield why there is none."""
    if not config.site_file:
        yield [table], "it needs the key site_file"
        return None
    try:
        return load_site(Path(config.site_file))
    except (OSError, PixelyardError) as error:
        yield ["site_file"], explain(error)
        return None


def _camera_problems(maker: PlanViewMaker, cameras: list[CameraConfig]) -> Iterator[KeyProblem]:
    site = maker.site
    for camera in cameras:
        if camera.number not in site.cameras:
            text = f"{site.path} has no camera {camera.number}; add it, or list the others here"
            yield ["planview", "cameras"], text
            return
        if camera.driver == "sim":  # any other has to be opened to tell its size
            try:
                site.cameras[camera.number].check_frame(camera.width, camera.height, camera.name)
            except FormatError as error:
                yield ["planview"], explain(error)
    z_m = maker.grid.z
    if z_m is None:
        z_m = float(site.water_level.levels_m[-1])
    if not any(maker.footprint(camera.number, z_m).cells.size for camera in cameras):
        yield ["planview", "grid"], f"none of the cameras sees the grid {maker.grid_name}"
