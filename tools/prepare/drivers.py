"""List the controllers, camera drivers, modules and telemetry, and whether each can load."""

from pixelyard.drivers.host.registry import CAMERAS, CONTROLLERS, MODULES, TELEMETRY
from pixelyard.protocol.errors import ConfigError
from pixelyard.tools.arguments import Parser


def main(arguments: list[str]) -> int:
    Parser("drivers", __doc__, "").parse_args(arguments)
    for registry in (CONTROLLERS, CAMERAS, MODULES, TELEMETRY):
        for name in registry.names():
            try:
                registry.load(name)
                state = "ready"
            except ConfigError as error:
                state = str(error)
            print(f"{registry.what:<15}{name:<10} {state}")
    return 0
