"""From a camera's samples to pictures and intensities."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pixelyard.protocol.camera.description import NOT_BAYER, Description

Points = tuple[NDArray[np.intp], NDArray[np.intp]]
"""Rows and columns, from 0."""

_DEMOSAIC = {
    "RGGB": cv2.COLOR_BayerRGGB2RGB,
    "BGGR": cv2.COLOR_BayerBGGR2RGB,
    "GRBG": cv2.COLOR_BayerGRBG2RGB,
    "GBRG": cv2.COLOR_BayerGBRG2RGB,
}
_LUMA = {"R": 66, "G": 129, "B": 25}
_LUMA_SUM = sum(_LUMA.values())
_QUARTERS = 4  # bilinear weights are whole numbers of quarters
# IIDC's YUV is full-range BT.601.
RGB_TO_YUV = np.array([[0.299, 0.587, 0.114], [-0.169, -0.331, 0.5], [0.5, -0.419, -0.081]])


def unpacked(frame: NDArray[Any], description: Description) -> NDArray[Any]:
    """Return YUV as RGB, so that sums and extremes mean something. Other formats are unchanged."""
    if description.format == "yuv422":
        uyv = np.empty((description.height, description.width, 3), np.uint8)
        uyv[..., 0] = np.repeat(frame[:, 0::2, 0], 2, axis=1)
        uyv[..., 1] = frame[..., 1]
        uyv[..., 2] = np.repeat(frame[:, 1::2, 0], 2, axis=1)
    elif description.format == "yuv444":
        uyv = frame
    else:
        return frame
    return cv2.cvtColor(np.ascontiguousarray(uyv[..., [1, 2, 0]]), cv2.COLOR_YCrCb2RGB)


def picture(samples: NDArray[Any], description: Description) -> NDArray[Any]:
    """Return unpacked samples as a grey or RGB image. Bayer data is interpolated bilinearly."""
    if description.order == NOT_BAYER or samples.ndim == 3:
        return samples
    # Mirroring keeps the Bayer pattern, and gives edge pixels neighbours of the right colours.
    padded = cv2.copyMakeBorder(samples, 2, 2, 2, 2, cv2.BORDER_REFLECT_101)
    return cv2.cvtColor(padded, _DEMOSAIC[description.order])[2:-2, 2:-2]


def colours_at(
    frame: NDArray[Any], pixels: NDArray[np.uint16], description: Description
) -> NDArray[Any]:
    """Return the red, green and blue of pixels, which are rows of U and V. Grey gives all three."""
    x, y = (pixels.astype(np.intp).clip(1, (description.width, description.height)) - 1).T
    image = picture(unpacked(frame.reshape(description.shape), description), description)
    return np.broadcast_to(image[y, x].reshape(len(pixels), -1), (len(pixels), 3))


def on_full_sensor(image: NDArray[Any], description: Description) -> NDArray[Any]:
    """Put a format-7 window in its place in a black image of the whole sensor."""
    width, height = description.full_size
    rows = slice(description.top, description.top + description.height)
    columns = slice(description.left, description.left + description.width)
    full = np.zeros((height, width, *image.shape[2:]), image.dtype)
    full[rows, columns] = image
    return full


class Sampler:
    """Takes the intensities of a list of pixels from each frame.

    Every intensity is a fixed weighted sum of a few samples, so the weights are worked out once.
    """

    def __init__(self, pixels: NDArray[np.uint16], description: Description, debayer: bool) -> None:
        """Work out the weights for `pixels`, which are rows of U and V, counted from 1.

        Any outside the frame go to its edge.
        """
        width, height = description.width, description.height
        x = np.clip(pixels[:, :1].astype(np.int64), 1, width) - 1
        y = np.clip(pixels[:, 1:].astype(np.int64), 1, height) - 1
        places = y * width + x
        self._weights: NDArray[np.int64] | None = None
        if description.format.startswith("rgb"):
            self._indices = places * 3 + np.arange(3)
            self._weights = np.array([list(_LUMA.values())]) * _QUARTERS
        elif description.format.startswith("yuv"):
            self._indices = places * description.shape[2] + 1  # Y follows U or V
        elif debayer and description.order != NOT_BAYER:
            self._indices, self._weights = _bayer_neighbours(x, y, description)
        else:
            self._indices = places

    def __call__(self, frame: NDArray[Any]) -> NDArray[Any]:
        samples: NDArray[Any] = frame.ravel()[self._indices]
        if self._weights is None:
            return samples[:, 0]
        total: NDArray[Any] = (samples * self._weights).sum(axis=1)
        return np.asarray(total // (_QUARTERS * _LUMA_SUM), frame.dtype)


def _bayer_neighbours(
    x: NDArray[np.int64], y: NDArray[np.int64], description: Description
) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """Return the indices of the 3x3 samples around each pixel, and their weights in intensity."""
    dy, dx = np.mgrid[-1:2, -1:2].reshape(2, 9)
    rows = _mirrored(y + dy, description.height)
    columns = _mirrored(x + dx, description.width)
    place_in_tile = (y + dy) % 2 * 2 + (x + dx) % 2
    colours = np.array(list(description.order))[place_in_tile]
    red_or_blue = np.array([1, 2, 1, 2, 4, 2, 1, 2, 1])
    green = np.array([0, 1, 0, 1, 4, 1, 0, 1, 0])
    weights = np.select(
        [colours == "R", colours == "G", colours == "B"],
        [_LUMA["R"] * red_or_blue, _LUMA["G"] * green, _LUMA["B"] * red_or_blue],
    )
    return rows * description.width + columns, weights


def _mirrored(index: NDArray[np.int64], size: int) -> NDArray[np.int64]:
    """Reflect an index that is just outside `range(size)` back into it."""
    return np.asarray(size - 1 - abs(size - 1 - abs(index)))
