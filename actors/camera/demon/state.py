"""Everything about a camera that users set, and that it gets back after a restart."""

from collections.abc import Mapping
from typing import Any

import msgspec

from pixelyard.actors.camera.demon.askers import AcceptedAdd
from pixelyard.drivers.cameras.interface import Setting
from pixelyard.imaging.camera.exposure import Metering
from pixelyard.protocol.camera.messages import CollectionKind
from pixelyard.protocol.wire.messages import Origin


class ChangedSettings(msgspec.Struct, omit_defaults=True):
    """What has been set other than by the configuration. This is what outlasts the tree."""

    device: str = ""  # the model and any serial number of the camera that they were made for
    number: int | None = None  # given by `masquerade`
    png: bool | None = None  # given by `writePNG`
    paused: dict[CollectionKind, bool] = {}  # by `pauseRaw` and the like, or released
    metering: dict[str, Any] = {}  # those fields of `Metering` that commands have set
    features: dict[str, Setting] = {}  # set by `setcamera`
    native_features: dict[str, str] = {}  # set by `feature`, in order of setting
    metered: dict[str, float] = {}  # the shutter and gain that auto-exposure has set since

    def __post_init__(self) -> None:
        if not self.metering.keys() <= set(Metering.__struct_fields__):
            raise ValueError("it has an unknown setting of auto-exposure")
        msgspec.convert(self.metering, Metering)

    @property
    def has_exposure_commands(self) -> bool:
        return bool(self.metering or self.features or self.native_features)

    @property
    def has_commands(self) -> bool:
        """Whether a command has set anything. Auto-exposure's steps do not count."""
        has_names = self.number is not None or self.png is not None
        return has_names or bool(self.paused) or self.has_exposure_commands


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
    name: str = ""  # the camera's, which is the gateway of its startup lines
    changed: ChangedSettings = msgspec.field(default_factory=ChangedSettings)

    def changes_by(self, origin: Origin) -> ChangedSettings:
        """Return where to note what a command sets. What a startup line sets is thrown away."""
        if origin.gateway == self.name:
            return ChangedSettings()
        return self.changed

    def apply_changes(self) -> None:
        """Put the changed settings over the others."""
        changed = self.changed
        if changed.number is not None:
            self.number = changed.number
        if changed.png is not None:
            self.png = changed.png
        for name, value in changed.metering.items():
            setattr(self.metering, name, value)
        self.features.update(changed.features | changed.metered)
        self.native_features.update(changed.native_features)
        paused = dict.fromkeys(self.suspended_kinds, True) | changed.paused
        self.suspended_kinds = [kind for kind, is_paused in paused.items() if is_paused]

    def forget_exposure(self) -> None:
        """Drop every setting that was made for one particular device."""
        changed = self.changed
        for table in (changed.metering, changed.features, changed.native_features, changed.metered):
            table.clear()
        self.features.clear()
        self.native_features.clear()
        for name, value in msgspec.structs.asdict(Metering()).items():
            setattr(self.metering, name, value)


def in_order_of_setting(features: Mapping[str, Setting]) -> list[tuple[str, Setting]]:
    """Return the features with the frame rate first, since it limits the shutter."""
    return sorted(features.items(), key=lambda item: item[0] != "framerate")
