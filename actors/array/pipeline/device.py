"""The controller that an array's actors share."""

from pixelyard.drivers.array.calibration_files import load_calibration
from pixelyard.drivers.controllers.opening import make_controller
from pixelyard.drivers.controllers.timed import TimedController
from pixelyard.imaging.array.corrections import DetectorCalibration
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.config.system import ArrayConfig, Config


class ArrayDevice:
    """Owns an array's controller, with its description and calibration.

    The array's supervisor opens and closes it while no actor runs, so none sees it change.
    """

    controller: TimedController
    description: ArrayDescription
    calibration: DetectorCalibration

    def __init__(self, array: ArrayConfig, config: Config) -> None:
        self._array = array
        self._config = config
        self._is_open = False

    def reopen(self) -> None:
        self.close()
        self.controller = make_controller(self._array, self._config)
        self._is_open = True
        self.description = self.controller.open()
        self.calibration = load_calibration(self._array, self.description)

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            self.controller.close()
