"""What `pixelyard check` looks at, and what it prints."""

import argparse
import shutil
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from pixelyard.actors.checks import pixel_instruments
from pixelyard.actors.checks.archive import retention_warnings
from pixelyard.actors.checks.host import load_config_to_run
from pixelyard.actors.core.logs import configure_logging
from pixelyard.actors.planview.maker import PlanViewMaker
from pixelyard.drivers.array.calibration_files import load_calibration
from pixelyard.drivers.controllers.archon.controller import ArchonController
from pixelyard.drivers.controllers.mkir import MkirController
from pixelyard.drivers.controllers.opening import make_controller
from pixelyard.drivers.controllers.simulated import SimulatedClockerController
from pixelyard.drivers.formats.geometry.site_file import load_site
from pixelyard.drivers.host.registry import CAMERAS, MODULES, TELEMETRY
from pixelyard.drivers.nodes.keys import secret_key
from pixelyard.drivers.sinks.preflight import bytes_needed, load_pixels
from pixelyard.drivers.storage.mounts import absent_mounts
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Collection
from pixelyard.protocol.camera.repeats import day_of
from pixelyard.protocol.commands.table import parse_command
from pixelyard.protocol.config.budget import bus_warnings, planned, turns_in_a_day
from pixelyard.protocol.config.lines import ConfigSource
from pixelyard.protocol.config.no_effect import (
    DRIVERS_WITHOUT_FEATURES,
    command_without_effect,
    keys_without_effect,
)
from pixelyard.protocol.config.system import CameraConfig, Config
from pixelyard.protocol.errors import ConfigError, FormatError, PixelyardError


def _disk_warnings(config: Config) -> Iterator[str]:
    needed: Counter[int] = Counter()
    places = {}
    for camera in config.camera:
        description = planned(camera)[0]
        for repeat in camera.collect:
            pixels = b""
            if repeat.pixels:  # only their number matters
                pixels = bytes(4 * len(load_pixels(Path(repeat.pixels), None)))
            elif repeat.instrument:
                pixels, _ = pixel_instruments.placed_now(config, camera, repeat.instrument)
            job = Collection(
                "", repeat.kind, "", f"x.{repeat.format}", repeat.frames, 0, 0, 0, "", "", pixels
            )
            directory = Path(config.data_dir, repeat.directory)
            place = next(path for path in (directory, *directory.parents) if path.exists())
            places[place.stat().st_dev] = place
            turns = turns_in_a_day(repeat, camera, time.time())
            needed[place.stat().st_dev] += round(
                turns * bytes_needed(job, description, repeat.frames)
            )
    for disk, size in needed.items():
        free = shutil.disk_usage(places[disk]).free
        if size > free:
            yield f"{places[disk]} has {free / 1e9:.1f} GB free; a day needs {size / 1e9:.1f} GB"


def _startup_warnings(camera: CameraConfig, description: Description | None) -> Iterator[str]:
    """Yield what is wrong with the startup lines. Only some cameras are known without opening."""
    features = description.features if description else None
    if camera.driver in DRIVERS_WITHOUT_FEATURES:
        features = {}
    for where, line in camera.startup_lines():
        try:
            parsed = parse_command(f"camera {line}")
        except PixelyardError as error:
            yield f"{camera.name}: {where}: {error}"
            continue
        if features is None:
            continue
        if text := command_without_effect(parsed.command.name, parsed.arguments, features):
            yield f"{camera.name}: {where}: {text}"
        elif parsed.command.name == "setcamera" and parsed.arguments["feature"] not in features:
            yield f"{camera.name}: {where}: this camera has no {parsed.arguments['feature']}"


def _site_notes(config: Config) -> list[str]:
    """Return what was assumed in reading the site. A fault in it is reported by what uses it."""
    with suppress(OSError, PixelyardError):
        if config.site_file:
            return load_site(Path(config.site_file)).notes
    return []


def _planview_warnings(config: Config) -> Iterator[str]:
    if config.planview:
        try:
            PlanViewMaker(load_site(Path(config.site_file)), config.planview.grid).level_m(
                time.time()
            )
        except FormatError as error:
            yield f"no plan view could be made now: {error}"


def _check_calibrated_size(config: Config, camera: CameraConfig, found: Description) -> None:
    if config.planview and camera in config.planview_cameras:
        calibration = load_site(Path(config.site_file)).cameras[camera.number]
        calibration.check_frame(*found.full_size, "its sensor")


def _check_cameras(config: Config, source: ConfigSource) -> list[str]:
    """Load each camera's plug-ins, open any camera that needs no device, and return warnings."""
    warnings: list[str] = []
    for camera in config.camera:
        description = None
        try:
            make_camera = CAMERAS.load(camera.driver)
            for module in camera.modules:
                MODULES.load(module)
            if camera.driver in ("sim", "replay"):
                opened = make_camera(camera)
                try:
                    description = opened.open()
                    _check_calibrated_size(config, camera, description)
                finally:
                    opened.stop()
        except PixelyardError as error:
            where = source.where(source.path_of(camera))
            raise ConfigError(f"{where}: {camera.name}: {error}") from None
        table = source.path_of(camera)
        for key, problem in pixel_instruments.pixel_instrument_problems(
            config, camera, table, description
        ):
            raise source.error(key, problem)
        warnings += _startup_warnings(camera, description)
    return warnings


def _check_arrays(config: Config, source: ConfigSource) -> None:
    """Load each array's plug-ins, and check its maps if its size is known without a device."""
    for array in config.array:
        try:
            for telemetry in array.telemetry:
                if telemetry.plugin:
                    TELEMETRY.load(telemetry.plugin)
            controller = make_controller(array, config)
            if isinstance(controller, ArchonController):
                load_calibration(array, ArrayDescription(controller.archon.detector, 1))
            if isinstance(controller, SimulatedClockerController | MkirController):
                with closing(controller):
                    load_calibration(array, controller.open())
        except PixelyardError as error:
            where = source.where(source.path_of(array))
            raise ConfigError(f"{where}: {array.name}: {error}") from None


def run(options: argparse.Namespace) -> int:
    path = options.config
    configure_logging("info")
    config, source = load_config_to_run(path, options.node)
    config = config.local()
    if config.here and config.controller.key:
        secret_key(config.this_node)
    _check_arrays(config, source)
    warnings = _check_cameras(config, source)
    warnings += [*keys_without_effect(config), *bus_warnings(config), *_disk_warnings(config)]
    warnings += _planview_warnings(config)
    warnings += retention_warnings(config)
    warnings += pixel_instruments.pixel_instrument_warnings(config)
    warnings += [f"{mount} is not mounted" for mount in absent_mounts(config)]
    for camera in config.camera:
        for repeat in camera.collect:
            print(f"{camera.name}: {day_of(repeat, camera, time.time())}")
    for note in _site_notes(config):
        print(f"note: {note}")
    for warning in warnings:
        print(f"warning: {warning}")
    print(f"{path}: {', '.join(config.instruments())}; {len(warnings) or 'no'} warnings")
    return 0
