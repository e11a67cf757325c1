"""Whether the collections that name a pixel instrument could run."""

import time
from collections.abc import Iterator
from pathlib import Path

from pixelyard.actors.camera.placement.pixel_instruments import place_at_level
from pixelyard.actors.camera.placement.turn_placer import TurnPlacer
from pixelyard.drivers.formats.geometry.site_file import load_site
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Placement
from pixelyard.protocol.config.limits import KeyProblem
from pixelyard.protocol.config.lines import KeyPath
from pixelyard.protocol.config.system import CameraConfig, Config
from pixelyard.protocol.errors import ConfigError, PixelyardError, explain


def pixel_instrument_problems(
    config: Config, camera: CameraConfig, table: KeyPath, description: Description | None = None
) -> Iterator[KeyProblem]:
    """Yield a problem for each of a camera's series whose pixel instrument cannot be placed.

    With the opened camera's `description`, its frame size and window are checked too.
    """
    for at, repeat in enumerate(camera.collect):
        if not repeat.instrument:
            continue
        try:
            _, placement = placed_now(config, camera, repeat.instrument)
            if description:
                site = load_site(Path(config.site_file))
                place_at_level(site, repeat.instrument, camera.number, placement.z_m, description)
        except (OSError, PixelyardError) as error:
            yield [*table, "collect", at, "instrument"], explain(error)


def pixel_instrument_warnings(config: Config) -> Iterator[str]:
    """Yield what a turn that began now would fall back on, for each pixel instrument."""
    for camera in config.camera:
        for name in sorted({repeat.instrument for repeat in camera.collect} - {""}):
            _, placement = placed_now(config, camera, name)
            if placement.note:
                yield f"{camera.name}: {name}: {placement.note}"


def placed_now(config: Config, camera: CameraConfig, name: str) -> tuple[bytes, Placement]:
    """Return a pixel instrument's pixels and placement, as for a turn that began now."""
    if not config.site_file:
        raise ConfigError("it needs the key site_file")
    return TurnPlacer(Path(config.site_file)).place(name, camera.number, time.time(), None)
