"""The points of a site's grids and transects."""

import math

import numpy as np

from pixelyard.imaging.geometry.lens import Floats
from pixelyard.protocol.geometry.site import Grid, Transect


def grid_axes(grid: Grid) -> tuple[Floats, Floats]:
    """Return a grid's x and its y, each rising."""
    (rows, columns), (step_x, step_y) = grid.shape, grid.steps
    x = grid.x[0] + step_x * np.arange(columns, dtype=np.float64)
    return x, grid.y[0] + step_y * np.arange(rows, dtype=np.float64)


def points_of(shape: Grid | Transect, water_level_m: float) -> Floats:
    """Return a pixel instrument's local x, y and z, one point a row.

    In a grid, x varies fastest.
    """
    if isinstance(shape, Grid):
        x, y = (axis.ravel() for axis in np.meshgrid(*grid_axes(shape)))
    else:
        length_m = math.dist(shape.start, shape.end) or 1.0
        along = shape.step * np.arange(shape.count) / length_m
        x = shape.start[0] + along * (shape.end[0] - shape.start[0])
        y = shape.start[1] + along * (shape.end[1] - shape.start[1])
    z = water_level_m if shape.z is None else shape.z
    heights = np.full(x.shape, z)
    if isinstance(shape, Transect) and shape.profile:
        beach = np.interp(shape.step * np.arange(shape.count), *np.transpose(shape.profile))
        heights = np.maximum(heights, beach)
    return np.stack([x, y, heights], axis=-1)
