"""The two lines of text on every image product."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from pixelyard.imaging.camera.product_kinds import CAPTION_ROWS
from pixelyard.protocol.text import ascii_text

_FONT_TOP = 2  # blank rows above the capitals of Pillow's bitmap font


@cache
def _font() -> ImageFont.ImageFont:
    return ImageFont.load_default_imagefont()


def write_captions(image: NDArray[Any], top: str, bottom: str) -> None:
    """Overwrite the top and bottom 8 rows with white text on black."""
    for rows, text in ((slice(0, CAPTION_ROWS), top), (slice(-CAPTION_ROWS, None), bottom)):
        strip = Image.new("1", (image.shape[1], CAPTION_ROWS))
        ImageDraw.Draw(strip).text((1, -_FONT_TOP), ascii_text(text), 1, _font())
        lit = np.asarray(strip)[: len(image[rows])]
        image[rows] = 0
        image[rows][lit] = np.iinfo(image.dtype).max
