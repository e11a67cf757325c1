"""Everything about a camera that users set, and that it gets back after a restart."""

from collections.abc import Mapping

import msgspec

from pixelyard.actors.camera.demon.askers import AcceptedAdd
from pixelyard.drivers.cameras.interface import Setting
from pixelyard.imaging.camera.exposure import Metering
from pixelyard.protocol.camera.messages import CollectionKind


class CameraState(msgspec.Struct):
    """A camera's settings, as they are kept for the next demon."""

    number: int  # the camera number that files record
    png: bool  # whether pictures are PNG, not JPEG
    metering: Metering = msgspec.field(default_factory=Metering)  # auto-exposure's settings
    features: dict[str, Setting] = {}  # set by `setcamera` or auto-exposure
    native_features: dict[str, str] = {}  # by the camera's own names, in order of setting
    sharing: bool = False  # whether `openSHM` is in force
    started_up: bool = False  # whether the startup files have been run
    suspended: list[str] = []  # the ids of paused collections
    suspended_kinds: list[CollectionKind] = []  # kinds whose new collections start paused
    accepted: dict[str, AcceptedAdd] = {}  # those that are owed a last reply, by id


def in_order_of_setting(features: Mapping[str, Setting]) -> list[tuple[str, Setting]]:
    """Return the features with the frame rate first, since it limits the shutter."""
    return sorted(features.items(), key=lambda item: item[0] != "framerate")
