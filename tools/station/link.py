"""Write small scripts with HOTM's command names into a directory, so that a station's own
scripts call pixelyard. Files that are not such scripts are never replaced."""

import os
import shlex
import sys
from pathlib import Path

from pixelyard.drivers.storage.durable import replace_state
from pixelyard.protocol.errors import CommandError
from pixelyard.tools.arguments import Parser

COMMAND_OF_NAME = {
    "hotm": "hotm",
    "hotmSpin": "hotm",
    "doCam": "docam",
    "ipcstat": "ipcstat",
    "postproc": "postproc",
    "postshow": "postshow",
    "send": "send",
}
_HEAD = b"#!/bin/sh\n# Written by pixelyard link.\n"


def _is_foreign(path: Path) -> bool:
    if not os.path.lexists(path):
        return False
    if path.is_symlink() or not path.is_file():
        return True
    with open(path, "rb") as file:
        return file.read(len(_HEAD)) != _HEAD


def main(arguments: list[str]) -> int:
    parser = Parser("link", __doc__, "~/argus/bin")
    parser.add_argument("directory", type=Path, metavar="DIR")
    directory = parser.parse_args(arguments).directory
    foreign = [name for name in COMMAND_OF_NAME if _is_foreign(directory / name)]
    if foreign:
        raise CommandError(f"move the originals out of {directory} first: {' '.join(foreign)}")
    directory.mkdir(parents=True, exist_ok=True)
    for name, command in COMMAND_OF_NAME.items():
        line = f'exec {shlex.quote(sys.executable)} -P -m pixelyard.tools.cli {command} "$@"\n'
        replace_state(directory / name, _HEAD + os.fsencode(line))
        (directory / name).chmod(0o755)
    print(f"wrote {' '.join(COMMAND_OF_NAME)} in {directory}")
    return 0
