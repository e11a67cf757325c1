"""What an infrared array is, as data: its size, outputs, subarray rules and typical figures."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, structs

from pixelyard.protocol.errors import CommandError, ConfigError

MAX_SIDE = 4096
FULL_SCALE_ADU = 65535

Box = tuple[int, int, int, int]  # x, y, width, height
Side = Annotated[int, Meta(ge=1, le=MAX_SIDE)]
DetectorName = Literal["aladdin3", "h2rg", "plain"]
ReadoutOrder = Literal["interleaved", "stripes", "alternating", "quadrants"]
Counts = Literal["rise", "fall"]


class Detector(Struct, frozen=True):
    """One kind of array. docs/reference/detectors.md explains each field.

    The gain, noise and saturation are typical figures, which a configuration overrides. With no
    saturation level, only the end of the converter's range is saturated.
    """

    name: DetectorName
    width: int
    height: int
    outputs: int = 1
    order: ReadoutOrder = "interleaved"
    min_subarray: tuple[int, int] = (1, 1)
    subarray_step: tuple[int, int] = (1, 1)
    reference_border: int = 0
    counts: Counts = "rise"
    gain_e_per_adu: float = 2.0
    cds_noise_e: float = 15.0
    saturation_adu: float | None = None
    well_e: float = 200_000.0

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def pixels(self) -> int:
        return self.width * self.height

    @property
    def size_text(self) -> str:
        return f"{self.width}x{self.height}"

    def check_geometry(self) -> None:
        """Raise ConfigError if the outputs or the border do not fit the size."""
        if self.order == "quadrants":
            if self.outputs % 4:
                raise ConfigError(f"four quadrants cannot share {self.outputs} outputs")
            if self.height % 2 or self.width % (self.outputs // 2):
                raise ConfigError(f"{self.size_text} does not divide into quadrants and outputs")
        elif self.width % self.outputs:
            raise ConfigError(f"{self.outputs} outputs cannot share {self.width} columns equally")
        if 2 * self.reference_border >= min(self.shape):
            raise ConfigError(
                f"a reference border of {self.reference_border} leaves nothing of {self.size_text}"
            )

    def check_subarrays(self, boxes: list[Box]) -> None:
        """Raise CommandError if a box is too small, or leaves the array."""
        min_width, min_height = self.min_subarray
        for x, y, width, height in boxes:
            if width < min_width or height < min_height:
                raise CommandError(
                    f"-subarray: {width}x{height} is below the minimum of {min_width}x{min_height}"
                )
            if x + width > self.width or y + height > self.height:
                raise CommandError(
                    f"-subarray: {{{x} {y} {width} {height}}} reaches past {self.size_text}"
                )


ALADDIN3 = Detector(
    "aladdin3",
    width=1024,
    height=1024,
    outputs=32,
    order="quadrants",
    min_subarray=(8, 16),
    subarray_step=(8, 2),
    gain_e_per_adu=12.3,
    cds_noise_e=70.0,
    saturation_adu=17_000,
)
H2RG = Detector(
    "h2rg",
    width=2048,
    height=2048,
    outputs=32,
    order="alternating",
    reference_border=4,
    saturation_adu=60_000,
    well_e=120_000.0,
)
FIXED_SIZE_DETECTORS = {detector.name: detector for detector in (ALADDIN3, H2RG)}


class DetectorConfig(Struct, frozen=True, forbid_unknown_fields=True):
    """A detector in a configuration: one that is shipped, and the ways in which it differs."""

    like: DetectorName = "plain"
    width: Side | None = None
    height: Side | None = None
    outputs: Side | None = None
    order: ReadoutOrder | None = None
    min_subarray: tuple[Side, Side] | None = None
    subarray_step: tuple[Side, Side] | None = None
    reference_border: Annotated[int, Meta(ge=0, le=MAX_SIDE)] | None = None
    counts: Counts | None = None


class ScanArea(Struct, frozen=True):
    """The part of a detector that each scan reads."""

    detector: Detector
    boxes: tuple[Box, ...] = ()  # the subarrays; with none, the whole detector
    # The MKIR clocking pattern that the boxes came from, if the user downloaded one.
    pattern: bytes = b""


def choose_detector(
    given: DetectorName | DetectorConfig | None, read_shape: tuple[int, int] | None = None
) -> Detector:
    """Return the detector that a configuration means, for reads of `read_shape` if that is known.

    With none given it is the Aladdin, or a plain one if the reads are of another size.
    """
    if given is None and read_shape in (None, ALADDIN3.shape):
        given = "aladdin3"
    elif given is None:
        given = "plain"
    if isinstance(given, str):
        given = DetectorConfig(like=given)
    changes = {key: value for key, value in structs.asdict(given).items() if value is not None}
    del changes["like"]
    height, width = read_shape or (0, 0)
    base = FIXED_SIZE_DETECTORS.get(given.like, Detector("plain", width, height))
    detector = structs.replace(base, **changes)
    if not detector.pixels:
        raise ConfigError("a plain detector needs its size: detector = {width = W, height = H}")
    if max(detector.shape) > MAX_SIDE:
        raise ConfigError(f"{detector.size_text} is past the limit of {MAX_SIDE}x{MAX_SIDE}")
    if read_shape and read_shape != detector.shape:
        raise ConfigError(
            f"the reads are {width}x{height}, and the detector {detector.name} "
            f"is {detector.size_text}"
        )
    detector.check_geometry()
    return detector
