"""Which part of a map, a dark or a flat belongs to the pixels that are read."""

from pathlib import Path

from pixelyard.drivers.formats.fits.fits_read import check_plane_shape
from pixelyard.protocol.array.detector import Detector

Origin = tuple[int, int] | None  # a window's x and y on the whole array


def part_for(
    path: Path, plane: tuple[int, ...], detector: Detector, origin: Origin
) -> tuple[slice, slice]:
    """Return the rows and columns of a file's image to use, or refuse its size.

    It may have the reference output too, or be of the whole array where the reads are a window.
    """
    height, width = detector.shape
    if plane == detector.read_shape:
        return detector.part_of_read
    x, y = origin or (0, 0)
    if not (origin and len(plane) == 2 and y + height <= plane[0] and x + width <= plane[1]):
        check_plane_shape(path, plane, detector.shape)
        x, y = 0, 0
    return slice(y, y + height), slice(x, x + width)
