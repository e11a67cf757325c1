"""The `sim` controller: a simulated clocker, and a physical model of the array behind it."""

import threading
from abc import abstractmethod
from dataclasses import asdict, replace
from typing import Any

from pixelyard.drivers.array.calibration_files import load_calibration
from pixelyard.drivers.controllers.cable import Cable, CableFibre
from pixelyard.drivers.controllers.simulated_array import SimulatedArray
from pixelyard.drivers.controllers.simulated_clocker import CABLE_SCANS, PixelSource, SimClocker
from pixelyard.drivers.controllers.timed import Fibre, TimedController, Warn
from pixelyard.imaging.array.patterns import has_patterns
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import Detector, choose_detector
from pixelyard.protocol.config.system import ArrayConfig, Config, Dac

# Real hardware has no default limits: a wrong guess could destroy the array.
_SIMULATED_DACS = {
    "dacbias": Dac(0, 5),
    "vdduc": Dac(-5, 0, engineering=True),
    "vdet": Dac(-5, 0, engineering=True),
}


class SimulatedClockerController(TimedController):
    """A simulated clocker. A subclass says where its pixels come from."""

    def __init__(self, array: ArrayConfig, config: Config) -> None:
        super().__init__(array, config)
        self.cable = Cable(CABLE_SCANS)

    @abstractmethod
    def pixel_source(self, description: ArrayDescription) -> PixelSource: ...

    def clocker(
        self, description: ArrayDescription, cancel: threading.Event, warn: Warn
    ) -> SimClocker:
        source = self.pixel_source(description)
        return SimClocker(description, source, self.array.paced, self.cable, cancel)

    def fibre(self, cancel: threading.Event) -> Fibre:
        return CableFibre(self.cable, cancel)

    def described(self, detector: Detector) -> ArrayDescription:
        return ArrayDescription(
            detector,
            full_read_us=self.array.full_read_us,
            simulated=True,
            takes_patterns=has_patterns(detector),
            has_trigger=True,
            has_simulated_inputs=True,
            default_dacs=_SIMULATED_DACS,
        )


class SimController(SimulatedClockerController):
    """The simulated clocker, with the physical model as its array."""

    def open(self) -> ArrayDescription:
        return self.described(choose_detector(self.array.detector))

    def pixel_source(self, description: ArrayDescription) -> PixelSource:
        self._model = SimulatedArray(self.array, load_calibration(self.array, description))
        return self._model

    def simulate(self, changes: dict[str, Any]) -> dict[str, Any]:
        self._model.view = replace(self._model.view, **changes)
        return asdict(self._model.view)
