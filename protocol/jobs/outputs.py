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
    description: Description  # of its frames


class CubeSpec(Struct, frozen=True, tag=True):
    """An array's cube."""

    target: Open  # where it goes
    shape: tuple[int, ...]  # of one plane
    dtype: str  # NumPy's name for the pixels' type, such as "<f4"
    first: Timing  # the times of the first plane
    cards: list[Card]  # its header items
    decoded: bool  # planes are in rows and columns, and not in readout order
    map: bytes  # the decoding map; empty unless the file carries it


class ImageSpec(Struct, frozen=True, tag=True):
    """One of an array's images."""

    target: Open  # where it goes


OutputSpec = CollectionSpec | CubeSpec | ImageSpec


class CameraHeader(Struct, frozen=True):
    """What can be read back from the header of a collection's file."""

    kind: CollectionKind
    camera: int  # its number
    start_s: float  # epoch
    frames: int  # as the header says
    whole_frames: int  # how many of them the file holds
