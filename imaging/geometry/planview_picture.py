"""A plan view as a picture for people, with a title and axes in metres."""

import math
from collections.abc import Iterator
from functools import lru_cache

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from pixelyard.imaging.geometry.planview import PlanView
from pixelyard.imaging.geometry.points import grid_axes
from pixelyard.protocol.geometry.site import Grid
from pixelyard.protocol.text import ascii_text

LEFT, TOP, _RIGHT, _BOTTOM = 76, 50, 36, 46
_LEAST_SIDE, _GREATEST_SIDE = 500, 2000  # of the longer side of the map, in pixels
_LEAST_PAGE_WIDTH = 420
_TICK, _LEAST_TICK_GAP = 5, 64
_LINE = 18
_FONT = ImageFont.load_default(13)


def draw_plan_view(view: PlanView, grid: Grid, title: list[str]) -> NDArray[np.uint8]:
    """Draw a plan view in RGB, with x to the right and y up, both at one scale.

    `title` has at most two lines.
    """
    page = _page_with_axes(grid).copy()
    for at, line in enumerate(title):
        ImageDraw.Draw(page).text((8, 6 + at * _LINE), ascii_text(line), "black", _FONT)
    image = view.image
    if image.dtype != np.uint8:
        image = (image >> 8).astype(np.uint8)
    width, height = _map_size(grid)
    method = cv2.INTER_AREA if width < image.shape[1] else cv2.INTER_NEAREST_EXACT
    resized = cv2.resize(image, (width, height), interpolation=method)
    page.paste(Image.fromarray(resized), (LEFT, TOP))
    return np.asarray(page)


def _extent_m(grid: Grid) -> tuple[float, float]:
    (rows, columns), (step_x, step_y) = grid.shape, grid.steps
    return columns * step_x, rows * step_y


def _map_size(grid: Grid) -> tuple[int, int]:
    """Return the map's width and height in pixels.

    A cell is a whole number of pixels, unless the map would then be too large.
    """
    width_m, height_m = _extent_m(grid)
    longer_m = max(width_m, height_m)
    finest_cells = longer_m / min(grid.steps)
    side = min(finest_cells * math.ceil(_LEAST_SIDE / finest_cells), _GREATEST_SIDE)
    return max(round(side * width_m / longer_m), 1), max(round(side * height_m / longer_m), 1)


@lru_cache(maxsize=1)
def _page_with_axes(grid: Grid) -> Image.Image:
    width, height = _map_size(grid)
    right, bottom = LEFT + width, TOP + height
    page = Image.new("RGB", (max(right + _RIGHT, _LEAST_PAGE_WIDTH), bottom + _BOTTOM), "white")
    draw = ImageDraw.Draw(page)
    draw.rectangle((LEFT - 1, TOP - 1, right, bottom), outline="black")
    (x, y), (step_x, step_y), (width_m, height_m) = grid_axes(grid), grid.steps, _extent_m(grid)
    for label, offset in _ticks(x[0] - step_x / 2, width_m, width):
        draw.line((LEFT + offset, bottom, LEFT + offset, bottom + _TICK), "black")
        draw.text((LEFT + offset, bottom + _TICK + 3), label, "black", _FONT, "mt")
    for label, offset in _ticks(y[0] - step_y / 2, height_m, height):
        row = bottom - 1 - offset
        draw.line((LEFT - 1 - _TICK, row, LEFT - 1, row), "black")
        draw.text((LEFT - _TICK - 4, row), label, "black", _FONT, "rm")
    draw.text((LEFT + width // 2, bottom + _BOTTOM - 6), "x (m)", "black", _FONT, "mb")
    y_label = Image.new("RGB", (40, _LINE), "white")
    ImageDraw.Draw(y_label).text((20, 0), "y (m)", "black", _FONT, "ma")
    page.paste(y_label.rotate(90, expand=True), (0, TOP + height // 2 - 20))
    return page


def _ticks(edge_m: float, length_m: float, pixels: int) -> Iterator[tuple[str, int]]:
    """Yield round numbers of metres, each with its distance in pixels from the lesser edge."""
    least_m = min(_LEAST_TICK_GAP / pixels, 1) * length_m
    decade_m = 10.0 ** math.floor(math.log10(least_m))
    gap_m = next(n * decade_m for n in (1, 2, 5, 10) if n * decade_m >= least_m)
    for count in range(math.ceil(edge_m / gap_m), math.ceil((edge_m + length_m) / gap_m)):
        yield f"{count * gap_m:.10g}", int((count * gap_m - edge_m) / length_m * pixels)
