"""A station camera's size, format and rate: its line of `cameraData`, then its parameters."""

from dataclasses import dataclass, replace
from typing import Any

from pixelyard.protocol.camera.config import listed_model
from pixelyard.protocol.errors import ConfigError
from pixelyard.protocol.station import symbols
from pixelyard.protocol.station.camera_data import ModelLine, mode_keys, parse_camera_data
from pixelyard.protocol.station.parameters import Parameters, Station

HARDWARE_DRIVERS = ("iidc", "genicam")
_MODEL_OF_DRIVER = {"sim": "testpattern", "replay": "replay"}
_LEAST_SENSOR = (640, 480)


@dataclass(frozen=True)
class _Overrides:
    """What the parameters say, which beats `cameraData`. None where they are silent."""

    keys: dict[str, Any]
    left: int | None
    top: int | None
    width: int | None
    height: int | None

    @property
    def has_geometry(self) -> bool:
        return any((self.left, self.top, self.width, self.height))


def frame_keys(
    station: Station, parameters: Parameters, driver: str, default_fps: float | None
) -> dict[str, Any]:
    """Return the keys for a camera's size, format and rate.

    `default_fps` is the camera module's own rate, which beats that of `cameraData`.
    """
    lines = _camera_data(station, parameters)
    overrides = _overrides(parameters, default_fps)
    models = {name: _model_keys(line, overrides, driver) for name, line in lines.items()}
    model = parameters.get("cameramodel", str) or _MODEL_OF_DRIVER.get(driver)
    listed = listed_model(model or "", models)
    keys = models[listed] if listed else _unlisted_keys(overrides, driver)
    # A real camera tells its model only when it is opened.
    if driver not in HARDWARE_DRIVERS or {"width", "fps"} <= overrides.keys.keys():
        models = {}
    if overrides.has_geometry and not (models or listed or "window" in keys):
        station.warn("with no line in cameraData, a window needs both camerax and cameray; ignored")
    if driver == "iidc" and not (models or keys):  # no fixed mode has the default rate
        station.warn("cameraData has no line, so the camera gets a window of 640x480")
        keys = _model_keys(ModelLine({}, _LEAST_SENSOR), overrides, driver)
    return keys | {"model": model, "models": models}


def _camera_data(station: Station, parameters: Parameters) -> dict[str, ModelLine]:
    by_parameter = parameters.get("cameradatafile", str)
    named = station.data_file or by_parameter
    name = named or "cameraData"
    text = station.read(name)
    if text is None and named:
        raise ConfigError(f"{name}: no such camera data file")
    return parse_camera_data(text or "", name, station.warn)


def _overrides(parameters: Parameters, default_fps: float | None) -> _Overrides:
    keys: dict[str, Any] = parameters.get("cameramode", mode_keys) or {}
    fps = parameters.get("cameraframerate", _rate) or default_fps
    if fps:
        keys["fps"] = fps
    parameters.get("cameraformat", symbols.is_format_7)  # only checked: the mode implies it
    names = ("cameraleft", "cameratop", "camerax", "cameray")
    return _Overrides(keys, *map(parameters.whole, names))


def _rate(word: str) -> float:
    """Parse a frame rate: a symbol, its number (32 to 39), or else frames a second."""
    is_plain = word.replace(".", "", 1).isdecimal() and word not in map(str, range(32, 40))
    if is_plain:
        return symbols.number(word)
    return symbols.frame_rate(word)


def _unlisted_keys(overrides: _Overrides, driver: str) -> dict[str, Any]:
    """Return the keys for a model that has no line."""
    if "width" in overrides.keys or (overrides.width and overrides.height):
        return _model_keys(ModelLine({}, _LEAST_SENSOR), overrides, driver)
    return overrides.keys


def _model_keys(line: ModelLine, overrides: _Overrides, driver: str) -> dict[str, Any]:
    """Return the keys of one model's line, with the parameters laid over them.

    `width` and `height` are the sensor's. If nothing states its size, it just holds the window.
    """
    if "width" in overrides.keys:
        size = overrides.keys["width"], overrides.keys["height"]
        line = ModelLine(line.keys, size, is_fixed_mode=True)
    elif "format7" in overrides.keys:
        line = replace(line, is_fixed_mode=False)
    left = line.origin[0] if overrides.left is None else overrides.left
    top = line.origin[1] if overrides.top is None else overrides.top
    width = overrides.width or line.size[0]
    height = overrides.height or line.size[1]
    sensor = line.sensor or (max(left + width, line.size[0]), max(top + height, line.size[1]))
    keys = line.keys | overrides.keys | {"width": sensor[0], "height": sensor[1]}
    # With no window, GenICam takes the whole of the real sensor, and FireWire a fixed mode.
    is_scalable = driver == "genicam" or (driver == "iidc" and not line.is_fixed_mode)
    if is_scalable or overrides.has_geometry or (left, top, width, height) != (0, 0, *sensor):
        keys["window"] = [left, top, width, height]
    return keys
