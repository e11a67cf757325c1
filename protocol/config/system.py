"""The configuration, as typed values. docs/reference/configuration.md describes every key."""

import ipaddress
import re
from typing import Annotated, Literal

from msgspec import Meta, structs

from pixelyard.protocol.archive.config import HookConfig, RetentionConfig, UploadConfig
from pixelyard.protocol.array.config import ArrayConfig, Dac, Defects
from pixelyard.protocol.camera.config import CameraConfig, ModelConfig, RepeatConfig, StartupLine
from pixelyard.protocol.config.alerts import AlertsConfig
from pixelyard.protocol.config.value_types import (
    MAX_LINEARITY_TERMS,
    NODE_NAME,
    FileName,
    Format7,
    Label,
    Level,
    Number,
    Offset,
    PixelFormat,
    Polynomial,
    Port,
    Positive,
    Rate,
    ReferenceStep,
    Seed,
    Side,
    Table,
    Text,
    Trace,
    Volts,
    Window,
)
from pixelyard.protocol.geometry.planview import PLANVIEW, PlanViewConfig
from pixelyard.protocol.geometry.selfcheck import REVIEW, SelfCheckConfig

__all__ = [
    "MAX_LINEARITY_TERMS", "NODE_NAME", "ArrayConfig", "BusConfig", "CameraConfig", "Config",
    "ControlConfig", "Dac", "Defects", "Ds9Config", "EpicsConfig", "FileName", "Format7", "Label",
    "Level", "MacroLimits", "ModelConfig", "NodeConfig", "Number", "Offset", "PixelFormat",
    "Polynomial", "Port", "Positive", "Rate", "ReferenceStep", "RepeatConfig", "Seed", "Side",
    "StartupLine", "Table", "Text", "Trace", "Volts", "WebConfig", "Window",
]  # fmt: skip


class ControlConfig(Table, frozen=True):
    """The TCP command port, and the directories and hosts that its clients may name."""

    port: Port
    host: Text = "127.0.0.1"
    token: Text = ""
    directories: tuple[Text, ...] = ()
    hosts: tuple[Text, ...] = ("127.0.0.1", "::1", "localhost")


class WebConfig(Table, frozen=True):
    """Where the web console listens."""

    port: Port
    host: Text = "127.0.0.1"
    token: Annotated[str, Meta(max_length=1024, pattern=r"\A[!-~]*\Z")] = ""

    @property
    def url(self) -> str:
        if ":" in self.host:  # IPv6
            return f"http://[{self.host}]:{self.port}/"
        return f"http://{self.host}:{self.port}/"


class EpicsConfig(Table, frozen=True):
    """The Channel Access server. `allow` lists networks."""

    prefix: Annotated[str, Meta(max_length=40, pattern=r"\A[\w:{}<>;+-]*\Z")] = "pixelyard:"
    port: Port = 5064
    host: Label = "127.0.0.1"
    allow: tuple[Label, ...] = ()
    beacons: Annotated[tuple[Label, ...], Meta(min_length=1)] = ("127.0.0.1",)

    def __post_init__(self) -> None:
        for network in (self.host, *self.allow):
            ipaddress.IPv4Network(network, strict=False)


class Ds9Config(Table, frozen=True):
    """The DS9 window that shows live images, by its XPA name."""

    target: Annotated[str, Meta(max_length=200, pattern=r"\A[\w/][\w/:.-]*\Z")] = "ds9"
    method: Literal["local", "localhost", "inet"] = "local"


class BusConfig(Table, frozen=True):
    """What the cameras on one bus can share: Mbit/s, and receive contexts."""

    mbit: Annotated[float, Meta(gt=0, le=1e6)]
    contexts: Annotated[int, Meta(ge=1, le=255)] | None = None


class NodeConfig(Table, frozen=True):
    """One `[[node]]`. The one with an `address` is the controller."""

    name: Annotated[str, Meta(pattern=NODE_NAME)]
    address: Annotated[
        str, Meta(pattern=r"\A(|[\w.-]+:[0-9]{1,5}|\[[0-9a-fA-F:]+\]:[0-9]{1,5})\Z")
    ] = ""
    key: Annotated[str, Meta(pattern=r"\A([0-9a-fA-F]{64})?\Z")] = ""
    key_file: Text = ""
    data_dir: Text = ""
    preview_s: Annotated[float, Meta(ge=0, le=86400)] = 2.0


class MacroLimits(Table, frozen=True):
    """How long a macro may compute, and how long it may run in all."""

    compute_s: Annotated[float, Meta(gt=0, le=1e6)] = 10.0
    total_s: Annotated[float, Meta(gt=0, le=1e7)] = 86_400.0


class Config(Table, frozen=True):
    """A whole configuration. `config_text` checks that its tables agree with each other."""

    version: Literal[1] = 1
    name: Text = ""
    data_dir: Text = "data"
    site_file: Text = ""
    state_dir: Text = ""
    require_mounts: Annotated[tuple[FileName, ...], Meta(max_length=64)] = ()
    write_timeout_s: Annotated[float, Meta(ge=1, le=3600)] = 15.0
    group: Text = ""
    min_free_mb: Annotated[float, Meta(ge=0, le=1e9)] = 1000.0
    engineering: bool = False
    fault_injection: bool = False
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_dir: Text = ""
    control: ControlConfig | None = None
    web: WebConfig | None = None
    epics: EpicsConfig | None = None
    ds9: Ds9Config | None = None
    macros: MacroLimits = MacroLimits()
    bus: dict[str, BusConfig] = {}
    array: tuple[ArrayConfig, ...] = ()
    camera: tuple[CameraConfig, ...] = ()

    node: Annotated[tuple[NodeConfig, ...], Meta(max_length=512)] = ()
    here: str = ""  # the node that is being run; only the command line may set it
    read_from: tuple[str, ...] = ()  # the files that it came from; only the loader may set it
    planview: PlanViewConfig | None = None
    selfcheck: SelfCheckConfig | None = None
    alerts: AlertsConfig | None = None
    upload: Annotated[tuple[UploadConfig, ...], Meta(max_length=16)] = ()
    hook: HookConfig | None = None
    retention: RetentionConfig | None = None

    @property
    def controller(self) -> NodeConfig:
        return next(node for node in self.node if node.address)

    @property
    def this_node(self) -> NodeConfig:
        return next(node for node in self.node if node.name == self.here)

    @property
    def is_controller(self) -> bool:
        return not self.here or self.here == self.controller.name

    def on(self, node: str) -> "Config":
        """Return a copy with only the instruments of that node. With no node, it has them all."""

        def runs(entry: ArrayConfig | CameraConfig | PlanViewConfig) -> bool:
            return not node or (entry.node or self.controller.name) == node

        arrays = tuple(array for array in self.array if runs(array))
        cameras = tuple(camera for camera in self.camera if runs(camera))
        planview = self.planview if self.planview and runs(self.planview) else None
        return structs.replace(self, array=arrays, camera=cameras, planview=planview)

    def local(self) -> "Config":
        """Return a copy with only the instruments of the node that is being run."""
        return self.on(self.here)

    @property
    def has_viewers(self) -> bool:
        """Whether a viewer is configured.

        If so, every camera shares its frames and every exposure also goes to QL.
        """
        return any((self.web, self.epics, self.ds9))

    def instruments(self) -> dict[str, ArrayConfig | CameraConfig]:
        entries: list[ArrayConfig | CameraConfig] = [*self.array, *self.camera]
        return {entry.name: entry for entry in entries}

    @property
    def planview_cameras(self) -> list[CameraConfig]:
        """The cameras whose images make the plan view.

        Ask a `local` configuration: a plan view takes only the cameras of its own node.
        """
        listed = self.planview and self.planview.cameras
        return [camera for camera in self.camera if not listed or camera.number in listed]

    def job_owners(self) -> list[str]:
        """Return every name that a job may have as its `instrument`."""
        others = {PLANVIEW: bool(self.planview), REVIEW: self.has_review}
        return [*self.instruments(), *(name for name, is_on in others.items() if is_on)]

    @property
    def has_review(self) -> bool:
        """Whether any camera is to be checked, or to have its stacks exported."""
        exports = (repeat.cbathy for camera in self.camera for repeat in camera.collect)
        return bool(self.selfcheck and self.camera) or any(exports)

    def uploads_of(self, kind: str) -> list[UploadConfig]:
        """Return the uploads that take that kind of job."""
        return [upload for upload in self.upload if kind in upload.kinds]

    def modules(self) -> dict[str, tuple[CameraConfig, str]]:
        """Return each processing module by its actor's name, such as `camera1.focus`."""
        found: dict[str, tuple[CameraConfig, str]] = {}
        for camera in self.camera:
            for at, module in enumerate(camera.modules, 1):
                stem = module.rpartition("/")[2].removesuffix(".py")
                stem = re.sub(r"\W", "_", stem)[:40]
                name = f"{camera.name}.{stem}"
                if name in found:
                    name += str(at)
                found[name] = camera, module
        return found

    def source_of(self, entry: ArrayConfig | CameraConfig) -> str:
        """Return the instrument that feeds this one, if any does."""
        if entry.driver in ("array", "camera") and isinstance(entry.source, str):
            return entry.source.lower()
        return ""

    def is_followed(self, name: str) -> bool:
        """Whether a module or another instrument wants every frame of this one."""
        fed = any(self.source_of(entry) == name for entry in self.instruments().values())
        return fed or any(camera.name == name for camera, _ in self.modules().values())

    def is_simulated(self, entry: ArrayConfig | CameraConfig) -> bool:
        """Whether its frames are made up or replayed, here or in the instrument that feeds it."""
        return self.instruments().get(self.source_of(entry), entry).driver in ("sim", "replay")
