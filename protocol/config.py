"""The configuration, as typed values. docs/configuration.md describes every key."""

import ipaddress
import re
from typing import Annotated, Literal, get_args

from msgspec import Meta, Struct, structs

from pixelyard.protocol.array.detector import DetectorConfig, DetectorName
from pixelyard.protocol.errors import ConfigError

Port = Annotated[int, Meta(ge=1, le=65535)]
Number = Annotated[int, Meta(ge=1, le=255)]
Seed = Annotated[int, Meta(ge=0, le=2**32 - 1)]
Side = Annotated[int, Meta(ge=16, le=16384)]
Offset = Annotated[int, Meta(ge=0, le=16384)]
Volts = Annotated[float, Meta(ge=-1000, le=1000)]
Rate = Annotated[float, Meta(ge=0.001, le=100_000)]
Format7 = Annotated[int, Meta(ge=0, le=7)]
Window = tuple[Offset, Offset, Side, Side]
Text = Annotated[str, Meta(max_length=1024, pattern=r"\A[^\x00]*\Z")]
Label = Annotated[str, Meta(max_length=64, pattern=r"\A[^\x00-\x1f]*\Z")]
PixelFormat = Literal["mono8", "mono16", "rgb8", "rgb16", "yuv422", "yuv444"]
Trace = Literal[
    "auto", "camera", "commands", "features", "frames", "memory", "times",
    "commandline", "debug", "files", "lookups", "mapping", "parameters",
]  # fmt: skip
MAX_LINEARITY_TERMS = 12
Positive = Annotated[float, Meta(gt=0, le=1e6)]
Level = Annotated[float, Meta(ge=-1e12, le=1e12)]
FileName = Annotated[str, Meta(min_length=1, max_length=1024, pattern=r"\A[^\x00]*\Z")]
Polynomial = Annotated[tuple[Level, ...], Meta(min_length=2, max_length=MAX_LINEARITY_TERMS)]
ReferenceStep = Literal["outputs", "odd_even", "rows"]

NODE_NAME = r"\A[A-Za-z0-9_-]{1,24}\Z"
_SOURCED = ("replay", "v4l2", "rtsp", "array")
_USUAL_READ_MS = 100.0
_MAP_KEYS = (
    "gain_e_per_adu", "read_noise_e", "saturation_adu", "bias_adu", "linearity", "bad_pixels",
)  # fmt: skip
_ARRAY_DRIVER_KEYS = {"mkir": ("clocker", "sl240"), "replay": ("source",), "camera": ("source",)}


class Table(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Dac(Table, frozen=True):
    min: Volts
    max: Volts
    engineering: bool = False

    def __post_init__(self) -> None:
        if self.min > self.max:
            raise ValueError("min is above max")


class Defects(Table, frozen=True):
    """The simulator's optional faults, each of which a correction removes."""

    drift_adu: Annotated[float, Meta(ge=0, le=1e4)] = 0.0
    nonlinearity_per_adu: Annotated[float, Meta(ge=0, le=1e-3)] = 0.0
    first_read_adu: Annotated[float, Meta(ge=-1e4, le=1e4)] = 0.0


class ArrayConfig(Table, frozen=True):
    """A figure that is None is the detector's own. One that is text names a FITS map."""

    number: Number
    driver: FileName
    source: Text | Annotated[tuple[FileName, ...], Meta(max_length=100_000)] = ""
    node: Label = ""
    clocker: Text = ""
    sl240: Text = ""
    parameters: dict[str, Text | int | float | bool] = {}
    detector: DetectorName | DetectorConfig | None = None
    paced: bool = True
    read_ms: Annotated[float, Meta(ge=1, le=60_000)] | None = None
    timeout_s: Annotated[float, Meta(ge=0.1, le=3600)] = 5.0
    pool_slots: Annotated[int, Meta(ge=2, le=4096)] | None = None
    background_reset_ms: Annotated[int, Meta(ge=1, le=2_000_000)] = 1000
    reset_ns: Annotated[int, Meta(ge=25, le=100_000_000)] = 10_000
    gain_e_per_adu: Positive | FileName | None = None
    read_noise_e: Positive | FileName | None = None
    saturation_adu: Level | FileName | None = None
    bias_adu: Level | FileName | None = None
    reference: bool | tuple[ReferenceStep, ...] = False
    reference_smoothing_rows: Annotated[int, Meta(ge=1, le=255)] = 1
    linearity: Polynomial | Text = ""
    bad_pixels: Text = ""
    scene: Literal["stars", "dark", "flat"] = "stars"
    seed: Seed = 1
    defects: Defects = Defects()
    dac: dict[str, Dac] = {}
    header: dict[str, Text | int | float] = {}

    def __post_init__(self) -> None:
        for key in _ARRAY_DRIVER_KEYS.get(self.driver, ()):
            if not getattr(self, key):
                raise ValueError(f"driver {self.driver} needs the key {key}")
        if self.driver != "replay" and not isinstance(self.source, str):
            raise ValueError("only driver replay takes a list as its source")
        if self.driver != "sim" and self.defects != Defects():
            raise ValueError("only driver sim has defects")
        if self.reference_smoothing_rows % 2 == 0:
            raise ValueError("reference_smoothing_rows must be odd")

    @property
    def name(self) -> str:
        return f"array{self.number}"

    @property
    def is_camera(self) -> bool:
        return self.driver == "camera"

    @property
    def full_read_us(self) -> int:
        return round((self.read_ms or _USUAL_READ_MS) * 1e3)

    @property
    def read_timeout_s(self) -> float:
        return self.timeout_s + self.full_read_us / 1e6

    @property
    def sources(self) -> tuple[str, ...]:
        return (self.source,) if isinstance(self.source, str) else self.source

    @property
    def source_name(self) -> str:
        """The source of any driver but replay, which alone may have several."""
        return self.sources[0]

    @property
    def has_corrections(self) -> bool:
        given = self.reference_steps or self.linearity or self.bad_pixels
        return bool(given) or self.bias_adu is not None

    @property
    def map_files(self) -> dict[str, str]:
        """The FITS files that the calibration names, by key."""
        given = {key: getattr(self, key) for key in _MAP_KEYS}
        return {key: name for key, name in given.items() if name and isinstance(name, str)}

    @property
    def reference_steps(self) -> tuple[ReferenceStep, ...]:
        every_step: tuple[ReferenceStep, ...] = get_args(ReferenceStep)
        if isinstance(self.reference, bool):
            return every_step if self.reference else ()
        return tuple(step for step in every_step if step in self.reference)


class RepeatConfig(Table, frozen=True):
    kind: Literal["raw", "stack", "products"]
    frames: Annotated[int, Meta(ge=1, le=2**31 - 1)]
    every_minutes: Annotated[float, Meta(ge=1 / 60, le=1e6)]
    offset_minutes: Annotated[float, Meta(ge=0, le=1e6)] = 0.0
    skip: Annotated[int, Meta(ge=0, le=1_000_000)] = 0
    daylight: bool = False
    min_sun_degrees: Annotated[float, Meta(ge=-90, le=90)] = 0.0
    directory: Text = "."
    pixels: Text = ""
    format: Literal["ras", "nc"] = "ras"
    debayer: bool = False

    def __post_init__(self) -> None:
        if bool(self.pixels) != (self.kind == "stack"):
            raise ValueError("a stack, and only a stack, needs the key pixels")


class StartupLine(Table, frozen=True):
    where: str
    command: str


class ModelConfig(Table, frozen=True):
    """Keys that apply once a camera has said which model it is."""

    width: Side | None = None
    height: Side | None = None
    format: PixelFormat | None = None
    fps: Rate | None = None
    window: Window | None = None
    format7: Format7 | None = None


class CameraConfig(Table, frozen=True):
    number: Number
    driver: Text = ""
    source: Text = ""
    fps: Rate = 2.0
    node: Label = ""
    legacy_ipc: bool = False
    live: bool = False
    site: Label = "pixelyard"
    version: Label = "pixelyard"
    png: bool = False
    long_names: bool = False
    log_file: Text = ""
    parameters: tuple[Text, ...] = ()
    startup: tuple[Text | StartupLine, ...] = ()
    trace: tuple[Trace, ...] = ()
    features: dict[str, float] = {}
    model: Label = ""
    serial: Label = ""
    width: Side = 640
    height: Side = 480
    window: Window | None = None
    format7: Format7 = 0
    format: PixelFormat = "mono8"
    bayer: Literal["", "rggb", "bggr", "grbg", "gbrg", "none"] = ""
    trigger: bool = False
    trigger_source: Label = "Line0"
    trigger_mode: Literal[0, 1, 2, 3, 4, 5, 14, 15] = 0
    interface: Literal["", "gige", "usb", "fake"] = ""
    address: Label = ""
    bus: Label = ""
    models: dict[str, ModelConfig] = {}
    modules: Annotated[tuple[Text, ...], Meta(max_length=16)] = ()
    module_parameters: dict[str, Text | int | float] = {}
    paced: bool = True
    seed: Seed = 1
    time_lapse: Annotated[float, Meta(ge=0, le=1e4)] = 1.0
    pool_slots: Annotated[int, Meta(ge=4, le=4096)] | None = None
    checkpoint_s: Annotated[float, Meta(ge=1, le=86400)] = 30.0
    latitude: Annotated[float, Meta(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Meta(ge=-180, le=180)] | None = None
    collect: Annotated[tuple[RepeatConfig, ...], Meta(max_length=64)] = ()

    def __post_init__(self) -> None:
        left, top, width, height = self.window or (0, 0, self.width, self.height)
        placed = self.latitude is not None and self.longitude is not None
        for wrong, why in (
            (not self.driver, "missing key `driver`"),
            (
                self.driver in _SOURCED and not self.source,
                f"driver {self.driver} needs the key source",
            ),
            (
                self.driver == "sim" and (left + width > self.width or top + height > self.height),
                "window leaves the sensor",
            ),
            (self.format == "yuv422" and width % 2, "yuv422 needs an even width"),
            (
                any(c.daylight for c in self.collect) and not placed,
                "daylight needs latitude and longitude",
            ),
        ):
            if wrong:
                raise ValueError(why)

    @property
    def name(self) -> str:
        return f"camera{self.number}"

    def for_model(self, model: str, required: bool = False) -> "CameraConfig":
        found = self.models.get(model.lower())
        if found is None and required and self.models:
            raise ConfigError(f"the model {model!r} is not in cameraData, or in models")
        keys = structs.asdict(found or ModelConfig())
        return structs.replace(self, **{k: value for k, value in keys.items() if value is not None})

    def startup_lines(self) -> list[tuple[str, str]]:
        """Each startup command, after where it came from."""
        return [
            (f"startup command {at}", line) if isinstance(line, str) else (line.where, line.command)
            for at, line in enumerate(self.startup, 1)
        ]


class ControlConfig(Table, frozen=True):
    port: Port
    host: Text = "127.0.0.1"
    token: Text = ""
    directories: tuple[Text, ...] = ()
    hosts: tuple[Text, ...] = ("127.0.0.1", "::1", "localhost")


class WebConfig(Table, frozen=True):
    port: Port
    host: Text = "127.0.0.1"
    token: Annotated[str, Meta(max_length=1024, pattern=r"\A[!-~]*\Z")] = ""

    @property
    def url(self) -> str:
        return f"http://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}/"


class EpicsConfig(Table, frozen=True):
    prefix: Annotated[str, Meta(max_length=40, pattern=r"\A[\w:{}<>;+-]*\Z")] = "pixelyard:"
    port: Port = 5064
    host: Label = "127.0.0.1"
    allow: tuple[Label, ...] = ()
    beacons: Annotated[tuple[Label, ...], Meta(min_length=1)] = ("127.0.0.1",)

    def __post_init__(self) -> None:
        for network in (self.host, *self.allow):
            ipaddress.IPv4Network(network, strict=False)


class Ds9Config(Table, frozen=True):
    target: Annotated[str, Meta(max_length=200, pattern=r"\A[\w/][\w/:.-]*\Z")] = "ds9"
    method: Literal["local", "localhost", "inet"] = "local"


class BusConfig(Table, frozen=True):
    mbit: Annotated[float, Meta(gt=0, le=1e6)]
    contexts: Annotated[int, Meta(ge=1, le=255)] | None = None


class NodeConfig(Table, frozen=True):
    """The one with an `address` is the controller."""

    name: Annotated[str, Meta(pattern=NODE_NAME)]
    address: Annotated[
        str, Meta(pattern=r"\A(|[\w.-]+:[0-9]{1,5}|\[[0-9a-fA-F:]+\]:[0-9]{1,5})\Z")
    ] = ""
    key: Annotated[str, Meta(pattern=r"\A([0-9a-fA-F]{64})?\Z")] = ""
    key_file: Text = ""
    data_dir: Text = ""
    preview_s: Annotated[float, Meta(ge=0, le=86400)] = 2.0


class MacroLimits(Table, frozen=True):
    compute_s: Annotated[float, Meta(gt=0, le=1e6)] = 10.0
    total_s: Annotated[float, Meta(gt=0, le=1e7)] = 86_400.0


class Config(Table, frozen=True):
    version: Literal[1] = 1
    name: Text = ""
    data_dir: Text = "data"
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
        """With only the instruments of that node. With no node, all of them."""

        def runs(entry: ArrayConfig | CameraConfig) -> bool:
            return not node or (entry.node or self.controller.name) == node

        arrays, cameras = (a for a in self.array if runs(a)), (c for c in self.camera if runs(c))
        return structs.replace(self, array=tuple(arrays), camera=tuple(cameras))

    def local(self) -> "Config":
        return self.on(self.here)

    @property
    def has_viewers(self) -> bool:
        """If so, every camera shares its frames and every exposure also goes to QL."""
        return any((self.web, self.epics, self.ds9))

    def instruments(self) -> dict[str, ArrayConfig | CameraConfig]:
        entries: list[ArrayConfig | CameraConfig] = [*self.array, *self.camera]
        return {entry.name: entry for entry in entries}

    def modules(self) -> dict[str, tuple[CameraConfig, str]]:
        """Each processing module by its actor's name, such as `camera1.focus`."""
        found: dict[str, tuple[CameraConfig, str]] = {}
        for camera in self.camera:
            for at, module in enumerate(camera.modules, 1):
                stem = re.sub(r"\W", "_", module.rpartition("/")[2].removesuffix(".py"))[:40]
                name = f"{camera.name}.{stem}"
                found[f"{name}{at}" if name in found else name] = camera, module
        return found

    def source_of(self, entry: ArrayConfig | CameraConfig) -> str:
        """The instrument that feeds this one, if any does."""
        if entry.driver in ("array", "camera") and isinstance(entry.source, str):
            return entry.source.lower()
        return ""

    def is_followed(self, name: str) -> bool:
        """Whether a module or another instrument wants every frame of this one."""
        fed = any(self.source_of(entry) == name for entry in self.instruments().values())
        return fed or any(camera.name == name for camera, _ in self.modules().values())

    def is_simulated(self, entry: ArrayConfig | CameraConfig) -> bool:
        return self.instruments().get(self.source_of(entry), entry).driver in ("sim", "replay")
