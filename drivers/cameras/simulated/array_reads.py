"""A camera whose frames are an array's reads, so that they can feed stacks and image products."""

import numpy as np

from pixelyard.drivers.array.read_feed import ReadFeedReader
from pixelyard.drivers.cameras.interface import Capture, Setting, no_feature
from pixelyard.protocol.array.detector import FULL_SCALE_ADU
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.errors import DeviceError
from pixelyard.protocol.wire.messages import Stamp

_ARRAY_START_S = 20.0


class ArrayCamera:
    """A camera whose frames are an array's raw reads.

    Reads come only when the array is exposing, so it counts as a triggered camera. Signed or
    floating ones are rounded and clipped to 16 bits.
    """

    def __init__(self, config: CameraConfig, system: str) -> None:
        self._config = config
        self._feed = ReadFeedReader(system, config.source)
        self._shape = (0, 0)

    def open(self) -> Description:
        array = self._config.source
        detector = self._feed.detector(_ARRAY_START_S)
        if detector is None:
            raise DeviceError(f"{array} has not started")
        self._shape = detector.shape
        self._feed.skip()  # not at `start`: a collection may be accepted, and reads come, before it
        return Description(
            array,
            detector.width,
            detector.height,
            "mono16",
            interval_s=1 / self._config.fps,
            triggered=True,
            device_clock=True,
        )

    def get_frame(self, timeout_s: float) -> Capture | None:
        read = self._feed.next_read(timeout_s)
        if read is None:
            return None
        if read.image.shape != self._shape:
            raise DeviceError("the array's size has changed")
        image = read.image
        if image.dtype != np.uint16:
            image = np.rint(np.nan_to_num(image)).clip(0, FULL_SCALE_ADU).astype(np.uint16)
        return Capture(Stamp(read.stamp.sequence, read.stamp.time_s, read.stamp.exposure_s), image)

    def get_feature(self, name: str) -> float:
        raise no_feature(name)

    def set_feature(self, name: str, value: Setting) -> None:
        raise no_feature(name)

    def release_frame(self) -> None:
        pass

    start = resync = stop = release_frame
