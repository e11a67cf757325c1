"""Pictures of where pixel instruments' points fall: in a camera's frame, and on the map."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from pixelyard.imaging.geometry.lens import Floats
from pixelyard.imaging.geometry.placements import Pixels

Colour = tuple[int, int, int]
_COLOURS: list[Colour] = [
    (230, 159, 0),
    (0, 114, 178),
    (0, 158, 115),
    (213, 60, 0),
    (204, 121, 167),
    (86, 180, 233),
    (120, 70, 170),
    (110, 110, 0),
]
_UNSEEN: Colour = (190, 190, 190)
_MAP_SIDE, _MARGIN, _LEGEND_WIDTH = 900, 70, 130
_TICKS = 8  # at most, along the longer side


def draw_on_frame(frame: NDArray[Any], instruments: dict[str, Pixels]) -> NDArray[np.uint8]:
    """Draw each pixel instrument in its own colour, on an RGB copy of the frame."""
    if frame.dtype != np.uint8:
        frame = (frame >> 8).astype(np.uint8)
    page = Image.fromarray(frame).convert("RGB")
    draw = ImageDraw.Draw(page)
    radius = page.width // 1000
    for at, pixels in enumerate(instruments.values()):
        if radius:  # an outline, to show on sand and foam
            _dots(draw, pixels - 1, (0, 0, 0), radius + 1)
        _dots(draw, pixels - 1, _colour(at), radius)
    legend = {name: _colour(at) for at, name in enumerate(instruments)}
    _legend(draw, legend, (8, 8), max(page.width // 70, 11))
    return np.asarray(page)


def draw_map(
    points: Floats, seen: dict[int, Floats], positions: dict[int, Floats], title: str
) -> NDArray[np.uint8]:
    """Draw a pixel instrument's `points`, in the colours of the cameras that have `seen` them.

    Where cameras overlap, the later has the smaller dot. Local x is to the right, and y is up.
    """
    shown = np.vstack([points, *positions.values()])[:, :2]
    longer_m = max(float(np.ptp(shown, axis=0).max()), 1.0)
    least, greatest = shown.min(axis=0) - longer_m / 20, shown.max(axis=0) + longer_m / 20
    scale = _MAP_SIDE / (greatest - least).max()
    width, height = ((greatest - least) * scale).astype(int).tolist()
    right, bottom = _MARGIN + width, _MARGIN + height

    def on_page(xy: Floats) -> Pixels:
        offsets = (xy[..., :2] - least) * scale * (1, -1)
        return np.asarray(np.rint(np.add(offsets, (_MARGIN, bottom))), np.int64)

    size = max(right + _LEGEND_WIDTH, 480), max(bottom, 20 * len(seen) + _MARGIN) + _MARGIN
    page = Image.new("RGB", size, "white")
    draw, font = ImageDraw.Draw(page), ImageFont.load_default(13)
    draw.text((8, 8), title, "black", font)
    draw.rectangle((_MARGIN, _MARGIN, right, bottom), outline="black")
    draw.text((_MARGIN + width // 2, bottom + 30), "x (m)", "black", font, "mt")
    draw.text((_MARGIN - 8, _MARGIN - 14), "y (m)", "black", font, "rb")
    for x_m in _ticks(least[0], greatest[0], longer_m):
        x = int(on_page(np.array([x_m, least[1]]))[0])
        draw.line((x, bottom, x, bottom + 5), "black")
        draw.text((x, bottom + 9), f"{x_m:.10g}", "black", font, "mt")
    for y_m in _ticks(least[1], greatest[1], longer_m):
        y = int(on_page(np.array([least[0], y_m]))[1])
        draw.line((_MARGIN - 5, y, _MARGIN, y), "black")
        draw.text((_MARGIN - 8, y), f"{y_m:.10g}", "black", font, "rm")
    _dots(draw, on_page(points), _UNSEEN, 1)
    legend = {}
    taken: set[tuple[int, ...]] = set()
    for at, (camera, xyz) in enumerate(seen.items()):
        legend[f"camera {camera}"] = _colour(at)
        places = set(map(tuple, on_page(xyz).tolist()))
        _dots(draw, np.array(list(places - taken)), _colour(at), 2)
        _dots(draw, np.array(list(places & taken)), _colour(at), 1)
        taken |= places
    for x, y in on_page(np.array(list(positions.values()))).tolist():
        draw.regular_polygon((x, y, 7), 3, fill="black")
    _legend(draw, legend | {"out of view": _UNSEEN}, (right + 12, _MARGIN), 13)
    return np.asarray(page)


def _colour(index: int) -> Colour:
    return _COLOURS[index % len(_COLOURS)]


def _dots(draw: ImageDraw.ImageDraw, places: Pixels, colour: Colour, radius: int) -> None:
    for x, y in places.tolist():
        draw.rectangle((x - radius, y - radius, x + radius, y + radius), colour)


def _legend(
    draw: ImageDraw.ImageDraw, colours: dict[str, Colour], corner: tuple[int, int], size: int
) -> None:
    font = ImageFont.load_default(size)
    for at, (name, colour) in enumerate(colours.items()):
        x, y = corner[0], corner[1] + at * size * 3 // 2
        text_end = x + 2 * size + draw.textlength(name, font)
        draw.rectangle((x - 2, y - 2, text_end, y + size + 2), "white")
        draw.rectangle((x, y, x + size, y + size), colour)
        draw.text((x + size * 3 // 2, y + size // 2), name, "black", font, "lm")


def _ticks(least_m: float, greatest_m: float, longer_m: float) -> Iterator[float]:
    decade_m = 10.0 ** math.floor(math.log10(longer_m / _TICKS))
    gap_m = next(n * decade_m for n in (1, 2, 5, 10, 20) if n * decade_m * _TICKS >= longer_m)
    for count in range(math.ceil(least_m / gap_m), math.floor(greatest_m / gap_m) + 1):
        yield count * gap_m
