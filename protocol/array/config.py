"""The `[[array]]` table of a configuration."""

from typing import Annotated, Literal, get_args

from msgspec import Meta

from pixelyard.protocol.array.detector import DetectorConfig, DetectorName
from pixelyard.protocol.config.folders import check_folders, folder_for
from pixelyard.protocol.config.value_types import (
    FileName,
    Label,
    Level,
    Number,
    Polynomial,
    Positive,
    ReferenceStep,
    Seed,
    Table,
    Text,
    Volts,
)

_USUAL_READ_MS = 100.0
_MAP_KEYS = (
    "gain_e_per_adu", "read_noise_e", "saturation_adu", "bias_adu", "linearity", "bad_pixels",
)  # fmt: skip
_ARRAY_DRIVER_KEYS = {
    "mkir": ("clocker", "sl240"),
    "replay": ("source",),
    "camera": ("source",),
    "archon": ("source", "archon", "read_ms"),
}


class Dac(Table, frozen=True):
    """The volts that a DAC may be set to, and whether only engineering mode may set it."""

    min: Volts
    max: Volts
    engineering: bool = False
    start: Volts | None = None  # to set as the array starts

    def __post_init__(self) -> None:
        if self.min > self.max:
            raise ValueError("min is above max")
        if self.start is not None and not self.min <= self.start <= self.max:
            raise ValueError("start is outside min to max")


class ArchonConfig(Table, frozen=True):
    """How to drive an Archon. `expose`, `abort` and `resets` name its script's parameters."""

    acf: FileName
    expose: Label
    power_on: bool = False
    mode: Label = ""  # a [MODE_...] section of the file, as Caltech's tools write
    reset_frames: Annotated[int, Meta(ge=0, le=1000)] = 0  # delivered while the array is reset
    abort: Label = ""
    resets: Label = ""


class Defects(Table, frozen=True):
    """The simulator's optional faults, each of which a correction or a measurement removes."""

    drift_adu: Annotated[float, Meta(ge=0, le=1e4)] = 0.0
    nonlinearity_per_adu: Annotated[float, Meta(ge=0, le=1e-3)] = 0.0
    first_read_adu: Annotated[float, Meta(ge=-1e4, le=1e4)] = 0.0
    # The true figures, where they are not those that are configured.
    gain_e_per_adu: Positive | None = None
    read_noise_e: Positive | None = None


class TelemetryConfig(Table, frozen=True):
    """A source of header items: a `plugin`, or EPICS variables by keyword in `start` and `end`."""

    plugin: Text = ""
    parameters: dict[str, Text | int | float | bool] = {}
    start: Annotated[dict[str, FileName], Meta(max_length=200)] = {}
    end: Annotated[dict[str, FileName], Meta(max_length=200)] = {}
    addresses: Annotated[tuple[Label, ...], Meta(max_length=64)] = ()
    timeout_s: Annotated[float, Meta(ge=0.01, le=10)] = 1.0

    def __post_init__(self) -> None:
        if bool(self.plugin) == bool(self.start or self.end):
            raise ValueError("telemetry needs either a plugin, or variables in start or end")


class ArrayConfig(Table, frozen=True):
    """One `[[array]]`.

    A figure that is None is the detector's own. One that is text names a FITS map.
    """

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
    checkpoint_s: Annotated[float, Meta(ge=1, le=86400)] = 5.0
    background_reset_ms: Annotated[int, Meta(ge=1, le=2_000_000)] = 1000
    reset_ns: Annotated[int, Meta(ge=25, le=100_000_000)] = 10_000
    gain_e_per_adu: Positive | FileName | None = None
    read_noise_e: Positive | FileName | None = None
    saturation_adu: Level | FileName | None = None
    bias_adu: Level | FileName | None = None
    reference: bool | tuple[ReferenceStep, ...] = False
    reference_smoothing_rows: Annotated[int, Meta(ge=1, le=255)] = 21
    linearity: Polynomial | Text = ""
    bad_pixels: Text = ""
    scene: Literal["stars", "dark", "flat"] = "stars"
    seed: Seed = 1
    defects: Defects = Defects()
    dac: dict[str, Dac] = {}
    header: dict[str, Text | int | float] = {}
    telemetry: Annotated[tuple[TelemetryConfig, ...], Meta(max_length=16)] = ()
    keep_settings: bool = True
    folders: Text = ""
    night_starts_h: Annotated[float, Meta(ge=-24, le=24)] = 12.0
    archon: ArchonConfig | None = None

    def __post_init__(self) -> None:
        for key in _ARRAY_DRIVER_KEYS.get(self.driver, ()):
            if not getattr(self, key):
                raise ValueError(f"driver {self.driver} needs the key {key}")
        if self.driver != "replay" and not isinstance(self.source, str):
            raise ValueError("only driver replay takes a list as its source")
        if self.driver != "sim" and self.defects != Defects():
            raise ValueError("only driver sim has defects")
        if self.archon and self.driver != "archon":
            raise ValueError("only driver archon has the key archon")
        check_folders(self.folders)
        if self.reference_smoothing_rows % 2 == 0:
            raise ValueError("reference_smoothing_rows must be odd")

    @property
    def name(self) -> str:
        return f"array{self.number}"

    def night_folder(self, time_s: float) -> str:
        """Return the folder of the day on which the night began. Empty without `folders`."""
        return folder_for(self.folders, time_s - 3600 * self.night_starts_h, camera=self.number)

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
        if isinstance(self.source, str):
            return (self.source,)
        return self.source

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
        if self.reference is True:
            return every_step
        if self.reference is False:
            return ()
        return tuple(step for step in every_step if step in self.reference)
