"""The simulator in a real camera's place: what that camera would get, or refuse."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from msgspec.structs import replace

from pixelyard.protocol.camera.config import CameraConfig
from pixelyard.protocol.commands.grammar import unknown
from pixelyard.protocol.commands.table import parse_command
from pixelyard.protocol.errors import CommandError, ConfigError
from pixelyard.protocol.station.files import Warn


@dataclass(frozen=True)
class DriverRules:
    """What a driver can tell without a camera. No `feature_names` means that it cannot say."""

    check_config: Callable[[CameraConfig], object] = lambda config: None
    feature_names: Collection[str] = ()
    needs_listed_model: bool = False

    def lacks(self, feature: str) -> bool:
        return bool(self.feature_names) and feature not in self.feature_names


def stand_in(camera: CameraConfig, rules: DriverRules, warn: Warn) -> tuple[CameraConfig, str]:
    """Return the simulator's configuration, and lines that say what the real camera would get.

    What would stop the real driver is a ConfigError. What it would pass over gets a warning.
    """
    real = _choose_model(camera, rules, warn)
    for name in filter(rules.lacks, real.features):
        warn(f"the {real.driver} driver has no feature {name}, and would refuse it")
    rate_lines, fps = _follow_startup(real, rules, warn)
    simulated = replace(
        real,
        driver="sim",
        source="",
        models={},
        trigger=False,
        bayer=real.bayer or ("gbrg" if real.flip_y else "rggb"),
        features={name: value for name, value in real.features.items() if not rules.lacks(name)},
        feature_names=tuple(rules.feature_names),
    )
    if real.software_trigger_s:  # the trigger sets the pace, whatever rate the camera is given
        startup = [line for at, line in enumerate(real.startup) if at not in rate_lines]
        simulated = replace(simulated, fps=1 / real.software_trigger_s, startup=tuple(startup))
    return simulated, _summary(real, fps)


def _choose_model(camera: CameraConfig, rules: DriverRules, warn: Warn) -> CameraConfig:
    """Apply the given model, or else the first in cameraData that the driver would take."""
    if camera.model or not camera.models:
        return _checked(camera, camera.model, rules)
    errors = []
    for model in camera.models:
        try:
            real = _checked(camera, model, rules)
        except ConfigError as error:
            errors.append(f"model {model}: {error}")
            continue
        for text in errors:
            warn(text)
        if len(camera.models) > 1:
            warn(f"taking the camera for a {model}; --model chooses another line of cameraData")
        return real
    raise ConfigError(errors[0])


def _checked(camera: CameraConfig, model: str, rules: DriverRules) -> CameraConfig:
    try:
        real = replace(camera.for_model(model, rules.needs_listed_model), model=model, models={})
    except ValueError as error:
        raise ConfigError(str(error)) from None
    left, top, width, height = real.window or (0, 0, real.width, real.height)
    if left + width > real.width or top + height > real.height:
        raise ConfigError(
            f"a window of {width}x{height} at {left},{top} leaves "
            f"the sensor of {real.width}x{real.height}"
        )
    rules.check_config(real)
    return real


def _follow_startup(real: CameraConfig, rules: DriverRules, warn: Warn) -> tuple[set[int], float]:
    """Return which of the startup commands set the rate, and the rate after them."""
    rate_lines, fps = set(), real.fps
    for at, (where, line) in enumerate(real.startup_lines()):
        try:
            parsed = parse_command(f"camera {line}")
            if parsed.command.name != "setcamera":
                continue
            arguments = parsed.arguments
            if rules.lacks(arguments["feature"]):
                raise unknown("feature", arguments["feature"], rules.feature_names)
            if arguments["feature"] == "framerate":
                rate_lines.add(at)
                fps = _rate_after(fps, arguments["action"], arguments["value"])
        except CommandError as error:
            warn(f"{where}: would be refused: {error}")
    return rate_lines, fps


def _rate_after(fps: float, action: str, value: float | None) -> float:
    if action in ("cam_auto", "cam_off"):
        return fps
    if value is None:
        raise CommandError("missing value from setcamera command")
    fps = {"cam_set": value, "cam_scale": fps * value, "cam_add": fps + value}[action]
    if fps <= 0:
        raise CommandError(f"no camera runs at {fps:g} Hz")
    return fps


def _summary(real: CameraConfig, fps: float) -> str:
    rate = f"{fps:g} Hz"
    if fps != real.fps:
        rate += f", set by a startup file; it opens at {real.fps:g} Hz"
    if real.software_trigger_s:
        rate = f"{1 / real.software_trigger_s:g} Hz, set by the trigger"
    lines = {
        "rate": rate,
        "window": _window_text(real),
        "trigger": _trigger_text(real),
        "format": f"{real.format}, Bayer order {real.bayer.upper() or 'as the camera reports'}",
        "features": ", ".join(f"{name} {value:g}" for name, value in real.features.items()),
    }
    head = f"camera {real.number} ({real.driver}, model {real.model or 'unknown'}) would get:"
    return "\n".join([head, *(f"  {name}: {text}" for name, text in lines.items() if text)])


def _window_text(real: CameraConfig) -> str:
    text = f"{real.width}x{real.height}"
    if real.window:
        left, top, width, height = real.window
        text = f"{width}x{height} at {left},{top}"
        if real.driver == "iidc":
            text += f", format 7 mode {real.format7}"
    elif real.driver == "genicam":
        text = f"the whole sensor, simulated as {text}"
    if real.flip_y:
        text += ", flipped top to bottom"
    return text


def _trigger_text(real: CameraConfig) -> str:
    if not real.trigger:
        return "off"
    if real.software_trigger_s:
        return f"software, every {real.software_trigger_s:g} s, mode {real.trigger_mode}"
    return f"{real.trigger_source}, mode {real.trigger_mode}; the simulator waits for no pulse"
