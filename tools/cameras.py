"""Find attached cameras. Looking for GigE Vision cameras broadcasts on every network."""

import sys
from collections.abc import Callable

from pixelyard.drivers.host.registry import CAMERAS
from pixelyard.protocol.errors import PixelyardError
from pixelyard.tools.arguments import Parser


def main(arguments: list[str]) -> int:
    parser = Parser("cameras", __doc__, "genicam --interface usb")
    parser.add_argument("drivers", nargs="*", metavar="DRIVER", help="default: all of them")
    parser.add_argument("--interface", choices=("gige", "usb", "fake"), help="for genicam")
    options = parser.parse_args(arguments)
    lines = []
    for name in options.drivers or CAMERAS.names():
        CAMERAS.check(name, "DRIVER")
        try:
            attached: Callable[[str], list[tuple[str, str]]] = getattr(
                CAMERAS.load(name), "attached", lambda _: []
            )
            lines += [
                f"{name:<9}{key}  {about}" for key, about in attached(options.interface or "")
            ]
        except PixelyardError as error:
            print(error, file=sys.stderr)
    print("\n".join(lines) or "no cameras found")
    return 0
