"""Find attached cameras, or test those of a configuration.

Looking for GigE Vision cameras broadcasts on every network. A test exits with 1 if a check fails.
"""

import sys
from collections.abc import Callable
from pathlib import Path

from pixelyard.drivers.host.registry import CAMERAS
from pixelyard.protocol.errors import PixelyardError
from pixelyard.tools.arguments import Parser


def main(arguments: list[str]) -> int:
    parser = Parser("cameras", __doc__, "genicam --interface usb")
    parser.add_argument("drivers", nargs="*", metavar="DRIVER", help="default: all of them")
    parser.add_argument("--interface", choices=("gige", "usb", "fake"), help="for genicam")
    parser.add_argument("--test", type=Path, metavar="CONFIG", help="check its cameras, and report")
    parser.add_argument("--node", default="", metavar="NAME", help="with --test: this node's")
    parser.add_argument(
        "--seconds", type=float, default=10, help="with --test: how long to watch each (10)"
    )
    options = parser.parse_args(arguments)
    if options.test:
        from pixelyard.tools.prepare.camera_test import try_cameras  # it loads NumPy

        return try_cameras(options.test, options.node, options.seconds)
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
