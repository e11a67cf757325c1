"""The `[[camera]]` table of a configuration."""

from collections.abc import Collection
from typing import Annotated, Literal

from msgspec import Meta, structs

from pixelyard.protocol.config.folders import check_folders
from pixelyard.protocol.config.value_types import (
    Format7,
    Label,
    Number,
    PixelFormat,
    Rate,
    Seed,
    Side,
    Table,
    Text,
    Trace,
    Window,
)
from pixelyard.protocol.errors import ConfigError

_DRIVERS_WITH_SOURCE = ("replay", "v4l2", "rtsp", "array")


def listed_model(model: str, names: Collection[str]) -> str | None:
    """Return the model's own among lower-case `names`, or else the first with which it begins."""
    model = model.lower()
    if model in names:
        return model
    return next((name for name in names if model.startswith(name)), None)


class RepeatConfig(Table, frozen=True):
    """A collection that starts every so many minutes, perhaps only in daylight."""

    kind: Literal["raw", "stack", "products"]
    frames: Annotated[int, Meta(ge=1, le=2**31 - 1)]
    every_minutes: Annotated[float, Meta(ge=1 / 60, le=1e6)]
    offset_minutes: Annotated[float, Meta(ge=0, le=1e6)] = 0.0
    skip: Annotated[int, Meta(ge=0, le=1_000_000)] = 0
    daylight: bool = False
    min_sun_degrees: Annotated[float, Meta(ge=-90, le=90)] = 0.0
    directory: Text = "."
    pixels: Text = ""
    format: Annotated[str, Meta(max_length=16)] = "ras"
    debayer: bool = False
    instrument: Label = ""
    folders: Text = ""
    colour: bool = False
    cbathy: bool = False

    def __post_init__(self) -> None:
        check_folders(self.folders)
        if self.colour and self.format != "nc":
            raise ValueError('colour needs format = "nc"')
        if self.cbathy and not self.instrument:
            raise ValueError("cbathy needs an instrument")
        if self.pixels and self.instrument:
            raise ValueError("give pixels or instrument, not both")
        if bool(self.pixels or self.instrument) != (self.kind == "stack"):
            raise ValueError("a stack, and only a stack, needs the key pixels or instrument")


class StartupLine(Table, frozen=True):
    """A startup command from a station's file, with its file and line."""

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
    """One `[[camera]]`. Its size, format and rate may change with `for_model`."""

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
    trigger_interval_s: Annotated[float, Meta(ge=0.001, le=86400)] | None = None
    flip_x: bool = False
    flip_y: bool = False
    genicam: Annotated[dict[Label, Label | int | float | bool], Meta(max_length=500)] = {}
    interface: Literal["", "gige", "usb", "fake"] = ""
    address: Label = ""
    bus: Label = ""
    models: dict[str, ModelConfig] = {}
    modules: Annotated[tuple[Text, ...], Meta(max_length=16)] = ()
    module_parameters: dict[str, Text | int | float] = {}
    paced: bool = True
    seed: Seed = 1
    feature_names: Annotated[tuple[Label, ...], Meta(max_length=500)] = ()
    time_lapse: Annotated[float, Meta(ge=0, le=1e4)] = 1.0
    pool_slots: Annotated[int, Meta(ge=4, le=4096)] | None = None
    checkpoint_s: Annotated[float, Meta(ge=1, le=86400)] = 30.0
    latitude: Annotated[float, Meta(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Meta(ge=-180, le=180)] | None = None
    collect: Annotated[tuple[RepeatConfig, ...], Meta(max_length=64)] = ()
    has_fps: bool = False  # `fps` was given, and is not only the default
    keep_settings: bool = True

    def __post_init__(self) -> None:
        if not self.driver:
            raise ValueError("missing key `driver`")
        if self.driver in _DRIVERS_WITH_SOURCE and not self.source:
            raise ValueError(f"driver {self.driver} needs the key source")
        self._check_window()
        needs_place = any(repeat.daylight for repeat in self.collect)
        if needs_place and None in (self.latitude, self.longitude):
            raise ValueError("daylight needs latitude and longitude")

    def _check_window(self) -> None:
        left, top, width, height = self.window or (0, 0, self.width, self.height)
        if self.driver == "sim" and (left + width > self.width or top + height > self.height):
            raise ValueError("window leaves the sensor")
        if self.format == "yuv422" and width % 2:
            raise ValueError("yuv422 needs an even width")

    @property
    def name(self) -> str:
        return f"camera{self.number}"

    @property
    def software_trigger_s(self) -> float | None:
        """The interval at which the host fires the camera, on multiples of its own clock."""
        if self.trigger and self.trigger_source.lower() == "software":
            return self.trigger_interval_s or 1 / self.fps
        return None

    def for_model(self, model: str, required: bool = False) -> "CameraConfig":
        """Return a copy with that model's keys. If `required`, an unlisted model is an error."""
        found = self.models.get(listed_model(model, self.models) or "")
        if found is None and required and self.models:
            raise ConfigError(f"the model {model!r} is not in cameraData, or in models")
        keys = structs.asdict(found or ModelConfig())
        return structs.replace(self, **{k: value for k, value in keys.items() if value is not None})

    def startup_lines(self) -> list[tuple[str, str]]:
        """Return each startup command as a pair: where it came from, and its text."""
        lines = []
        for at, line in enumerate(self.startup, 1):
            if isinstance(line, str):
                lines.append((f"startup command {at}", line))
            else:
                lines.append((line.where, line.command))
        return lines
