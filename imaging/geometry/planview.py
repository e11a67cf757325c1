"""Plan views: cameras' images sampled onto a grid, and blended where they overlap."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.geometry.calibration import CameraCalibration, LocalSystem
from pixelyard.imaging.geometry.lens import Floats
from pixelyard.imaging.geometry.points import grid_axes
from pixelyard.protocol.geometry.site import Grid

_CELLS_AT_ONCE = 16_384  # so that the projection's arrays stay in the processor's cache
_8_TO_16_BITS = 257


@dataclass(frozen=True)
class Footprint:
    """The cells that one camera sees, with the nearest pixel and the weight of each.

    Cells and pixels are counted along their rows. The first row of cells has the greatest y.
    """

    cells: NDArray[np.intp]
    pixels: NDArray[np.intp]
    weights: NDArray[np.float32]

    def sample(self, image: NDArray[Any]) -> NDArray[Any]:
        """Return the image's values at the cells: one cell a row, and one colour a column."""
        height, width = image.shape[:2]
        return image.reshape(height * width, -1).take(self.pixels, axis=0)


@dataclass(frozen=True)
class PlanView:
    """The merged picture of a grid.

    `image` has rows, columns, and one or three colours. A cell that is not seen is black.
    """

    image: NDArray[Any]
    is_seen: NDArray[np.bool_]

    @property
    def brightness(self) -> float:
        """The mean of the cells that are seen, as a share of white."""
        return float(self.image[self.is_seen].mean() / np.iinfo(self.image.dtype).max)


class MeanView:
    """The running mean of plan views, in which each cell counts only when it is seen."""

    def __init__(self) -> None:
        self.count = 0
        self._sums: Floats = np.zeros(1)
        self._times_seen: Floats = np.zeros(1)
        self._dtype: np.dtype[Any] = np.dtype(np.uint8)

    def add(self, view: PlanView) -> None:
        self.count += 1
        self._sums = self._sums + view.image / np.iinfo(view.image.dtype).max
        self._times_seen = self._times_seen + view.is_seen
        self._dtype = np.result_type(self._dtype, view.image.dtype)

    def view(self) -> PlanView:
        mean = self._sums / self._times_seen.clip(1)[..., None] * np.iinfo(self._dtype).max
        return PlanView(np.rint(mean).astype(self._dtype), self._times_seen > 0)


def footprint_of(camera: CameraCalibration, grid: Grid, z: float, caption_rows: int) -> Footprint:
    """Work out which cells of a grid a camera sees, at the level `z`.

    `caption_rows` at the top and at the bottom of the image count as out of view.
    """
    x, y = grid_axes(grid)
    width, height = camera.lens.width, camera.lens.height
    is_seen = np.zeros(x.size * y.size, np.bool_)
    pixels = []
    for first in range(0, is_seen.size, _CELLS_AT_ONCE):
        cells = np.arange(first, min(first + _CELLS_AT_ONCE, is_seen.size))
        rows, columns = np.divmod(cells, x.size)
        points = np.stack([x[columns], y[::-1][rows], np.full(cells.size, z)], axis=-1)
        uv, is_visible = camera.to_pixels(points)
        u, v = (np.floor(uv[is_visible] + 0.5).astype(np.intp) - 1).T
        is_picture = (v >= caption_rows) & (v < height - caption_rows)
        is_seen[cells[is_visible][is_picture]] = True
        pixels.append((v * width + u)[is_picture])
    weights = _weights(is_seen.reshape(grid.shape))
    return Footprint(np.flatnonzero(is_seen), np.concatenate(pixels), weights)


def merge(grid: Grid, sampled: Sequence[tuple[Footprint, NDArray[Any]]]) -> PlanView:
    """Return the weighted mean of the samples.

    It has colour if any of them has, and likewise 16 bits.
    """
    rows, columns = grid.shape
    colours = max(samples.shape[1] for _, samples in sampled)
    dtype = np.result_type(*(samples.dtype for _, samples in sampled))
    sums = np.zeros((colours, rows * columns), np.float32)
    total = np.zeros(rows * columns, np.float32)
    for footprint, samples in sampled:
        weights = footprint.weights
        np.add.at(total, footprint.cells, weights)
        if samples.dtype != dtype:
            weights = weights * _8_TO_16_BITS
        planes = np.broadcast_to(samples.T, (colours, len(samples)))
        for plane_sums, plane in zip(sums, planes, strict=True):
            np.add.at(plane_sums, footprint.cells, plane * weights)
    is_seen = total > 0
    total[~is_seen] = 1
    sums /= total
    sums += 0.5
    image = np.stack(list(sums.astype(dtype)), axis=-1)
    return PlanView(image.reshape(rows, columns, colours), is_seen.reshape(rows, columns))


def world_transform(grid: Grid, local: LocalSystem) -> Floats:
    """Return the 2x3 matrix from (column, row, 1) to the world.

    (0, 0) is the grid's outer corner.
    """
    x, y = grid_axes(grid)
    step_x, step_y = grid.steps
    corner = local.to_world([x[0] - step_x / 2, y[-1] + step_y / 2])
    along, down = LocalSystem(angle_deg=local.angle_deg).to_world([[step_x, 0], [0, -step_y]])
    return np.stack([along, down, corner], axis=-1)


def _weights(is_seen: NDArray[np.bool_]) -> NDArray[np.float32]:
    """Return each seen cell's distance to the nearest unseen one, over the greatest such.

    The CIRN toolbox weights its cameras in the same way.
    """
    if is_seen.all() or not is_seen.any():
        return np.ones(np.count_nonzero(is_seen), np.float32)
    distances = cv2.distanceTransform(is_seen.astype(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
    return np.asarray(distances[is_seen] / distances.max(), np.float32)
