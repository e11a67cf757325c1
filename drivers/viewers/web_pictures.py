"""Pictures for the web console: parts of live images, and files that were lately written."""

import itertools
import math
import os
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import cv2
import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from pixelyard.drivers.formats.argus.readers import open_stack
from pixelyard.drivers.formats.fits.fits_read import FitsPlanes
from pixelyard.drivers.formats.pictures import encoded, read_picture
from pixelyard.drivers.ipc.live import LiveReader
from pixelyard.drivers.storage.access import resolve_path
from pixelyard.imaging import display
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import CommandError

Coordinate = Annotated[float, Meta(ge=-1, le=65536)]
Side = Annotated[int, Meta(ge=16, le=2048)]

_BINS = 64
_KEPT_PICTURES = 12
_STACKS = (".ras", ".nc")
_PICTURED = (".jpg", ".png", *_STACKS, ".fits")
_MAX_LOOKED_AT = 20_000
_MAX_STACK_BYTES = 256 << 20


class Viewport(Struct):
    """The query in which a page says what part of a live image to paint, and how."""

    x: Coordinate = -1  # the column to centre on, or -1 for the middle
    y: Coordinate = -1  # the row to centre on, or -1 for the middle
    zoom: Annotated[float, Meta(ge=1, le=256)] = 1  # at 1 the whole image fits
    width: Side = 640  # the most that the picture may have, in pixels
    height: Side = 480  # likewise
    stretch: Literal["auto", "linear", "asinh", "minmax"] = "auto"  # from values to brightness
    quality: Annotated[int, Meta(ge=10, le=95)] = 80  # of the JPEG
    seen: int = 0  # the tag of the image that the page already shows in this way


class LiveView:
    """Paints one instrument's latest live image for the page.

    Only the part in view is sent, at the size it is shown, so zooming costs no bandwidth.
    An array is painted with row 0 at the bottom, as DS9 draws it. Coordinates are the data's own.
    """

    def __init__(self, system: str, instrument: str) -> None:
        self._reader = LiveReader(system, instrument)
        self._latest: tuple[NDArray[Any], dict[str, Any]] | None = None
        self._tag = time.time_ns() // 1000

    def paint(self, port: Viewport) -> tuple[bytes, dict[str, Any]] | None:
        """Return a JPEG of the part in view and facts about it, or None if nothing is new."""
        self._refresh()
        if self._latest is None or port.seen == self._tag:
            return None
        image, info = self._latest
        pixels = display.to_grey_or_rgb(image, info)
        rows, columns = pixels.shape[:2]
        scale = min(port.width / columns, port.height / rows) * port.zoom
        left, width = _span(port.x, port.width / scale, columns)
        top, height = _span(port.y, port.height / scale, rows)
        shown = display.stretched(
            pixels[top : top + height, left : left + width], port.stretch, pixels
        )
        size = max(round(width * scale), 1), max(round(height * scale), 1)
        shown = _resized(shown, size)
        is_array = "format" not in info
        if is_array:
            shown = shown[::-1].copy()
        counts, edges = _histogram(pixels)
        return encoded(shown, ".jpg", port.quality), {
            "tag": self._tag,
            "caption": display.caption(info)[:300],
            "box": [left, top, width, height],
            "histogram": counts.tolist(),
            "range": [float(edges[0]), float(edges[-1])],
            "size": [columns, rows],
            "step": info.get("preview_step", 1),
            "bottom_up": is_array,
        }

    def header(self) -> list[tuple[str, str]]:
        """Return the FITS keywords and values of an array's latest image."""
        self._refresh()
        if self._latest is None:
            return []
        return [(key, str(value)) for key, value in self._latest[1].get("header", {}).items()]

    def value(self, x: int, y: int) -> str:
        """Describe one pixel, by the sensor's own sample before any demosaicing."""
        if self._latest is None:
            return ""
        image, info = self._latest
        pixels = image
        if image.ndim != 2:
            pixels = display.to_grey_or_rgb(image, info)
        if not (0 <= y < pixels.shape[0] and 0 <= x < pixels.shape[1]):
            return ""
        step = info.get("preview_step", 1)
        shown = " ".join(f"{value:.6g}" for value in np.atleast_1d(pixels[y, x]))
        return f"x {x * step}, y {y * step}: {shown}"

    def _refresh(self) -> None:
        latest = self._reader.read()
        if latest:
            self._latest = latest
            self._tag += 1


def _histogram(pixels: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    values = display.sample(pixels)
    if pixels.dtype == np.uint8:
        return np.histogram(values, _BINS, (0, 256))
    low, high = np.percentile(values, [0.05, 99.5])
    return np.histogram(values, _BINS, (low, high))


def _span(centre: float, wanted: float, size: int) -> tuple[int, int]:
    """Return the start and length of the pixels in view along one axis, kept inside the image."""
    if centre < 0:
        centre = size / 2
    length = min(math.ceil(wanted - 1e-6), size)
    start = round(centre - length / 2)
    return min(max(start, 0), size - length), length


def _resized(pixels: NDArray[Any], size: tuple[int, int]) -> NDArray[Any]:
    how = cv2.INTER_AREA if size[0] < pixels.shape[1] else cv2.INTER_NEAREST_EXACT
    return cv2.resize(pixels, size, interpolation=how)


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


def file_picture(path: Path, side: int) -> bytes:
    """Return a JPEG of an image, a stack or a cube's last plane, at most `side` pixels each way."""
    pixels = _read(path)
    if not pixels.size:
        raise CommandError(f"{path.name} has no pixels")
    rows, columns = pixels.shape[:2]
    longest = max(rows, columns)
    scale = min(max(longest, side / 4), side) / longest
    size = max(round(columns * scale), 1), max(round(rows * scale), 1)
    if path.suffix in _STACKS:  # time against place has no shape of its own
        size = side, side * 3 // 4
    return encoded(_resized(display.stretched(pixels), size), ".jpg")


def _read(path: Path) -> NDArray[Any]:
    if path.suffix == ".fits":
        planes = FitsPlanes(path)
        try:
            return display.to_grey_or_rgb(planes[len(planes) - 1], {})[::-1].copy()
        finally:
            planes.close()
    if path.suffix in (".jpg", ".png"):
        return read_picture(path)
    if path.stat().st_size > _MAX_STACK_BYTES:
        raise CommandError(
            f"{path.name} is past the limit of {_MAX_STACK_BYTES} bytes for a picture"
        )
    return np.array(open_stack(path).data.T, order="C")
