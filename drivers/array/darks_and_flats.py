"""Reading a dark or a flat for a scan."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.files.fits_read import read_image


def load_dark_or_flat(
    path: Path, indices: NDArray[np.int32], shape: tuple[int, ...]
) -> NDArray[np.float64]:
    """A dark or flat image, in the order that a scan's pixels arrive."""
    return read_image(path, shape).ravel()[indices].astype(np.float64)
