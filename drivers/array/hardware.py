"""Opening the clocker and the fibre that a configuration names."""

import threading

from pixelyard.drivers.array.detectors import open_detector
from pixelyard.drivers.array.interface import Clocker, Fibre
from pixelyard.drivers.array.mkir import MkirClocker, Sl240
from pixelyard.drivers.array.simulator import Cable, SimClocker, SimFibre
from pixelyard.protocol.config import ArrayConfig


class Hardware:
    """Each driver gives up a wait, with `Interrupted`, when its `cancel` event is set."""

    def __init__(self, config: ArrayConfig) -> None:
        self._config = config
        self._cable = Cable()

    def clocker(self, cancel: threading.Event) -> Clocker:
        if self._config.driver == "mkir":
            return MkirClocker(self._config.clocker, self._config.timeout_s, cancel)
        self._cable.clear()
        return SimClocker(self._config, self._cable, cancel)

    def fibre(self, cancel: threading.Event) -> Fibre:
        if self._config.driver == "mkir":
            timeout_s = self._config.timeout_s + self._config.read_ms / 1e3
            return Sl240(self._config.sl240, timeout_s, cancel)
        return SimFibre(open_detector(self._config), self._cable, cancel)
