"""Print the files that [retention] would delete now, and why. It deletes and writes nothing."""

import sys
import threading
from pathlib import Path

from msgspec.structs import replace

from pixelyard.actors.archive.records import FileRecords
from pixelyard.actors.archive.retention import Retention
from pixelyard.drivers.formats.config_file import load_config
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
    config = replace(config, retention=replace(config.retention, dry_run=True))
    retention = Retention(config, FileRecords(config), threading.Event(), warn=print)
    done = retention.sweep(
        lambda choice: print(f"{choice.ending:<5}  {one_line(choice.file.path)}")
    )
    total = f"{done.files} files, {done.size / 1e6:.1f} MB, would go"
    if config.upload:
        total += ", if their copies are still there"
    for text in (total, *(problem.text for problem in done.problems)):
        print(f"pixelyard retention: {one_line(text)}", file=sys.stderr)
    return 0
