"""Finding controllers, camera drivers and modules by name. Each is imported only when used."""

import importlib
import importlib.util
import os
import sys
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any

from pixelyard.protocol.errors import ConfigError, PixelyardError, explain


@dataclass(frozen=True)
class Registry:
    """The drivers or plug-ins of one kind, by name.

    A name is built in, an entry point of `group`, or a Python file that defines `attribute`.
    """

    what: str
    group: str
    attribute: str
    built_in: dict[str, str]

    def names(self) -> list[str]:
        """Return the built-in names, and then those of installed plug-ins."""
        installed = [point.name.lower() for point in entry_points(group=self.group)]
        return list(dict.fromkeys([*self.built_in, *installed]))

    def check(self, name: str, where: str) -> None:
        """Raise ConfigError unless the name is known. Nothing is imported."""
        if name.endswith(".py"):
            if not os.path.isfile(name):
                raise ConfigError(f"{where}: the {self.what} {name} does not exist")
        elif name not in self.built_in and name not in self.names():
            known = ", ".join(self.names()) or "a .py file"
            raise ConfigError(f"{where}: no {self.what} is called {name}; try {known}")

    def load(self, name: str) -> Any:
        """Import the class of that name. Any failure to do so is a PixelyardError."""
        try:
            loaded = self._load(name)
            if hasattr(loaded, "check_library"):
                loaded.check_library()
            return loaded
        except PixelyardError:
            raise
        except Exception as error:  # a plug-in can fail in any way
            raise ConfigError(f"cannot load the {self.what} {name}: {explain(error)}") from None

    def _load(self, name: str) -> Any:
        if name in self.built_in:
            module, _, attribute = self.built_in[name].partition(":")
            return getattr(importlib.import_module(f"pixelyard.drivers.{module}"), attribute)
        if not name.endswith(".py"):
            return next(p for p in entry_points(group=self.group) if p.name.lower() == name).load()
        spec = importlib.util.spec_from_file_location("pixelyard_plugin", name)
        assert spec and spec.loader
        loaded = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(loaded)
        return getattr(loaded, self.attribute)


CONTROLLERS = Registry(
    "controller",
    "pixelyard.controllers",
    "Controller",
    {
        "sim": "controllers.simulated:SimController",
        "replay": "controllers.replay:ReplayController",
        "mkir": "controllers.mkir:MkirController",
        "archon": "controllers.archon.controller:ArchonController",
        "camera": "controllers.camera:CameraController",
    },
)
CAMERAS = Registry(
    "camera driver",
    "pixelyard.cameras",
    "Camera",
    {
        "sim": "cameras.simulated.surf:SurfCamera",
        "replay": "cameras.simulated.replay:ReplayCamera",
        "genicam": "cameras.genicam:GenicamCamera",
        "iidc": "cameras.iidc.camera:IidcCamera",
        "v4l2": "cameras.video:V4l2Camera",
        "rtsp": "cameras.rtsp.camera:RtspCamera",
        "array": "cameras.simulated.array_reads:ArrayCamera",
    },
)
TELEMETRY = Registry("telemetry", "pixelyard.telemetry", "Telemetry", {})
MODULES = Registry(
    "module",
    "pixelyard.modules",
    "Module",
    {"focus": "modules.focus:Focus", "show": "modules.show:Show"},
)
