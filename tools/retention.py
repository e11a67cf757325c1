"""Print the files that [retention] would delete now, and why. It deletes and writes nothing."""

import sys
import threading
from pathlib import Path

from pixelyard.actors.archive.records import FileRecords
from pixelyard.actors.archive.retention import Retention
from pixelyard.drivers.files.config_file import load_config
from pixelyard.protocol.errors import ConfigError, one_line
from pixelyard.tools.arguments import Parser


def main(arguments: list[str]) -> int:
    parser = Parser("retention", __doc__, "station.toml")
    parser.add_argument("config", type=Path, metavar="CONFIG.toml", help="the configuration")
    parser.add_argument("--node", default="", metavar="NAME", help="the node that this host is")
    options = parser.parse_args(arguments)
    config = load_config(options.config, options.node).local()
    if config.retention is None:
        raise ConfigError(f"{options.config} has no [retention]")
    retention = Retention(config, FileRecords(config), threading.Event())
    files, size = 0, 0
    for job in retention.choose():
        for file, why in job:
            print(f"{why:<5}  {one_line(file.path)}")
            files += 1
            size += file.size
    for text in (f"{files} files, {size / 1e6:.1f} MB, would go", *retention.shortages()):
        print(f"pixelyard retention: {text}", file=sys.stderr)
    return 0
