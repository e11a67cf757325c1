"""A station's `cameraData`: the picture and the rate of each model of camera."""

from dataclasses import dataclass
from typing import Any

from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.station import symbols
from pixelyard.protocol.station.files import Warn, located
from pixelyard.protocol.text import content_lines

Pair = tuple[int, int]
_UNSTATED = (0, 0)


@dataclass(frozen=True)
class ModelLine:
    """One line. `keys` are configuration keys, and `sensor` is None unless it is credible."""

    keys: dict[str, Any]
    size: Pair
    origin: Pair = (0, 0)
    sensor: Pair | None = None
    is_fixed_mode: bool = False


def parse_camera_data(text: str, source: str, warn: Warn) -> dict[str, ModelLine]:
    """Parse the lines, by model in lower case. One that an earlier line hides is left out."""
    models: dict[str, ModelLine] = {}
    joined, first = "", 0
    for number, line in content_lines(text):
        joined += line
        first = first or number
        if line.endswith(":") and joined.count(":") < 9:  # wrapped, as the manual prints it
            continue
        model, *fields = (field.strip() for field in joined.rstrip(":").split(":"))
        where = f"{source}:{first}"
        joined, first = "", 0
        try:
            with located(where):
                if not model:
                    raise FormatError("it names no model")
                found = _model_line(fields, where, warn)
        except FormatError as error:
            warn(f"{error}; ignored")
            continue
        if not model.lower().startswith(tuple(models)):
            models[model.lower()] = found
    if joined:
        warn(f"{source}:{first}: the line is unfinished; ignored")
    return models


def mode_keys(word: str) -> dict[str, Any]:
    """Return a video mode, as configuration keys."""
    mode = symbols.video_mode(word)
    if isinstance(mode, int):
        return {"format7": mode}
    return dict(zip(("width", "height", "format"), mode, strict=True))


def _model_line(fields: list[str], where: str, warn: Warn) -> ModelLine:
    if len(fields) not in (8, 9):
        raise FormatError(f"{len(fields) + 1} fields, where a camera has 9 or 10")
    width, height, left, top, *full = (int(symbols.number(field)) for field in fields[-6:])
    keys = _rate_and_format(fields[:-6])
    if "width" in keys:
        size = keys.pop("width"), keys.pop("height")
        return ModelLine(keys, size, is_fixed_mode=True)
    size, origin, stated = (width, height), (left, top), (full[0], full[1])
    sensor = None
    if width <= stated[0] and height <= stated[1]:
        sensor = stated
    elif stated != _UNSTATED:
        warn(f"{where}: a full size of {stated[0]}x{stated[1]} cannot be true; ignored")
    if origin != (0, 0) and (origin == stated or not _is_credible(origin, size, sensor)):
        warn(f"{where}: an origin of {left},{top} cannot be true; ignored")
        origin = (0, 0)
    return ModelLine(keys, size, origin, sensor)


def _rate_and_format(fields: list[str]) -> dict[str, Any]:
    if len(fields) == 3:  # the manual's form
        symbols.is_format_7(fields[0])
        return mode_keys(fields[1]) | {"fps": symbols.frame_rate(fields[2])}
    keys: dict[str, Any] = {"fps": symbols.frame_rate(fields[0])}
    coding = symbols.coding(fields[1])
    if coding:
        keys["format"] = coding
    return keys


def _is_credible(origin: Pair, size: Pair, sensor: Pair | None) -> bool:
    """Whether a window could have that origin.

    With no sensor to go by, an origin as large as the picture is an old line's second size.
    """
    if sensor is None:
        return all(0 <= start < side for start, side in zip(origin, size, strict=True))
    return all(0 <= origin[axis] <= sensor[axis] - size[axis] for axis in (0, 1))
