"""Pictures of data files, for the web console."""

import itertools
import os
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.formats.argus.readers import open_stack
from pixelyard.drivers.formats.fits.fits_read import read_latest_image
from pixelyard.drivers.formats.pictures import encoded, read_picture
from pixelyard.drivers.storage.access import resolve_path
from pixelyard.drivers.viewers.live_images import resized
from pixelyard.imaging import display
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import CommandError

_KEPT_PICTURES = 12
_STACKS = (".ras", ".nc")
_PICTURED = (".jpg", ".png", *_STACKS, ".fits")
_MAX_LOOKED_AT = 20_000
_MAX_STACK_BYTES = 256 << 20


class Gallery:
    """The latest files that can be shown as pictures. Pages name them by number, never by path."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._numbers = itertools.count(time.time_ns() // 1000)
        self._files: deque[tuple[int, str]] = deque(maxlen=_KEPT_PICTURES)

    def add_newest_files(self) -> None:
        """Begin with the newest files in data_dir."""
        with suppress(OSError), os.scandir(self._config.data_dir) as entries:
            found = [
                e for e in itertools.islice(entries, _MAX_LOOKED_AT) if e.name.endswith(_PICTURED)
            ]
            self.add([entry.path for entry in sorted(found, key=lambda e: e.stat().st_mtime)])

    def add(self, paths: list[str]) -> None:
        """List those of these files that are pictures, and that a network client may read."""
        for path in [path for path in paths if path.endswith(_PICTURED)][-_KEPT_PICTURES:]:
            with suppress(CommandError):
                resolve_path(self._config, path, trusted=False)
                self._files.appendleft((next(self._numbers), path))

    def listed(self) -> list[tuple[int, str]]:
        return [(number, os.path.basename(path)) for number, path in list(self._files)]

    def picture(self, number: int, side: int) -> bytes:
        """Return a JPEG of a listed file, at most `side` pixels each way."""
        name = dict(list(self._files)).get(number)
        if name is None:
            raise CommandError("that picture is no longer listed")
        return file_picture(resolve_path(self._config, name, trusted=False), side)


def check_pictured(name: str) -> None:
    """Refuse a file of a kind that cannot be shown."""
    if not name.endswith(_PICTURED):
        raise CommandError(f"only {', '.join(_PICTURED)} files can be shown as pictures")


def file_picture(path: Path, side: int, is_stack: bool = False, array: int = 0) -> bytes:
    """Return a JPEG of an image, a stack or a cube's last plane, at most `side` pixels each way.

    A stack may have any name. Of a DHS dataset, it is the image of the `array` with that number.
    """
    if is_stack or path.suffix in _STACKS:  # time against place has no shape of its own
        return _jpeg(path, _stack(path), (side, side * 3 // 4))
    if path.suffix == ".fits":
        pixels = display.to_grey_or_rgb(read_latest_image(path, array), {})[::-1].copy()
    else:
        pixels = read_picture(path)
    rows, columns = pixels.shape[:2]
    longest = max(rows, columns, 1)
    scale = min(max(longest, side / 4), side) / longest
    return _jpeg(path, pixels, (max(round(columns * scale), 1), max(round(rows * scale), 1)))


def _jpeg(path: Path, pixels: NDArray[Any], size: tuple[int, int]) -> bytes:
    if not pixels.size:
        raise CommandError(f"{path.name} has no pixels")
    return encoded(resized(display.stretched(pixels), size), ".jpg")


def _stack(path: Path) -> NDArray[Any]:
    if path.stat().st_size > _MAX_STACK_BYTES:
        raise CommandError(
            f"{path.name} is past the limit of {_MAX_STACK_BYTES} bytes for a picture"
        )
    return np.array(open_stack(path).data.T, order="C")
