"""Making the controller that a configuration names."""

from pixelyard.drivers.controllers.plugin import PluginController
from pixelyard.drivers.controllers.timed import TimedController
from pixelyard.drivers.host.registry import CONTROLLERS
from pixelyard.protocol.config.system import ArrayConfig, Config


def make_controller(array: ArrayConfig, config: Config) -> TimedController:
    """Make an array's controller, without opening its device.

    A plug-in is given a thread of its own, and the host's clock if it has none.
    """
    loaded = CONTROLLERS.load(array.driver)
    if isinstance(loaded, type) and issubclass(loaded, TimedController):
        return loaded(array, config)
    return PluginController(array, config, loaded)
