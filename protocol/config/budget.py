"""Whether a configuration asks more of a bus, a disk or shared memory than it has."""

from collections import defaultdict
from collections.abc import Iterator

from pixelyard.protocol.array.detector import choose_detector
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.repeats import next_start
from pixelyard.protocol.config.system import (
    ArrayConfig,
    BusConfig,
    CameraConfig,
    Config,
    RepeatConfig,
)

# FireWire keeps 80% of its 400 Mbit/s for frames, and most cards have four receive contexts.
_BUSES = {"firewire": BusConfig(320, 4), "gige": BusConfig(900), "usb": BusConfig(3000)}
_DAY_S = 86400
_POOL_HOLDS_S = 2
_MAX_POOL_BYTES = 256 << 20
_USUAL_POOL_BYTES = 64 << 20
_FEWEST_SLOTS = 8
_USUAL_SLOTS = 32
_MOST_SLOTS = 4096
_LEAST_SCAN_SLOT_BYTES = 1 << 20  # a small detector's scans share slots, and so come in batches
_RESULT_BYTES_PER_PIXEL = 9  # one float64 image, or two float32 planes and their quality


def planned(camera: CameraConfig) -> tuple[Description, float]:
    """Return the frames and the rate that a camera should give, as far as can be told unopened."""
    camera = camera.for_model(camera.model or next(iter(camera.models), ""))
    _, _, width, height = camera.window or (0, 0, camera.width, camera.height)
    pixel_format = camera.format
    if camera.driver in ("v4l2", "rtsp"):
        pixel_format = "rgb8"
    return Description(camera.model, width, height, pixel_format), camera.fps


def camera_pool_slots(camera: CameraConfig, description: Description) -> int:
    """Return the configured slots, or enough for two seconds of frames, as memory allows."""
    usual = min(max(_USUAL_POOL_BYTES // description.frame_bytes, _USUAL_SLOTS // 2), _USUAL_SLOTS)
    wanted = max(round(_POOL_HOLDS_S / (description.interval_s or 1)), usual)
    affordable = max(_MAX_POOL_BYTES // description.frame_bytes, _FEWEST_SLOTS)
    return camera.pool_slots or min(wanted, affordable, _MOST_SLOTS)


def least_pool_bytes(entry: ArrayConfig | CameraConfig) -> int:
    """Return the shared memory that an instrument surely needs. 0 if only its device can say."""
    if isinstance(entry, CameraConfig) and entry.driver == "sim" and not entry.models:
        description = planned(entry)[0]
        return camera_pool_slots(entry, description) * description.frame_bytes
    if isinstance(entry, ArrayConfig) and entry.driver in ("sim", "mkir"):
        pools = array_pools(entry, choose_detector(entry.detector).pixels, sample_bytes=2)
        return sum(slots * slot_bytes for slots, slot_bytes in pools.values())
    return 0


def array_pools(array: ArrayConfig, pixels: int, sample_bytes: int) -> dict[str, tuple[int, int]]:
    """Return each pool's number of slots, and their size."""
    scan_bytes = max(pixels * sample_bytes, _LEAST_SCAN_SLOT_BYTES)
    result_bytes = pixels * _RESULT_BYTES_PER_PIXEL
    return {
        "reads": (array.pool_slots or _affordable_slots(scan_bytes, 8, 32), scan_bytes),
        "results": (_affordable_slots(result_bytes, 3, 6), result_bytes),
    }


def _affordable_slots(slot_bytes: int, least: int, most: int) -> int:
    return min(max(_MAX_POOL_BYTES // slot_bytes, least), most)


def bus_warnings(config: Config) -> Iterator[str]:
    """Yield a line for each bus with too little bandwidth or too few receive contexts."""
    sharing: dict[tuple[str, str], list[CameraConfig]] = defaultdict(list)
    for camera in config.camera:
        name = camera.bus or _bus_kind(camera)
        if name:
            sharing[camera.node, name].append(camera)
    for (_, name), cameras in sharing.items():
        bus = _bus_limits(config, name, cameras[0])
        mbit = sum(map(_bytes_per_s, cameras)) * 8 / 1e6
        numbers = ", ".join(str(camera.number) for camera in cameras)
        if mbit > bus.mbit:
            yield f"bus {name}: cameras {numbers} need {mbit:.0f} Mbit/s, and it has {bus.mbit:g}"
        if bus.contexts and len(cameras) > bus.contexts:
            yield f"bus {name}: cameras {numbers} are more than its {bus.contexts} receive contexts"


def _bytes_per_s(camera: CameraConfig) -> float:
    description, fps = planned(camera)
    return description.frame_bytes * fps


def _bus_limits(config: Config, name: str, camera: CameraConfig) -> BusConfig:
    if name in config.bus:
        return config.bus[name]
    if name in _BUSES:
        return _BUSES[name]
    return _BUSES[_bus_kind(camera) or "firewire"]


def _bus_kind(camera: CameraConfig) -> str:
    if camera.driver == "genicam" and camera.interface != "fake":
        return camera.interface or "gige"
    if camera.driver == "iidc":
        return "firewire"
    return ""


def turns_in_a_day(repeat: RepeatConfig, camera: CameraConfig, from_s: float) -> float:
    """Estimate how often a collection starts in the day after `from_s`: at least once."""
    if not repeat.daylight:
        return max(_DAY_S / 60 / repeat.every_minutes, 1)
    stride_s = max(repeat.every_minutes * 60, 600)  # counting in strides keeps this quick
    lit_strides = 0
    for stride in range(int(_DAY_S / stride_s)):
        start_s = next_start(repeat, camera, from_s + stride * stride_s)
        if start_s is not None and start_s <= from_s + (stride + 1) * stride_s:
            lit_strides += 1
    return max(lit_strides * stride_s / 60 / repeat.every_minutes, 1)
