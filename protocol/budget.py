"""Whether a configuration asks more of a bus or a disk than it has."""

from collections import defaultdict
from collections.abc import Iterator

from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.repeats import next_start
from pixelyard.protocol.config import BusConfig, CameraConfig, Config, RepeatConfig

# FireWire keeps 80% of its 400 Mbit/s for frames, and most cards have four receive contexts.
_BUSES = {"firewire": BusConfig(320, 4), "gige": BusConfig(900), "usb": BusConfig(3000)}
_DAY_S = 86400


def planned(camera: CameraConfig) -> tuple[Description, float]:
    """The frames and the rate that a camera is expected to give, as far as can be told unopened."""
    c = camera.for_model(camera.model or next(iter(camera.models), ""))
    _, _, width, height = c.window or (0, 0, c.width, c.height)
    return Description(
        c.model, width, height, "rgb8" if c.driver in ("v4l2", "rtsp") else c.format
    ), c.fps


def bus_warnings(config: Config) -> Iterator[str]:
    sharing: dict[tuple[str, str], list[CameraConfig]] = defaultdict(list)
    for camera in config.camera:
        if name := camera.bus or _kind(camera):
            sharing[camera.node, name].append(camera)
    for (_, name), cameras in sharing.items():
        bus = config.bus.get(name) or _BUSES.get(name) or _BUSES[_kind(cameras[0]) or "firewire"]
        mbit = sum(d.frame_bytes * fps for d, fps in map(planned, cameras)) * 8 / 1e6
        numbers = ", ".join(str(camera.number) for camera in cameras)
        if mbit > bus.mbit:
            yield f"bus {name}: cameras {numbers} need {mbit:.0f} Mbit/s, and it has {bus.mbit:g}"
        if bus.contexts and len(cameras) > bus.contexts:
            yield f"bus {name}: cameras {numbers} are more than its {bus.contexts} receive contexts"


def _kind(camera: CameraConfig) -> str:
    if camera.driver == "genicam" and camera.interface != "fake":
        return camera.interface or "gige"
    return "firewire" if camera.driver == "iidc" else ""


def turns_in_a_day(repeat: RepeatConfig, camera: CameraConfig, from_s: float) -> float:
    if not repeat.daylight:
        return max(_DAY_S / 60 / repeat.every_minutes, 1)
    stride_s = max(repeat.every_minutes * 60, 600)  # counting in strides keeps this quick
    starts = (
        next_start(repeat, camera, from_s + n * stride_s) for n in range(int(_DAY_S / stride_s))
    )
    lit = sum(s is not None and s <= from_s + (n + 1) * stride_s for n, s in enumerate(starts))
    return max(lit * stride_s / 60 / repeat.every_minutes, 1)
