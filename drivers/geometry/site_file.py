"""Loading a site file, with all that it names."""

from dataclasses import dataclass
from pathlib import Path

from pixelyard.drivers.files.text_files import read_text
from pixelyard.drivers.geometry.calibration_files import open_calibration, read_local_system
from pixelyard.drivers.geometry.water_levels import WaterLevel, constant_level, read_water_levels
from pixelyard.imaging.geometry.calibration import Calibration, LocalSystem
from pixelyard.protocol.config_lines import ConfigSource
from pixelyard.protocol.config_text import converted, read_table
from pixelyard.protocol.errors import PixelyardError, explain
from pixelyard.protocol.grammar import unknown
from pixelyard.protocol.site import Grid, SiteConfig, Transect


@dataclass(frozen=True)
class Site:
    """`cameras` are by number, and all in the local system."""

    path: Path
    config: SiteConfig
    local: LocalSystem
    cameras: dict[int, Calibration]
    water_level: WaterLevel

    def instrument(self, name: str) -> Grid | Transect:
        instruments: dict[str, Grid | Transect] = {**self.config.grid, **self.config.transect}
        if name.lower() not in instruments:
            raise unknown(f"grid or transect of {self.path}:", name, instruments)
        return instruments[name.lower()]


def load_site(path: Path) -> Site:
    """Relative paths in it start at it."""
    source = ConfigSource(str(path), read_text(path))
    config = converted(read_table(source), SiteConfig, source)
    if isinstance(config.local, str):
        local = read_local_system(path.parent / config.local)
    else:
        local = LocalSystem(*config.local.origin, config.local.angle_deg)
    if isinstance(config.water_level, str):
        water_level = read_water_levels(path.parent / config.water_level)
    else:
        water_level = constant_level(config.water_level)
    cameras = {}
    for at, camera in enumerate(config.camera):
        names = [camera.calibration] if isinstance(camera.calibration, str) else camera.calibration
        try:
            calibration = open_calibration(*(path.parent / name for name in names))
        except (OSError, PixelyardError) as error:
            raise source.error(["camera", at, "calibration"], explain(error)) from None
        if camera.coordinates == "world":
            calibration = calibration.in_local(local)
        cameras[camera.number] = calibration
    return Site(path, config, local, cameras, water_level)
