"""The live stream of an array's raw scans, for a camera whose source is that array."""

from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.ipc.live import LiveReader, LiveWriter
from pixelyard.imaging.array.patterns import area_of
from pixelyard.imaging.array.readout import decoded, readout_map
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import Detector, ScanArea
from pixelyard.protocol.wire.messages import Stamp


class ReadFeedWriter:
    """The writer of an array's raw scans.

    The stream begins with an empty scan, so that a reader learns the detector at once.
    """

    def __init__(self, system: str, array: str, group: str, description: ArrayDescription) -> None:
        scan_bytes = description.detector.pixels * np.dtype(description.dtype).itemsize
        self._writer = LiveWriter(system, f"{array}.reads", scan_bytes, group, followed=True)
        self.publish(np.zeros(0, description.dtype), Stamp(0, 0.0), ScanArea(description.detector))

    def publish(self, scan: NDArray[Any], stamp: Stamp, area: ScanArea) -> None:
        if area.pattern:  # its boxes could outgrow the room for them
            area = ScanArea(area.detector, pattern=area.pattern)
        self._writer.publish(scan, msgspec.to_builtins({"stamp": stamp, "area": area}))

    def close(self) -> None:
        self._writer.close()


@dataclass(frozen=True)
class FedRead:
    """One scan, decoded into an image."""

    stamp: Stamp
    image: NDArray[Any]


class ReadFeedReader:
    """A reader that follows an array's raw scans."""

    def __init__(self, system: str, array: str) -> None:
        self._stream = (system, f"{array}.reads")
        self._reader = LiveReader(*self._stream)

    def detector(self, timeout_s: float) -> Detector | None:
        """Return the array's detector, or None if the array has not started in time."""
        got = LiveReader(*self._stream).follow(timeout_s)
        if got is None:
            return None
        return msgspec.convert(got[1]["area"], ScanArea).detector

    def skip(self) -> None:
        self._reader.skip()

    def next_read(self, timeout_s: float) -> FedRead | None:
        """Return the next scan, or None if none comes in time or it is the empty first one."""
        got = self._reader.follow(timeout_s)
        if got is None or not got[0].size:
            return None
        scan, info = got
        area = msgspec.convert(info["area"], ScanArea)
        if area.pattern:
            area = area_of(area.pattern, area.detector)
        image = decoded(scan, readout_map(area), area.detector.shape)
        return FedRead(msgspec.convert(info["stamp"], Stamp), image)
