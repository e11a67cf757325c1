"""Everything about a camera that users set, and that it gets back after a restart."""

from collections.abc import Mapping

import msgspec

from pixelyard.drivers.cameras.interface import Setting
from pixelyard.imaging.camera.exposure import Metering
from pixelyard.protocol.camera.messages import CollectionKind


class CameraState(msgspec.Struct):
    """`number` is the one that files record. `suspended` has the ids of paused collections."""

    number: int
    png: bool
    metering: Metering = msgspec.field(default_factory=Metering)
    features: dict[str, Setting] = {}
    native_features: dict[str, str] = {}
    sharing: bool = False
    started_up: bool = False
    suspended: list[str] = []
    suspended_kinds: list[CollectionKind] = []


def in_order_of_setting(features: Mapping[str, Setting]) -> list[tuple[str, Setting]]:
    """The rate comes first, since it limits the shutter."""
    return sorted(features.items(), key=lambda item: item[0] != "framerate")
