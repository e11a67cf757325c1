"""Making the controller that a configuration names."""

from pixelyard.drivers.controllers.host_timed import HostTimedController
from pixelyard.drivers.controllers.timed import TimedController
from pixelyard.drivers.host.registry import CONTROLLERS
from pixelyard.protocol.config.system import ArrayConfig, Config


def make_controller(array: ArrayConfig, config: Config) -> TimedController:
    """Make an array's controller, without opening its device.

    One that has no clock of its own is given the host's.
    """
    loaded = CONTROLLERS.load(array.driver)
    if isinstance(loaded, type) and issubclass(loaded, TimedController):
        return loaded(array, config)
    return HostTimedController(array, config, loaded)
