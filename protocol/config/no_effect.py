"""Settings that are accepted, and can have no effect."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from msgspec import Struct, structs

from pixelyard.protocol.config.system import ArrayConfig, CameraConfig, Config

DRIVERS_WITHOUT_FEATURES = ("rtsp", "array")
_METERING_VERBS = (
    "autoShutter", "intLimit", "maxGain", "aeSpot", "autoList", "noAutoWhenCollecting",
    "noAutoOnStacks",
)  # fmt: skip
_TRIGGER_KEYS = "trigger trigger_source trigger_mode trigger_interval_s"
_DEVICE_KEYS = f"{_TRIGGER_KEYS} genicam interface address serial format7"
_SIMULATOR_KEYS = "seed feature_names time_lapse"
_PICTURE_KEYS = "window flip_x flip_y format"
# The keys that each of our drivers ignores. A plug-in may read any.
_IGNORED_BY_CAMERA = {
    "sim": "source genicam interface address",
    "replay": f"{_DEVICE_KEYS} {_SIMULATOR_KEYS} {_PICTURE_KEYS}",
    "genicam": f"{_SIMULATOR_KEYS} paced",
    "iidc": f"{_SIMULATOR_KEYS} paced genicam interface address",
    "v4l2": f"{_DEVICE_KEYS} {_SIMULATOR_KEYS} paced window flip_x flip_y",
    "rtsp": f"{_DEVICE_KEYS} {_SIMULATOR_KEYS} {_PICTURE_KEYS} paced width height bayer features",
    "array": f"{_DEVICE_KEYS} {_SIMULATOR_KEYS} {_PICTURE_KEYS} paced width height bayer features",
}
_IGNORED_BY_ARRAY = {
    "sim": "source clocker sl240 parameters",
    "replay": "clocker sl240 parameters scene seed defects",
    "archon": "clocker sl240 scene seed paced background_reset_ms reset_ns",
    "mkir": "source parameters scene seed defects",
    "camera": "clocker sl240 parameters scene seed defects",
}


def command_without_effect(
    verb: str, arguments: Mapping[str, Any], features: Collection[str]
) -> str:
    """Say why a command does nothing on a camera that has these features; or else be empty."""
    lacking = [name for name in ("shutter", "gain") if name not in features]
    turns_off = arguments.get("high") == 0
    if verb not in _METERING_VERBS or not lacking or turns_off:
        return ""
    return f"{verb} has no effect: this camera has no {' or '.join(lacking)} that can be set"


def keys_without_effect(config: Config) -> Iterator[str]:
    """Yield a warning for each key that is set, and that nothing will read."""
    for camera in config.camera:
        yield from _ignored_by_driver(camera, _IGNORED_BY_CAMERA)
        for repeat in camera.collect:
            table = f"{camera.name}: collect"
            if repeat.kind != "stack":
                yield from _set_in_vain(table, repeat, "format debayer", f"on {repeat.kind}")
            if not repeat.daylight:
                yield from _set_in_vain(table, repeat, "min_sun_degrees", "without daylight")
    for array in config.array:
        yield from _ignored_by_driver(array, _IGNORED_BY_ARRAY)
        if not array.reference:
            key = "reference_smoothing_rows"
            yield from _set_in_vain(array.name, array, key, "without reference")


def _ignored_by_driver(entry: CameraConfig | ArrayConfig, keys: dict[str, str]) -> Iterator[str]:
    when = f"with driver {entry.driver}"
    return _set_in_vain(entry.name, entry, keys.get(entry.driver, ""), when)


def _set_in_vain(name: str, table: Struct, keys: str, when: str) -> Iterator[str]:
    for field in structs.fields(table):
        if field.name in keys.split() and getattr(table, field.name) not in (field.default, {}):
            yield f"{name}: {field.name} has no effect {when}"
