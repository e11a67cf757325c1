"""From a camera's samples to pictures and intensities."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pixelyard.protocol.camera.description import NOT_BAYER, Description

_DEMOSAIC = {
    "RGGB": cv2.COLOR_BayerRGGB2RGB,
    "BGGR": cv2.COLOR_BayerBGGR2RGB,
    "GRBG": cv2.COLOR_BayerGRBG2RGB,
    "GBRG": cv2.COLOR_BayerGBRG2RGB,
}
_LUMA = {"R": 66, "G": 129, "B": 25}
_LUMA_SUM = sum(_LUMA.values())
# IIDC's YUV is full-range BT.601.
RGB_TO_YUV = np.array([[0.299, 0.587, 0.114], [-0.169, -0.331, 0.5], [0.5, -0.419, -0.081]])


def unpacked(frame: NDArray[Any], description: Description) -> NDArray[Any]:
    """YUV as RGB, so that sums and extremes mean something. Other formats are unchanged."""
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
    """Unpacked samples as a grey or RGB image. Bayer data is interpolated bilinearly."""
    if description.order == NOT_BAYER or samples.ndim == 3:
        return samples
    # Mirroring keeps the Bayer pattern, and gives edge pixels neighbours of the right colours.
    padded = cv2.copyMakeBorder(samples, 2, 2, 2, 2, cv2.BORDER_REFLECT_101)
    return cv2.cvtColor(padded, _DEMOSAIC[description.order])[2:-2, 2:-2]


def on_full_sensor(image: NDArray[Any], description: Description) -> NDArray[Any]:
    """Put a format-7 window in its place in a black image of the whole sensor."""
    d = description
    width, height = d.full_size
    full = np.zeros((height, width, *image.shape[2:]), image.dtype)
    full[d.top : d.top + d.height, d.left : d.left + d.width] = image
    return full


class Sampler:
    """Takes the intensities of a list of pixels from each frame.

    Every intensity is a fixed weighted sum of a few samples, so the weights are worked out once.
    """

    def __init__(self, pixels: NDArray[np.uint16], description: Description, debayer: bool) -> None:
        d = description
        x = np.clip(pixels[:, :1].astype(np.int64), 1, d.width) - 1
        y = np.clip(pixels[:, 1:].astype(np.int64), 1, d.height) - 1
        self._weights: NDArray[np.int64] | None = None
        if d.format.startswith("rgb"):
            self._indices = (y * d.width + x) * 3 + np.arange(3)
            self._weights = np.array([list(_LUMA.values())]) * 4
        elif d.format.startswith("yuv"):
            self._indices = (y * d.width + x) * d.shape[2] + 1
        elif debayer and d.order != NOT_BAYER:
            dy, dx = np.mgrid[-1:2, -1:2].reshape(2, 9)
            self._indices = _mirrored(y + dy, d.height) * d.width + _mirrored(x + dx, d.width)
            colours = np.array(list(d.order))[(y + dy) % 2 * 2 + (x + dx) % 2]
            spread = (2 - abs(dy)) * (2 - abs(dx))
            green = np.where(abs(dy) + abs(dx) == 1, 1, 4 * ((dy == 0) & (dx == 0)))
            self._weights = np.select(
                [colours == colour for colour in _LUMA],
                [luma * (green if colour == "G" else spread) for colour, luma in _LUMA.items()],
            )
        else:
            self._indices = y * d.width + x

    def __call__(self, frame: NDArray[Any]) -> NDArray[Any]:
        samples: NDArray[Any] = frame.ravel()[self._indices]
        if self._weights is None:
            return samples[:, 0]
        total: NDArray[Any] = (samples * self._weights).sum(axis=1)
        return np.asarray(total // (4 * _LUMA_SUM), frame.dtype)


def _mirrored(index: NDArray[np.int64], size: int) -> NDArray[np.int64]:
    return np.asarray(size - 1 - abs(size - 1 - abs(index)))
