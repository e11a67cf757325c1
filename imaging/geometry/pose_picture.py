"""A picture of how well a pose fits its control points."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from pixelyard.imaging.geometry.lens import Lens
from pixelyard.imaging.geometry.pose_fit import ControlPoints, PoseFit
from pixelyard.protocol.text import ascii_text

_LONGER_SIDE = 1600
_LINE_PX = 24
_LONGEST_ARROW_PX = 60
_GIVEN, _FITTED, _OUTLIER, _LEVEL = "#40ff40", "#ffe030", "#ff4040", "#40d0ff"


def pose_picture(
    lens: Lens, points: ControlPoints, fit: PoseFit, frame: NDArray[Any] | None = None
) -> NDArray[np.uint8]:
    """Draw the points, their magnified residuals and the horizontal, on the frame or grey."""
    width, height = np.maximum((lens.width, lens.height), points.uv.max(axis=0))
    scale = _LONGER_SIDE / max(width, height)
    size = math.ceil(width * scale), math.ceil(height * scale)
    picture = Image.new("RGB", size, "#505050")
    if frame is not None:
        if frame.dtype != np.uint8:
            frame = (frame * (255 / max(int(frame.max()), 1))).astype(np.uint8)
        picture = Image.fromarray(frame).convert("RGB").resize(size)
    draw, font = ImageDraw.Draw(picture), ImageFont.load_default(18)
    for u, v in (_horizontal(lens, fit) - 0.5) * scale:
        draw.ellipse((u - 1.5, v - 1.5, u + 1.5, v + 1.5), _LEVEL)
    misses_px = np.hypot(*fit.residuals_px.T)
    gain = int(np.clip(_LONGEST_ARROW_PX / (scale * misses_px.max() + 1e-9), 1, 100))
    for at, (u, v) in enumerate((points.uv - 0.5) * scale):
        colour = _OUTLIER if at == fit.outlier else _GIVEN
        du, dv = np.clip(fit.residuals_px[at] * scale * gain, -1e4, 1e4)
        for ink, line_px in (("black", 4), (_FITTED, 2)):
            draw.line((u, v, u + du, v + dv), ink, line_px)
        draw.ellipse((u - 9, v - 9, u + 9, v + 9), outline="black", width=4)
        draw.ellipse((u - 8, v - 8, u + 8, v + 8), outline=colour, width=2)
        label = f"{ascii_text(points.names[at])}: {misses_px[at]:.1f} px"
        corner = min(u + 12, size[0] - font.getlength(label)), max(v - 30, 0)
        draw.text(corner, label, colour, font, stroke_width=2, stroke_fill="black")
    legend = (
        f"{fit.rms_px:.2f} px rms. Circles: the given pixels. Lines: to the fitted pixels, "
        f"magnified {gain} times. Dots: the horizontal, just above a sea horizon."
    )
    lines = [legend, *map(ascii_text, fit.warnings)]
    page = Image.new("RGB", (_LONGER_SIDE, size[1] + _LINE_PX * len(lines) + 8))
    page.paste(picture)
    for at, line in enumerate(lines):
        ImageDraw.Draw(page).text((8, size[1] + 4 + _LINE_PX * at), line, "white", font)
    return np.asarray(page)


def _horizontal(lens: Lens, fit: PoseFit) -> NDArray[np.float64]:
    """Return the pixels of level rays."""
    azimuths = np.radians(np.arange(0, 360, 0.25))
    right, down, forward = fit.pose.axes[:, :2] @ np.stack([np.sin(azimuths), np.cos(azimuths)])
    is_ahead = forward > 0.01
    x, y = right[is_ahead] / forward[is_ahead], down[is_ahead] / forward[is_ahead]
    u, v = lens.to_pixels(x, y)
    return np.stack([u, v], axis=-1)[lens.is_in_frame(u, v) & lens.is_unfolded(x, y)]
