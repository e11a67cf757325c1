"""Run both jobs on simulators, and draw what they wrote."""

import math
import os
import signal
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from pixelyard.actors.logs import configure_logging
from pixelyard.actors.system import System
from pixelyard.drivers.files.durable import write_new
from pixelyard.drivers.ipc.finder import result
from pixelyard.drivers.ipc.queue_client import ask
from pixelyard.protocol.camera.names import argus_name
from pixelyard.protocol.config import ArrayConfig, CameraConfig, Config
from pixelyard.tools.arguments import Parser

_FRAMES = 120
_FPS = 30
_COLUMN = 200


def _observe(name: str, out: Path) -> int:
    """Take the data, and return the epoch that the camera's files are named for."""

    def send(command: str, follow: bool = False) -> Iterator[tuple[int, str]]:
        print(f"  > {command}")
        replies = ask(name, command, follow, silence_s=10)
        result(replies)
        return replies

    epoch = math.ceil(time.time())
    pixels = "".join(f"{_COLUMN} {v}\n" for v in range(1, 481))
    listed = write_new(pixels.encode(), [out / f"{epoch}.pix"], out)
    send("Acquire1 configure -ndr 4 -coadds 2 -integrate 1500 -destination {fitsfile cluster_}")
    send("Acquire1 go")
    collections = [
        send(f"camera1 add {output} {frames} 0 {epoch} {stack}", follow=True)
        for output, frames, stack in (
            (".", _FRAMES, "0"),
            (argus_name(epoch, 1, "stack.ras"), _FRAMES, f"-480 {listed.name} load"),
            (argus_name(epoch, 1, "raw"), 20, "0"),
        )
    ]
    for replies in collections:
        result(replies)
    send("Acquire1 wait")
    return epoch


def main(arguments: list[str]) -> int:
    parser = Parser("demo", __doc__, "--out /tmp/demo")
    parser.add_argument("--out", type=Path, default=Path("demo-output"), metavar="DIR")
    out = parser.parse_args(arguments).out
    config = Config(
        name=f"demo{os.getpid()}",
        data_dir=str(out.absolute()),
        log_level="warning",
        min_free_mb=0,
        array=(ArrayConfig(1, "sim", pool_slots=8),),
        camera=(CameraConfig(1, "sim", fps=_FPS, time_lapse=15, site="demo"),),
    )
    configure_logging(config.log_level)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    out.mkdir(parents=True, exist_ok=True)
    before = set(out.iterdir())
    print("Starting a simulated infrared array and a simulated beach camera.", flush=True)
    with System(config).running() as system:
        system.wait_ready()
        epoch = _observe(config.name, out)
    from pixelyard.tools.overview import draw_overview  # NumPy is not needed until now

    files = sorted(path for path in set(out.iterdir()) - before if not path.name.startswith("."))
    picture = write_new(
        draw_overview(files), [out / "overview.png", out / f"overview_{epoch}.png"], out
    )
    print("Wrote:", *(f"\n  {path}" for path in files if path.is_file()), sep="")
    print(f"Look at {picture}")
    return 0
