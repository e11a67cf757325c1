"""Everything about a camera that users set, and that it gets back after a restart."""

import msgspec

from pixelyard.drivers.cameras.interface import Setting
from pixelyard.imaging.camera.exposure import Metering


class CameraState(msgspec.Struct):
    """`number` is the one that files record. `suspended` has the ids of paused collections."""

    number: int
    png: bool
    metering: Metering = msgspec.field(default_factory=Metering)
    features: dict[str, Setting] = {}
    sharing: bool = False
    started_up: bool = False
    suspended: list[str] = []
