"""A camera whose frames are an array's reads, so that they can feed stacks and image products."""

from pixelyard.drivers.cameras.interface import Capture, Setting, no_feature
from pixelyard.drivers.ipc.live import LiveReader
from pixelyard.imaging.array.readout import decoded, readout_map
from pixelyard.protocol.array.steps import SIDE
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.config import CameraConfig
from pixelyard.protocol.messages import Stamp


class ArrayCamera:
    """Reads come only when the array is exposing, so it counts as a triggered camera."""

    def __init__(self, config: CameraConfig, system: str) -> None:
        self._config = config
        self._reader = LiveReader(system, f"{config.source}.reads")

    def open(self) -> Description:
        c = self._config
        return Description(
            c.source, SIDE, SIDE, "mono16", interval_s=1 / c.fps, triggered=True, device_clock=True
        )

    def start(self) -> None:
        self._reader.skip()

    def get_frame(self, timeout_s: float) -> Capture | None:
        if (got := self._reader.follow(timeout_s)) is None:
            return None
        scan, info = got
        stamp = Stamp(info["sequence"], info["time_s"], info["shutter_s"])
        return Capture(stamp, decoded(scan, readout_map(bytes.fromhex(info["pattern"]))))

    def get_feature(self, name: str) -> float:
        raise no_feature(name)

    def set_feature(self, name: str, value: Setting) -> None:
        raise no_feature(name)

    def release_frame(self) -> None:
        pass

    resync = stop = release_frame
