"""Run the array simulator as a program of its own, for `driver = "mkir"` to connect to.

It listens on loopback, and prints `ready CLOCKER SL240` with the two addresses.
"""

import signal
import sys
from pathlib import Path

from pixelyard.protocol.commands.grammar import real, whole
from pixelyard.protocol.config.system import ArrayConfig, Config
from pixelyard.tools.arguments import Parser, checked


def main(arguments: list[str]) -> int:
    parser = Parser("simulator", __doc__, "--port 7710 --sl240 tcp://127.0.0.1:7711")
    add, word = parser.add_argument, checked(whole(0, 2**32 - 1))
    add("--port", type=checked(whole(0, 65535)), default=7710, help="the clocker's; 0 picks one")
    add("--sl240", default="tcp://127.0.0.1:7711", help="a FIFO, a device or tcp://127.0.0.1:PORT")
    add("--replay", type=Path, metavar="CUBE", help="play a FITS cube, not the physical model")
    add("--scene", choices=("stars", "dark", "flat"), default="stars")
    add("--seed", type=word, default=1)
    add("--read-ms", type=checked(real(1, 60_000)), default=100.0, help="a full frame's read time")
    add("--clock", type=word, default=0, help="the clock's first value, in microseconds")
    add("--unpaced", action="store_true", help="skip every wait")
    options = parser.parse_args(arguments)
    from pixelyard.drivers.controllers.mkir_simulator import SimServer
    from pixelyard.drivers.controllers.replay import ReplayController
    from pixelyard.drivers.controllers.simulated import SimController

    config = ArrayConfig(
        1,
        "replay" if options.replay else "sim",
        str(options.replay or ""),
        detector="aladdin3",
        paced=not options.unpaced,
        read_ms=options.read_ms,
        scene=options.scene,
        seed=options.seed,
    )
    controller = ReplayController if options.replay else SimController
    server = SimServer(controller(config, Config()), options.port, options.sl240, options.clock)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    print(f"ready 127.0.0.1:{server.port} {server.fibre}", flush=True)
    server.serve()
    return 0
