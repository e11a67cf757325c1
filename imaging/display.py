"""A live image as something to look at. `info` is what the live stream says about it."""

import math
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.camera.colour import picture, unpacked
from pixelyard.protocol.camera.description import described_by

_SAMPLES = 100_000
_ASINH_STRENGTH = 30


def to_grey_or_rgb(image: NDArray[Any], info: dict[str, Any]) -> NDArray[Any]:
    """Return an image as grey or RGB rows and columns, in its own units."""
    if "format" in info:
        description = described_by(image.shape, info)
        return picture(unpacked(image, description), description)
    if image.ndim == 1:  # undecoded: wrap it like text, into a square
        width = math.isqrt(image.size - 1) + 1
        return np.pad(image, (0, -image.size % width)).reshape(-1, width)
    return image


def sample(pixels: NDArray[Any]) -> NDArray[np.float64]:
    """Return some of the finite values, without the zeros that surround subarrays."""
    flat = pixels.reshape(-1)
    if pixels.dtype != np.uint8 and 2 * np.count_nonzero(flat) < flat.size:
        flat = flat[flat != 0]
    odd_stride = (flat.size // _SAMPLES) | 1  # so that it does not keep to a few columns
    values = flat[::odd_stride].astype(np.float64)
    values = values[np.isfinite(values)]
    if not values.size:
        return np.zeros(1)
    return values


def stretched(
    pixels: NDArray[Any], how: str = "auto", whole: NDArray[Any] | None = None
) -> NDArray[np.uint8]:
    """Scale an image to 8 bits for display.

    `auto` leaves 8 bits alone, and is `asinh` for floating point and `linear` for the rest.

    The levels are those of the `whole` image, if `pixels` are only a part of one.
    """
    if how == "auto" and pixels.dtype == np.uint8:
        return pixels
    curved = how == "asinh" or (how == "auto" and pixels.dtype.kind == "f")
    if how == "minmax":
        percentiles = (0.0, 100.0)
    elif curved:
        percentiles = (0.5, 99.95)
    else:
        percentiles = (0.5, 99.5)
    if whole is None:
        whole = pixels
    low, high = np.percentile(sample(whole), percentiles)
    with np.errstate(all="ignore"):
        span = float(high - low) or 1.0
        scaled = np.nan_to_num((pixels.astype(np.float32) - float(low)) / span)
    scaled = scaled.clip(0, 1)
    if curved:
        scaled = np.arcsinh(_ASINH_STRENGTH * scaled) / float(np.arcsinh(_ASINH_STRENGTH))
    return np.asarray(scaled * 255 + 0.5, np.uint8)


def viewable(image: NDArray[Any], info: dict[str, Any], modulo: int = 1) -> NDArray[np.uint8]:
    """Return every `modulo`th row and column, in 8 bits."""
    return stretched(to_grey_or_rgb(image, info)[::modulo, ::modulo])


def caption(info: dict[str, Any]) -> str:
    """Return one line about an array's image or a camera's frame."""
    if "format" not in info:
        header = info.get("header", {})
        words = [
            info.get("source"),
            header.get("OBJECT"),
            header.get("DATE-OBS", "")[:23],
            header.get("CBMODE"),
        ]
        return " ".join(str(word) for word in words if word) + f" {header.get('EXPTIME', 0):g} s"
    when = time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(info["time_s"]))
    return (
        f"camera {info['camera']} frame {info['sequence']} {when} UTC "
        f"shutter {info['shutter_s'] * 1e3:.4g} ms gain {info['gain_db']:.1f} dB"
    )
