"""A focus measure: turn the lens until the figure that `pixelyard status` shows is highest."""

import time
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.plugins import ModuleSetup, Stamp


def sharpness(frame: NDArray[Any]) -> float:
    """Return the sharpness of a frame's centre.

    That is the variance of the Laplacian over the squared mean, so that brightness does not count.
    """
    height, width = frame.shape[:2]
    centre = frame[height // 4 : 3 * height // 4, width // 4 : 3 * width // 4]
    # Green or Y; or one site of the four, so that a Bayer pattern does not pass for detail.
    plane = centre[..., 1] if centre.ndim == 3 else centre[::2, ::2]
    grey = plane.astype(np.float32)
    return float(cv2.Laplacian(grey, -1).var() / max(grey.mean(), 1) ** 2)


class Focus:
    """Measures each frame's sharpness, and appends the figures to a CSV file in data_dir."""

    def __init__(self, setup: ModuleSetup) -> None:
        self._path = setup.data_dir / f"{int(time.time())}.c{setup.camera}.focus.csv"
        self._lines: list[str] = []
        if not self._path.exists():
            self._lines.append("time_s,sharpness\n")

    def process(self, frame: NDArray[Any], stamp: Stamp) -> float:
        value = sharpness(frame)
        self._lines.append(f"{stamp.time_s:.3f},{value:.6g}\n")
        return round(value, 6)

    def save(self) -> None:
        with open(self._path, "a") as file:
            file.writelines(self._lines)
        self._lines = []
