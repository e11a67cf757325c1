"""What a camera's frames are."""

from typing import Any, NamedTuple

from msgspec import Struct

from pixelyard.protocol.config.value_types import PixelFormat
from pixelyard.protocol.wire.messages import Stamp

MAX_FRAME_BYTES = 1 << 30
BAYER_ORDERS = ("RGGB", "BGGR", "GRBG", "GBRG")
NOT_BAYER = "YYYY"


class FormatLayout(NamedTuple):
    """How a pixel format is stored, and the number by which HOTM's files name it."""

    hotm_code: int
    dtype: str
    samples_per_pixel: int


FORMATS: dict[PixelFormat, FormatLayout] = {
    "rgb8": FormatLayout(0, "|u1", 3),
    "yuv444": FormatLayout(1, "|u1", 3),
    "yuv422": FormatLayout(2, "|u1", 2),
    "rgb16": FormatLayout(3, "<u2", 3),
    "mono8": FormatLayout(16, "|u1", 1),
    "mono16": FormatLayout(17, "<u2", 1),
}


class Feature(Struct, frozen=True):
    """A setting's range and present value. Shutter is in seconds and gain in dB."""

    low: float  # the least that it can be set to
    high: float  # the most
    value: float


class Description(Struct, frozen=True):
    """An open camera, and the form of its frames."""

    model: str  # as the camera reports it
    width: int  # of a frame, which may be a window of the sensor
    height: int
    format: PixelFormat  # such as "mono8"
    order: str = NOT_BAYER  # the Bayer pattern, such as "RGGB"
    left: int = 0  # the window's first column on the sensor, from 0
    top: int = 0  # its first row
    full_width: int = 0  # of the sensor; 0 if it is not known
    full_height: int = 0
    interval_s: float = 0.0  # from one frame to the next; 0 if it is not known
    triggered: bool = False  # frames wait for a trigger
    device_clock: bool = False  # frames are timed by the camera's clock, and not by their arrival
    features: dict[str, Feature] = {}  # by plain name, such as "shutter"
    # The depth that the camera measures, if that is less than a sample's. Its values are in the
    # high bits.
    bits: int = 0
    settings: dict[str, str] = {}  # as read back from the camera, by its own names
    warnings: tuple[str, ...] = ()  # where it is not doing what was asked

    @property
    def dtype(self) -> str:
        return FORMATS[self.format].dtype

    @property
    def sample_bytes(self) -> int:
        return int(self.dtype[-1])

    @property
    def shape(self) -> tuple[int, ...]:
        samples = FORMATS[self.format].samples_per_pixel
        if samples == 1:
            return self.height, self.width
        return self.height, self.width, samples

    @property
    def frame_bytes(self) -> int:
        return self.width * self.height * FORMATS[self.format].samples_per_pixel * self.sample_bytes

    @property
    def full_size(self) -> tuple[int, int]:
        """The sensor's width and height, which are at least enough to hold the window."""
        return (
            max(self.full_width, self.left + self.width),
            max(self.full_height, self.top + self.height),
        )

    @property
    def time_source(self) -> str:
        return "device clock" if self.device_clock else "arrival time"

    def same_frames(self, other: "Description") -> bool:
        """Whether both have the same window, pixel format and Bayer order."""
        fields = ("width", "height", "format", "order", "left", "top")
        return all(getattr(self, name) == getattr(other, name) for name in fields)


def live_info(camera: int, description: Description, stamp: Stamp) -> dict[str, Any]:
    """Return what the live stream says about a camera's frame."""
    return {
        "camera": camera,
        "model": description.model,
        "format": description.format,
        "bayer": description.order,
        "interval_s": description.interval_s,
        "time_source": description.time_source,
        "sequence": stamp.sequence,
        "time_s": stamp.time_s,
        "shutter_s": stamp.exposure_s,
        "gain_db": stamp.gain_db,
        "limits": {
            name: (feature.low, feature.high)
            for name, feature in description.features.items()
            if name in ("shutter", "gain")
        },
    }


def described_by(shape: tuple[int, ...], info: dict[str, Any]) -> Description:
    """Rebuild a description from `live_info`, as far as a viewer needs it."""
    return Description(
        info["model"],
        shape[1],
        shape[0],
        info["format"],
        info["bayer"],
        interval_s=info["interval_s"],
    )
