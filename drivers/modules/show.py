"""HOTM's `show`: the camera's frames in a window, every `showModulo`th pixel."""

from typing import Any

from numpy.typing import NDArray

from pixelyard.drivers.plugins import CommandError, ConfigError, ModuleSetup, Stamp
from pixelyard.drivers.viewers.window import Window
from pixelyard.imaging.display import caption, viewable
from pixelyard.protocol.camera.description import live_info
from pixelyard.protocol.commands.grammar import whole


class Show:
    """Owns the window. Once the user has closed it, frames are ignored."""

    def __init__(self, setup: ModuleSetup) -> None:
        self._setup = setup
        try:
            self._modulo = whole(1, 64)(setup.parameters.get("showmodulo", "1"))
        except CommandError as error:
            raise ConfigError(f"showModulo: {error}") from None
        self._window = Window(f"camera {setup.camera}")

    def process(self, frame: NDArray[Any], stamp: Stamp) -> None:
        info = live_info(self._setup.camera, self._setup.description, stamp)
        if self._window.handle_events():
            self._window.show(viewable(frame, info, self._modulo), caption(info))

    def save(self) -> None:
        pass
