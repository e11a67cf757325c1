"""Reading images from FITS files however they were saved."""

from pathlib import Path
from typing import Any

import fitsio
from numpy.typing import NDArray

from pixelyard.drivers.files.text_files import open_regular
from pixelyard.protocol.errors import FormatError

MAX_PLANE_PIXELS = 1 << 28


class FitsPlanes:
    """The first image of a file, plane by plane: scaled, compressed or in an extension."""

    def __init__(self, path: Path, shape: tuple[int, ...] | None = None) -> None:
        self._path = path
        self._file = open_regular(path)
        try:
            # By descriptor, because cfitsio reads brackets and more in a name as instructions.
            self._fits = fitsio.FITS(f"/proc/self/fd/{self._file.fileno()}")
            images = [h for h in self._fits if h.get_exttype() == "IMAGE_HDU" and h.has_data()]
        except (OSError, ValueError):
            self._file.close()
            raise FormatError(f"{path}: not a FITS file") from None
        self._dims = tuple(int(n) for n in images[0].get_dims()) if images else ()
        plane = self._dims[-2:]
        size = "x".join(map(str, reversed(plane)))
        problem = ""
        if not images or 0 in self._dims or any(n != 1 for n in self._dims[:-3]):
            problem = "holds no image or cube"
        elif shape and plane != shape:
            problem = f"images are {size}, not {shape[1]}x{shape[0]}"
        elif plane[0] * plane[-1] > MAX_PLANE_PIXELS and len(plane) > 1:
            problem = f"images of {size} are past the limit of {MAX_PLANE_PIXELS} pixels"
        if problem:
            self.close()
            raise FormatError(f"{path}: {problem}")
        self._hdu = images[0]

    def __len__(self) -> int:
        return self._dims[-3] if len(self._dims) > 2 else 1

    def __getitem__(self, index: int) -> NDArray[Any]:
        leading = [slice(0, 1)] * (len(self._dims) - 3) + [slice(index, index + 1)]
        try:
            if len(self._dims) <= 2:
                data: NDArray[Any] = self._hdu.read()
            else:
                data = self._hdu[(*leading, slice(None), slice(None))]
        except (OSError, ValueError, MemoryError):
            raise FormatError(f"{self._path}: cut short or damaged in plane {index + 1}") from None
        return data.reshape(self._dims[-2:]).astype(data.dtype.newbyteorder("="), copy=False)

    def close(self) -> None:
        self._fits.close()
        self._file.close()


def read_image(path: Path, shape: tuple[int, ...] | None = None) -> NDArray[Any]:
    planes = FitsPlanes(path, shape)
    try:
        if len(planes) != 1:
            raise FormatError(f"{path}: a cube of {len(planes)} planes, where one image is needed")
        return planes[0]
    finally:
        planes.close()
