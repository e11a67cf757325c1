"""Make a secret key file for each node, and print the [[node]] tables with their public keys.

Each node needs only its own file, NAME.key, beside the configuration.
"""

import os
import re
from pathlib import Path

from pixelyard.drivers.nodes.keys import make_key
from pixelyard.protocol.config.system import NODE_NAME
from pixelyard.protocol.errors import CommandError
from pixelyard.tools.arguments import Parser


def main(arguments: list[str]) -> int:
    parser = Parser("keys", __doc__, "controller red blue")
    parser.add_argument("names", nargs="+", metavar="NODE")
    parser.add_argument("--dir", type=Path, default=Path(), help="where to write the key files")
    options = parser.parse_args(arguments)
    paths = {name: options.dir / f"{name}.key" for name in options.names}
    for name, path in paths.items():
        if not re.match(NODE_NAME, name):
            raise CommandError(f"{name!r} must be 1 to 24 letters, digits, - or _")
        if os.path.lexists(path):
            raise CommandError(f"{path} already exists")
    for name, path in paths.items():
        print(f'[[node]]\nname = "{name}"\nkey = "{make_key(path)}"\n')
    return 0
