"""An image, as the values of the variables that carry and describe it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.actors.gateways.epics.area_names import DATA_TYPES
from pixelyard.actors.gateways.epics.status import COUNTER_WRAP
from pixelyard.actors.gateways.epics.variables import MAX_IMAGE_VALUES, with_readbacks
from pixelyard.imaging.display import to_grey_or_rgb
from pixelyard.protocol.camera.description import NOT_BAYER

_DATA_TYPE_OF_DTYPE = {name.lower(): name for name in DATA_TYPES}


@dataclass(frozen=True)
class Image:
    """Grey or RGB rows and columns, and the epoch at which they were taken."""

    pixels: NDArray[Any]
    time_s: float
    bayer: str = NOT_BAYER

    @property
    def color_mode(self) -> str:
        if self.pixels.ndim == 3:
            return "RGB1"
        if self.bayer != NOT_BAYER:
            return "Bayer"
        return "Mono"


def image_of(pixels: NDArray[Any], info: dict[str, Any], time_s: float) -> Image:
    """Make an image from a frame and its live stream's `info`. A Bayer mosaic stays as it is."""
    if pixels.ndim == 2:
        return Image(pixels, time_s, info.get("bayer", NOT_BAYER))
    return Image(to_grey_or_rgb(pixels, info), time_s)


def grey(pixels: NDArray[Any]) -> NDArray[Any]:
    if pixels.ndim == 3:
        mean: NDArray[Any] = pixels.mean(axis=2, dtype=np.float32)
        return mean
    return pixels


def within_limit(pixels: NDArray[Any]) -> NDArray[Any]:
    """Fit an image to the limit on values, by dropping its colour and then its last rows."""
    if pixels.size <= MAX_IMAGE_VALUES:
        return pixels
    return grey(pixels)[: MAX_IMAGE_VALUES // pixels.shape[1]]


def array_data(pixels: NDArray[Any]) -> NDArray[np.float32]:
    return pixels.astype(np.float32).ravel()[:MAX_IMAGE_VALUES]


def description(image: Image) -> dict[str, Any]:
    """Return the values by which a driver and a plug-in both describe an image.

    areaDetector lists the fastest axis first.
    """
    pixels = image.pixels
    size0, size1, size2 = (*reversed(pixels.shape), 0)[:3]
    formats = {
        "ColorMode": image.color_mode,
        "DataType": _DATA_TYPE_OF_DTYPE[pixels.dtype.name],
    }
    return with_readbacks(formats) | {
        "NDimensions_RBV": pixels.ndim,
        "ArraySize0_RBV": size0,
        "ArraySize1_RBV": size1,
        "ArraySize2_RBV": size2,
        "ArraySizeX_RBV": pixels.shape[1],
        "ArraySizeY_RBV": pixels.shape[0],
        "ArraySize_RBV": min(pixels.nbytes, COUNTER_WRAP - 1),
        "TimeStamp_RBV": image.time_s,
    }


def plugin_values(image: Image) -> dict[str, Any]:
    """Return the values of the image plug-in's variables.

    The pixels come last, so that a client that monitors them already has their shape.
    """
    pixels = within_limit(image.pixels)
    values = description(replace(image, pixels=pixels))
    if image.bayer != NOT_BAYER:
        values["BayerPattern_RBV"] = image.bayer
    if pixels.ndim == 2:  # ophyd multiplies by the depth, and so reads no pixels if that is 0
        values |= {"NDimensions_RBV": 3, "ArraySize2_RBV": 1}
    sizes = [values[f"ArraySize{axis}_RBV"] for axis in range(3)]
    values |= {f"Dim{axis}SA": size for axis, size in enumerate(sizes)}
    return values | {"Dimensions_RBV": sizes, "ArrayData": array_data(pixels)}


def statistics(image: Image, centroid_threshold: float) -> dict[str, Any]:
    """Return the values of the statistics plug-in. Pixels with no value are left out."""
    pixels = grey(image.pixels)
    is_valid = np.isfinite(pixels)
    values = pixels[is_valid]
    if not values.size:
        values = np.array([np.nan])
    total = float(values.sum(dtype=np.float64))
    found = {"Total": total, "Net": total, "MeanValue": total / values.size}
    found["Sigma"] = float(values.std(dtype=np.float64))
    for name, value in (("Min", values.min()), ("Max", values.max())):
        y, x = np.unravel_index((pixels == value).argmax(), pixels.shape)
        found |= {f"{name}Value": float(value), f"{name}X": float(x), f"{name}Y": float(y)}
    weights = np.where(is_valid & (pixels >= centroid_threshold), pixels, 0)
    for axis, name in enumerate("XY"):
        profile = weights.sum(axis=axis, dtype=np.float64)
        places = np.arange(profile.size)
        with np.errstate(all="ignore"):
            centre = profile @ places / profile.sum()
            spread = np.sqrt(profile @ (places - centre) ** 2 / profile.sum())
        found |= {f"Centroid{name}": float(centre), f"Sigma{name}": float(spread)}
    return description(image) | {f"{name}_RBV": value for name, value in found.items()}
