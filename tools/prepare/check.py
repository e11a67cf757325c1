"""Check a configuration without opening a device, and warn of overloaded buses and disks.

Exit status: 0 if it can run, warnings or not; 1 if it cannot.
"""

from pathlib import Path

from pixelyard.tools.arguments import Parser


def main(arguments: list[str]) -> int:
    parser = Parser("check", __doc__, "etc/station.toml")
    parser.add_argument("config", type=Path, metavar="CONFIG.toml")
    parser.add_argument("--node", default="", metavar="NAME", help="check this node's part")
    options = parser.parse_args(arguments)
    from pixelyard.tools.prepare.checking import run

    return run(options)
