"""Finding a camera driver by name. Each is imported only when it is used."""

import importlib
from typing import TYPE_CHECKING

from pixelyard.protocol.config import CameraConfig
from pixelyard.protocol.errors import ConfigError

if TYPE_CHECKING:
    from pixelyard.drivers.cameras.interface import Camera

BUILT_IN = {"sim": "surf:SurfCamera", "replay": "replay:ReplayCamera"}


def check_driver_name(name: str, where: str) -> None:
    if name not in BUILT_IN:
        raise ConfigError(f"{where}: no camera driver is called {name}; try {', '.join(BUILT_IN)}")


def make_camera(config: CameraConfig) -> "Camera":
    module, _, attribute = BUILT_IN[config.driver].partition(":")
    camera: Camera = getattr(importlib.import_module(f"{__package__}.{module}"), attribute)(config)
    return camera
