"""Run both jobs on simulators, and draw what they wrote."""

import math
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pixelyard.actors.core.logs import configure_logging
from pixelyard.actors.system import System
from pixelyard.drivers.ipc.finder import result
from pixelyard.drivers.ipc.history_client import ask_history
from pixelyard.drivers.ipc.queue_client import ask
from pixelyard.drivers.storage.durable import write_new
from pixelyard.protocol.camera.names import argus_name
from pixelyard.protocol.commands.grammar import whole
from pixelyard.protocol.config.system import ArrayConfig, CameraConfig, Config, WebConfig
from pixelyard.protocol.errors import CommandError, NoAnswerError
from pixelyard.protocol.geometry.planview import PlanViewConfig
from pixelyard.protocol.jobs.history import Query
from pixelyard.protocol.wire.queue_wire import default_name
from pixelyard.tools.arguments import Parser, checked

_FRAMES = 120
_FPS = 30
_COLUMN = 200
_LEAD_S = 1.5  # for a busy machine to set up three collections
_CALIBRATION = Path(__file__).parents[2] / "etc" / "templates" / "camera1.json"
_SITE = """\
name = "demo"

[[camera]]
number = 1
calibration = "{calibration}"

[grid.beach]
x = [-20, 300]
y = [-200, 200]
step = 1
"""


def _write_site(out: Path) -> Path:
    def write(stem: str, suffix: str, text: str) -> Path:
        names = [out / f"{stem}{suffix}", out / f"{stem}_{time.time_ns()}{suffix}"]
        return write_new(text.encode(), names, out)

    calibration = write("camera1", ".json", _CALIBRATION.read_text())
    return write("site", ".toml", _SITE.format(calibration=calibration.name))


def _wait_for_plan_view(name: str, epoch: int) -> None:
    """Wait for the plan view's job, which is recorded only when it has ended."""
    deadline_s = time.monotonic() + 60
    while not (jobs := ask_history(name, Query(kinds=("planview",), since_s=epoch)).jobs):
        if time.monotonic() > deadline_s:
            raise NoAnswerError("the plan view was not made within a minute")
        time.sleep(0.05)
    if not jobs[0].files:
        raise CommandError(f"no plan view: {jobs[0].cause}")


def _observe(name: str, out: Path) -> int:
    """Take the data, and return the epoch that the camera's files are named for."""

    def send(command: str, follow: bool = False) -> Iterator[tuple[int, str]]:
        print(f"  > {command}")
        replies = ask(name, command, follow, silence_s=10)
        result(replies)
        return replies

    send("Acquire1 configure -ndr 4 -coadds 2 -integrate 1500 -destination {fitsfile cluster_}")
    send("Acquire1 go")
    epoch = math.ceil(time.time() + _LEAD_S)
    pixels = "".join(f"{_COLUMN} {v}\n" for v in range(1, 481))
    listed = write_new(pixels.encode(), [out / f"{epoch}.pix"], out)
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
    _wait_for_plan_view(name, epoch)
    return epoch


def _show(out: Path, new: list[Path], epoch: int) -> None:
    from pixelyard.tools.prepare.overview import draw_overview  # NumPy is not needed until now

    files = [path for path in new if path.is_file() and not path.name.startswith(".")]
    names = [out / "overview.png", out / f"overview_{epoch}.png"]
    picture = write_new(draw_overview(files), names, out)
    print("Wrote:", *(f"\n  {path}" for path in files), sep="")
    print(f"Look at {picture}", flush=True)


def main(arguments: list[str]) -> int:
    parser = Parser("demo", __doc__, "--out /tmp/demo")
    parser.add_argument("--out", type=Path, default=Path("demo-output"), metavar="DIR")
    parser.add_argument("--live", action="store_true", help="keep running, with the web console")
    parser.add_argument("--port", type=checked(whole(1, 65535)), default=7780, help="for --live")
    options = parser.parse_args(arguments)
    out = options.out
    out.mkdir(parents=True, exist_ok=True)
    before = set(out.iterdir())
    config = Config(
        name=default_name() if options.live else f"demo{os.getpid()}",
        web=WebConfig(options.port) if options.live else None,
        data_dir=str(out.absolute()),
        log_level="warning",
        min_free_mb=0,
        array=(ArrayConfig(1, "sim", pool_slots=8),),
        camera=(CameraConfig(1, "sim", fps=_FPS, time_lapse=15, site="demo"),),
        site_file=str(_write_site(out).absolute()),
        planview=PlanViewConfig(),
    )
    configure_logging(config.log_level)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0 if options.live else 143))
    print("Starting a simulated infrared array and a simulated beach camera.", flush=True)
    with System(config).running() as system:
        system.wait_ready()
        if config.web:
            print(f"ready: open {config.web.url} (Ctrl-C ends the demo)", flush=True)
        epoch = _observe(config.name, out)
        _show(out, sorted(set(out.iterdir()) - before), epoch)
        with suppress(KeyboardInterrupt):
            system.wait(lambda: not options.live)
    return 0
