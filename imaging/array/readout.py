"""Which pixels a scan holds, and the order in which they leave the array."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.protocol.array.detector import Box, Detector, ScanArea
from pixelyard.protocol.errors import CommandError


def scanned_mask(area: ScanArea) -> NDArray[np.bool_]:
    """Return `mask[y, x]`, which is true for each pixel that a scan reads."""
    detector = area.detector
    if not area.boxes:
        return np.ones(detector.shape, bool)
    mask = np.zeros(detector.shape, bool)
    for box in area.boxes:
        mask[_widened(box, detector)] = True
    if detector.order == "quadrants":  # one clock drives all four
        mask = mask | mask[::-1]
        mask = mask | mask[:, ::-1]
    return mask


def scanned_boxes(area: ScanArea) -> list[Box]:
    """Return the subarrays as they are read: widened, and with their mirror images.

    They may overlap.
    """
    detector = area.detector
    boxes = []
    for box in area.boxes:
        rows, columns = _widened(box, detector)
        width = min(columns.stop, detector.width) - columns.start
        height = min(rows.stop, detector.height) - rows.start
        lefts, bottoms = [columns.start], [rows.start]
        if detector.order == "quadrants":
            lefts.append(detector.width - columns.start - width)
            bottoms.append(detector.height - rows.start - height)
        boxes += [(x, y, width, height) for y in bottoms for x in lefts]
    return boxes


def _widened(box: Box, detector: Detector) -> tuple[slice, slice]:
    """Return the rows and columns of a box, out to the detector's next whole steps."""
    x, y, width, height = box
    column_step, row_step = detector.subarray_step
    right, bottom = x + width, y + height
    rows = slice(y - y % row_step, bottom + -bottom % row_step)
    columns = slice(x - x % column_step, right + -right % column_step)
    return rows, columns


@lru_cache(8)
def pixels_in(area: ScanArea) -> int:
    if not area.boxes:
        return area.detector.pixels
    return int(np.count_nonzero(scanned_mask(area)))


@lru_cache(2)
def readout_map(area: ScanArea) -> NDArray[np.int32]:
    """Return the index `y * width + x` of each pixel of a scan, in order of arrival."""
    indices = _full_frame_order(area.detector)
    if area.boxes:
        indices = indices[scanned_mask(area).ravel()[indices]]
    indices.flags.writeable = False
    return indices


def scan_size(area: ScanArea) -> int:
    """Count a scan's values. A full frame's are followed by those of any reference output."""
    if area.boxes:
        return pixels_in(area)
    return math.prod(area.detector.read_shape)


def scan_map(area: ScanArea, indices: NDArray[np.int32] | None = None) -> NDArray[np.int32]:
    """Return the place of each value of a scan in a whole read, which has any reference output.

    `indices` are a map to use in place of the detector's own.
    """
    detector = area.detector
    if indices is None:
        indices = readout_map(area)
    if detector.reference_output == "none":
        return indices
    places = np.arange(math.prod(detector.read_shape), dtype=np.int32).reshape(detector.read_shape)
    own = places[detector.part_of_read].ravel()[indices]
    if area.boxes:
        return own
    places[detector.part_of_read] = -1
    return np.concatenate([own, places[places >= 0]])


def _full_frame_order(detector: Detector) -> NDArray[np.int32]:
    """Return a full frame's readout map. Each tick gives one pixel from every output."""
    places = np.arange(detector.pixels, dtype=np.int32).reshape(detector.shape)
    if detector.order == "interleaved":
        return places.ravel()
    if detector.order == "quadrants":
        half_height, half_width = detector.height // 2, detector.width // 2
        from_each_corner = (places, places[:, ::-1], places[::-1], places[::-1, ::-1])
        by_tick = [
            view[:half_height, :half_width].reshape(-1, detector.outputs // 4)
            for view in from_each_corner
        ]
        return np.stack(by_tick, axis=1).ravel()
    if detector.has_outputs_along_rows:
        places = places.T.copy()
    elif detector.order not in ("stripes", "alternating"):
        raise ValueError(f"unknown readout order {detector.order!r}")
    stripes = places.reshape(len(places), detector.outputs, -1)
    if detector.order in ("alternating", "row_alternating"):
        stripes[:, 1::2] = stripes[:, 1::2, ::-1].copy()
    return stripes.transpose(0, 2, 1).ravel()


def output_numbers(detector: Detector) -> NDArray[np.int32]:
    """Return the output that reads each pixel, as `numbers[y, x]`, counted from 0."""
    order = _full_frame_order(detector)
    numbers = np.empty(detector.pixels, np.int32)
    numbers[order] = np.arange(detector.pixels, dtype=np.int32) % detector.outputs
    return numbers.reshape(detector.shape)


def checked_map(values: NDArray[Any], area: ScanArea) -> NDArray[np.int32]:
    """Accept a user's decoding map for scans of `area`."""
    values = values.ravel()
    pixels, places = pixels_in(area), area.detector.pixels
    if values.size != pixels:
        raise CommandError(f"the map has {values.size} entries and a scan has {pixels} pixels")
    if not ((values >= 0) & (values < places) & (values % 1 == 0)).all():
        raise CommandError(f"map entries must be whole numbers from 0 to {places - 1}")
    indices = values.astype("<i4")
    if np.bincount(indices).max() > 1:
        raise CommandError("the map sends two pixels to one place")
    return indices


def chosen_map(area: ScanArea, users_map: bytes) -> NDArray[np.int32]:
    """Return the user's decoding map if there is one, and otherwise the detector's."""
    if users_map:
        return np.frombuffer(users_map, "<i4")
    return readout_map(area)


def decoded(scan: NDArray[Any], indices: NDArray[np.int32], shape: tuple[int, int]) -> NDArray[Any]:
    """Put a scan into rows and columns, with zero where nothing was read."""
    if scan.size != indices.size:
        raise CommandError(f"an image of {scan.size} pixels met a map of {indices.size}")
    image = np.zeros(shape, scan.dtype)
    image.ravel()[indices] = scan
    return image
