"""`pixelyard cameras --test`: the conformance checks on real cameras, and a report of them."""

import faulthandler
import itertools
import platform
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TextIO

import msgspec

from pixelyard import __version__
from pixelyard.drivers.cameras.conformance import Finding, check_camera
from pixelyard.drivers.formats.config_file import load_config
from pixelyard.drivers.host.registry import CAMERAS
from pixelyard.drivers.ipc.namespace import claimed
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.errors import ConfigError, PixelyardError, explain

REPORT_VERSION = 1
_REPORTED_KEYS = (
    "fps", "width", "height", "window", "format7", "format", "bayer", "interface",
    "trigger", "trigger_source", "trigger_mode", "flip_x", "flip_y", "genicam",
)  # fmt: skip


def try_cameras(path: Path, node: str, seconds: float) -> int:
    """Check each configured camera, write a report, and return the exit status.

    Each line is on the disk before the next check, so a driver that crashes leaves a report.
    """
    config = load_config(path, node).local()
    cameras = [camera for camera in config.camera if camera.driver != "array"]
    if not cameras:
        raise ConfigError(f"{path}: no camera is configured")
    failures = 0
    with claimed(config.name), _new_report() as report:
        faulthandler.enable(report)

        def say(line: str) -> None:
            print(line, flush=True)
            print(line, file=report, flush=True)

        say(f"pixelyard camera report {REPORT_VERSION}, {time.strftime('%FT%TZ', time.gmtime())}")
        say(f"pixelyard {__version__}, Python {platform.python_version()}, {platform.platform()}")
        for camera in cameras:
            asked = msgspec.json.encode({key: getattr(camera, key) for key in _REPORTED_KEYS})
            say(f"\n{camera.name}, driver {Path(camera.driver).name}: {asked.decode()}")
            for finding in _findings(camera, seconds):
                say(f"  {finding.verdict:<8}{finding.check}: {finding.text}")
                failures += finding.verdict == "FAILED"
        say(f"\n{failures or 'no'} checks failed")
        faulthandler.disable()
    print(f"Please send us {report.name}. It has no password in it.")
    return int(failures > 0)


def _findings(camera: CameraConfig, seconds: float) -> Iterator[Finding]:
    try:
        yield from check_camera(partial(CAMERAS.load(camera.driver), camera), seconds)
    except PixelyardError as error:
        yield Finding("FAILED", "reaching it", explain(error))


def _new_report() -> TextIO:
    for number in itertools.count(1):
        try:
            return open(f"camera-report-{number}.txt", "x", encoding="utf-8")
        except FileExistsError:
            continue
    raise AssertionError
