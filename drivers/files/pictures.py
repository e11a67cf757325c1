"""Ordinary image files. Colour is RGB here, whatever OpenCV prefers."""

import warnings
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image

from pixelyard.drivers.files.text_files import open_regular
from pixelyard.protocol.errors import FormatError

SUFFIXES = (".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff")
MAX_PIXELS = 150_000_000

cv2.setNumThreads(1)  # the actors' own threads already fill the cores


def encoded(image: NDArray[Any], suffix: str, quality: int = 80) -> bytes:
    if image.ndim == 3:
        image = cv2.cvtColor(image, cv2.COLOR_RGB2BGR)
    options = []
    if suffix in (".jpg", ".jpeg"):
        options = [cv2.IMWRITE_JPEG_QUALITY, quality]
    done, data = cv2.imencode(suffix, image, options)
    if not done:
        raise FormatError(f"cannot encode an image of {image.shape} as {suffix}")
    return data.tobytes()


def read_picture(path: Path) -> NDArray[Any]:
    """An 8- or 16-bit image, grey or RGB."""
    with open_regular(path) as file, warnings.catch_warnings(action="ignore"):
        try:
            width, height = Image.open(file).size  # from the header alone
        except (OSError, ValueError, Image.DecompressionBombError):
            raise FormatError(f"{path}: not an image that can be read") from None
        if width * height > MAX_PIXELS:
            raise FormatError(f"{path}: {width}x{height} is past the limit of {MAX_PIXELS} pixels")
        file.seek(0)
        data = np.frombuffer(file.read(), np.uint8)
    image = cv2.imdecode(data, cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR)
    if image is None or image.dtype not in (np.uint8, np.uint16):
        raise FormatError(f"{path}: damaged, or not of 8 or 16 bits")
    if image.ndim == 3:
        return cv2.cvtColor(image, cv2.COLOR_BGR2RGB)
    return image
