"""`pixelyard run` with other time-outs. Its arguments are those as JSON, and then `run`'s own."""

import sys

import msgspec

from pixelyard.protocol.timeouts import Timeouts
from pixelyard.tools.operate.run import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[2:], msgspec.json.decode(sys.argv[1], type=Timeouts)))
