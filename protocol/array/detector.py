"""What an infrared array is, as data: its size, outputs, subarray rules and typical figures."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, structs

from pixelyard.protocol.errors import CommandError, ConfigError

MAX_SIDE = 4096
MAX_READ_SIDE = MAX_SIDE + MAX_SIDE // 4  # with a reference output beside four others
FULL_SCALE_ADU = 65535

Box = tuple[int, int, int, int]  # x, y, width, height
Side = Annotated[int, Meta(ge=1, le=MAX_SIDE)]
DetectorName = Literal["aladdin3", "h2rg", "h4rg", "plain"]
ReadoutOrder = Literal[
    "interleaved", "stripes", "alternating", "row_stripes", "row_alternating", "quadrants"
]
ReferenceOutput = Literal["none", "first", "last"]
Borders = tuple[int, int, int, int]  # left, right, bottom, top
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
    reference_border: int | Borders = 0
    counts: Counts = "rise"
    gain_e_per_adu: float = 2.0
    cds_noise_e: float = 15.0
    saturation_adu: float | None = None
    well_e: float = 200_000.0
    reference_output: ReferenceOutput = "none"

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def pixels(self) -> int:
        return self.width * self.height

    @property
    def size_text(self) -> str:
        return f"{self.width}x{self.height}"

    @property
    def borders(self) -> Borders:
        """The reference columns at the left and the right, and rows at the bottom and the top."""
        border = self.reference_border
        return (border, border, border, border) if isinstance(border, int) else border

    @property
    def lit_part(self) -> tuple[slice, slice]:
        """The rows and columns that see light."""
        left, right, bottom, top = self.borders
        return slice(bottom, self.height - top), slice(left, self.width - right)

    @property
    def has_outputs_along_rows(self) -> bool:
        return self.order in ("row_stripes", "row_alternating")

    @property
    def read_shape(self) -> tuple[int, int]:
        """The shape of a full read, with the band of any reference output."""
        if self.reference_output == "none":
            return self.shape
        if self.has_outputs_along_rows:
            return self.height + self.height // self.outputs, self.width
        return self.height, self.width + self.width // self.outputs

    @property
    def part_of_read(self) -> tuple[slice, slice]:
        """The rows and columns of a full read that are the array's own."""
        return without_reference_output(self.read_shape, self.shape, self.reference_output)

    def window(self, x: int, y: int, shape: tuple[int, int]) -> "Detector":
        """Return the detector that a window of this one is, with what it has of the border."""
        height, width = shape
        if x + width > self.width or y + height > self.height:
            raise ConfigError(f"a window of {width}x{height} at {x}, {y} leaves {self.size_text}")
        margins = x, self.width - x - width, y, self.height - y - height
        left, right, bottom, top = (
            max(b - m, 0) for b, m in zip(self.borders, margins, strict=True)
        )
        window = structs.replace(
            self,
            width=width,
            height=height,
            reference_border=(left, right, bottom, top),
            reference_output="none",
        )
        if width == self.width and self.order in ("stripes", "alternating"):
            return window
        return structs.replace(window, outputs=1, order="interleaved")

    def check_geometry(self) -> None:
        """Raise ConfigError if the outputs or the border do not fit the size."""
        if self.order == "quadrants":
            if self.outputs % 4:
                raise ConfigError(f"four quadrants cannot share {self.outputs} outputs")
            if self.height % 2 or self.width % (self.outputs // 2):
                raise ConfigError(f"{self.size_text} does not divide into quadrants and outputs")
        elif self.has_outputs_along_rows:
            if self.height % self.outputs:
                raise ConfigError(f"{self.outputs} outputs cannot share {self.height} rows equally")
        elif self.width % self.outputs:
            raise ConfigError(f"{self.outputs} outputs cannot share {self.width} columns equally")
        left, right, bottom, top = self.borders
        if min(self.borders) < 0:
            raise ConfigError("a reference border cannot be negative")
        if left + right >= self.width or bottom + top >= self.height:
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


def without_reference_output(
    read_shape: tuple[int, ...], shape: tuple[int, int], place: str
) -> tuple[slice, slice]:
    """Return where an image of `shape` lies in a read whose reference output has that place."""
    y, x = 0, 0
    if place == "first":
        y, x = read_shape[0] - shape[0], read_shape[1] - shape[1]
    return slice(y, y + shape[0]), slice(x, x + shape[1])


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
H4RG = structs.replace(H2RG, name="h4rg", width=4096, height=4096, well_e=100_000.0)
FIXED_SIZE_DETECTORS = {detector.name: detector for detector in (ALADDIN3, H2RG, H4RG)}


class DetectorConfig(Struct, frozen=True, forbid_unknown_fields=True):
    """A detector in a configuration: one that is shipped, and the ways in which it differs."""

    like: DetectorName = "plain"
    width: Side | None = None
    height: Side | None = None
    outputs: Side | None = None
    order: ReadoutOrder | None = None
    min_subarray: tuple[Side, Side] | None = None
    subarray_step: tuple[Side, Side] | None = None
    reference_border: int | Borders | None = None  # msgspec crashes on bounds in this union
    counts: Counts | None = None
    reference_output: ReferenceOutput | None = None


class ScanArea(Struct, frozen=True):
    """The part of a detector that each scan reads."""

    detector: Detector
    boxes: tuple[Box, ...] = ()  # the subarrays; with none, the whole detector
    # The MKIR clocking pattern that the boxes came from, if the user downloaded one.
    pattern: bytes = b""


def choose_detector(
    given: DetectorName | DetectorConfig | None,
    read_shape: tuple[int, int] | None = None,
    stripes: int = 0,
) -> Detector:
    """Return the detector that a configuration means, for reads of `read_shape` if that is known.

    With none given it is the Aladdin, or a plain one if the reads are of another size. A controller
    that knows how many outputs lie side by side in its reads gives that as `stripes`.
    """
    if given is None and read_shape in (None, ALADDIN3.shape) and not stripes:
        given = "aladdin3"
    elif given is None:
        given = "plain"
    if isinstance(given, str):
        given = DetectorConfig(like=given)
    changes = {key: value for key, value in structs.asdict(given).items() if value is not None}
    del changes["like"]
    height, width = read_shape or (0, 0)
    base = FIXED_SIZE_DETECTORS.get(given.like, Detector("plain", width, height))
    if stripes and base.order != "quadrants":
        outputs = max((given.width or base.width) * stripes // width, 1)
        order = "stripes" if base.order == "interleaved" else base.order
        base = structs.replace(base, outputs=outputs, order=order)
    detector = structs.replace(base, **changes)
    if not detector.pixels:
        raise ConfigError("a plain detector needs its size: detector = {width = W, height = H}")
    if max(detector.shape) > MAX_SIDE:
        raise ConfigError(f"{detector.size_text} is past the limit of {MAX_SIDE}x{MAX_SIDE}")
    if read_shape:
        detector = _with_reads_of(detector, read_shape, given.reference_output or "last")
    detector.check_geometry()
    return detector


def _with_reads_of(
    detector: Detector, read_shape: tuple[int, int], reference_output: ReferenceOutput
) -> Detector:
    """Return the detector with or without a reference output, to give reads of that shape."""
    for place in ("none", reference_output):
        suited = structs.replace(detector, reference_output=place)
        if suited.read_shape == read_shape and (place == "none" or detector.outputs > 1):
            return suited
    height, width = read_shape
    raise ConfigError(
        f"the reads are {width}x{height}, and the detector {detector.name} is {detector.size_text}"
    )
