"""What a sink needs to know in order to write one result, and what it can read back."""

from msgspec import Struct

from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.messages import Timing
from pixelyard.protocol.array.steps import Open
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Collection, CollectionKind


class CollectionSpec(Struct, frozen=True, tag=True):
    """A camera's raw file, stack or products."""

    collection: Collection
    description: Description


class CubeSpec(Struct, frozen=True, tag=True):
    """An array's cube. `first` times the first plane; `map` is empty unless the file carries it."""

    target: Open
    shape: tuple[int, ...]
    dtype: str
    first: Timing
    cards: list[Card]
    decoded: bool
    map: bytes


class ImageSpec(Struct, frozen=True, tag=True):
    """One of an array's images."""

    target: Open


OutputSpec = CollectionSpec | CubeSpec | ImageSpec


class CameraHeader(Struct, frozen=True):
    """`frames` is what the header says, and `whole_frames` how many of them the file holds."""

    kind: CollectionKind
    camera: int
    start_s: float
    frames: int
    whole_frames: int
