"""Live images for the web console. A picture, its header and its values are of one image."""

import itertools
import math
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import cv2
import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from pixelyard.drivers.formats.pictures import encoded
from pixelyard.drivers.formats.reads.header import Header
from pixelyard.drivers.ipc.live import LiveReader
from pixelyard.imaging import display
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.text import ascii_text

Coordinate = Annotated[float, Meta(ge=-1, le=65536)]
Side = Annotated[int, Meta(ge=16, le=2048)]

MAX_VIEWERS = 16
_KEPT_FOR_A_VIEWER = 2  # the one that it shows, and the one on its way
_BINS = 64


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
    viewer: Annotated[str, Meta(max_length=40)] = ""  # a name that the page's viewer has made up
    tag: int = 0  # that of an image which was sent to `viewer`, or 0 for the latest
    less: Literal["", "previous", "held"] = ""  # an array's image to subtract from the latest


@dataclass(frozen=True, eq=False)
class LiveImage:
    """One image of a live stream. No other has its `tag`. Coordinates are the data's own."""

    tag: int
    image: NDArray[Any]
    info: dict[str, Any]
    note: str = ""  # what has been subtracted, or why nothing could be

    def less(self, other: "LiveImage | None", which: str, tag: int) -> "LiveImage":
        """Return this image less another, or as it is with the reason why not."""
        if other is None:
            return LiveImage(tag, self.image, self.info, f"NOT subtracted: no {which} image")
        units = {each.info.get("header", {}).get("BUNIT") for each in (self, other)}
        if other.image.shape != self.image.shape or len(units) > 1:
            note = f"NOT subtracted: the {which} image has another size or unit"
            return LiveImage(tag, self.image, self.info, note)
        taken = str(other.info.get("header", {}).get("UTSTART", ""))[:8]
        difference = np.subtract(self.image, other.image, dtype=np.float32)
        places = [*self.info.get("saturated", ()), *other.info.get("saturated", ())]
        note = f"less the {which} image, of {taken}"
        return LiveImage(tag, difference, self.info | {"saturated": places}, note)

    def star(self, x: float, y: float) -> str:
        """Describe the star near a place."""
        from pixelyard.drivers.array.stars import electrons_per_unit  # SciPy is slow to load
        from pixelyard.imaging.star import measure_star

        if self.info.get("preview_step", 1) > 1:
            raise CommandError("this is only a preview: measure the file")
        header = Header(Card(*item) for item in self.info.get("header", {}).items())
        listed = self.info.get("saturated", [])
        is_saturated = np.zeros(self.image.shape, bool)
        is_saturated.flat[listed] = True
        star = measure_star(self.image, x, y, is_saturated, None, electrons_per_unit(header))
        if not star.saturated and (header.integer("NSATURAT") or 0) > len(listed):
            return f"{star}; it may be saturated, as much of the image is"
        return str(star)

    def paint(self, port: Viewport) -> tuple[bytes, dict[str, Any]]:
        """Return a JPEG of the part in view, at the size that it is shown, and facts about it.

        An array is painted with row 0 at the bottom, as DS9 draws it.
        """
        pixels = display.to_grey_or_rgb(self.image, self.info)
        rows, columns = pixels.shape[:2]
        scale = min(port.width / columns, port.height / rows) * port.zoom
        left, width = _span(port.x, port.width / scale, columns)
        top, height = _span(port.y, port.height / scale, rows)
        shown = display.stretched(
            pixels[top : top + height, left : left + width], port.stretch, pixels
        )
        shown = resized(shown, (max(round(width * scale), 1), max(round(height * scale), 1)))
        is_array = "format" not in self.info
        if is_array:
            shown = shown[::-1].copy()
        counts, edges = _histogram(pixels)
        given = self.info.get("header", {}).items()
        return encoded(shown, ".jpg", port.quality), {
            "tag": self.tag,
            "caption": ascii_text(display.caption(self.info))[:300],
            "note": self.note,
            "box": [left, top, width, height],
            "histogram": counts.tolist(),
            "range": [float(edges[0]), float(edges[-1])],
            "size": [columns, rows],
            "step": self.info.get("preview_step", 1),
            "bottom_up": is_array,
            "changed": [key for key, value in given if ascii_text(str(value)) != str(value)][:20],
        }

    def header(self) -> list[tuple[str, str]]:
        """Return an array's FITS keywords, with their values as a file holds them."""
        return [(key, _as_in_file(value)) for key, value in self.info.get("header", {}).items()]

    def value(self, x: int, y: int) -> str:
        """Describe one pixel, by the sensor's own sample before any demosaicing."""
        pixels = self.image
        if pixels.ndim != 2:
            pixels = display.to_grey_or_rgb(pixels, self.info)
        if not (0 <= y < pixels.shape[0] and 0 <= x < pixels.shape[1]):
            return ""
        step = self.info.get("preview_step", 1)
        shown = " ".join(f"{value:.6g}" for value in np.atleast_1d(pixels[y, x]))
        return f"x {x * step}, y {y * step}: {shown}"


class LiveImages:
    """Each instrument's latest image, and those that viewers are showing. One thread uses it.

    Past MAX_VIEWERS, the viewer that has been quiet for longest loses its images.
    """

    def __init__(self, system: str, instruments: Iterable[str]) -> None:
        self._readers = {name: LiveReader(system, name) for name in instruments}
        self._latest: dict[str, LiveImage] = {}
        self._previous: dict[str, LiveImage] = {}  # only if it came just before the latest
        self._held: dict[str, LiveImage] = {}
        self._differences: dict[tuple[str, str], tuple[tuple[int, int], LiveImage]] = {}
        self._sent: dict[str, deque[LiveImage]] = {}  # by viewer, the quietest first
        self._tags = itertools.count(time.time_ns() // 1000)

    def paint(self, instrument: str, port: Viewport) -> tuple[bytes, dict[str, Any]] | None:
        """Paint the image that `port` asks for, or return None if there is nothing new."""
        image = self.find(instrument, port)
        if image is None:
            return None
        if port.viewer:
            self._keep(port.viewer, image)
        if image.tag == port.seen:
            return None
        return image.paint(port)

    def find(self, instrument: str, port: Viewport) -> LiveImage | None:
        """Return the image that `port` asks for, or None if the instrument has had none."""
        if port.tag:
            for image in self._sent.get(port.viewer, ()):
                if image.tag == port.tag:
                    return image
            raise CommandError("pixelyard no longer has this image")
        self.follow(instrument)
        latest = self._latest.get(instrument)
        if latest and port.less:
            return self._difference(instrument, latest, port.less)
        return latest

    def follow(self, instrument: str) -> None:
        """Take an instrument's new image, if it has one."""
        found = self._readers[instrument].read()
        if found is None:
            return
        earlier, latest = self._latest.get(instrument), LiveImage(next(self._tags), *found)
        self._latest[instrument] = latest
        self._previous.pop(instrument, None)
        is_array = "header" in latest.info
        if is_array and earlier and earlier.info["count"] + 1 == latest.info["count"]:
            self._previous[instrument] = earlier

    def hold(self, instrument: str, port: Viewport) -> None:
        """Keep an image, for any viewer to subtract."""
        image = self.find(instrument, port)
        if image is None or image.note:
            raise CommandError("only a plain image can be held")
        self._held[instrument] = image

    def _difference(self, instrument: str, latest: LiveImage, which: str) -> LiveImage:
        other = (self._held if which == "held" else self._previous).get(instrument)
        tags = latest.tag, other.tag if other else 0
        known = self._differences.get((instrument, which))
        if known is None or known[0] != tags:
            known = tags, latest.less(other, which, next(self._tags))
            self._differences[instrument, which] = known
        return known[1]

    def _keep(self, viewer: str, image: LiveImage) -> None:
        kept = self._sent[viewer] = self._sent.pop(viewer, deque(maxlen=_KEPT_FOR_A_VIEWER))
        if image not in kept:
            kept.append(image)
        if len(self._sent) > MAX_VIEWERS:
            del self._sent[next(iter(self._sent))]


def _as_in_file(value: object) -> str:
    if isinstance(value, bool):
        return "T" if value else "F"
    return ascii_text(str(value))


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


def resized(pixels: NDArray[Any], size: tuple[int, int]) -> NDArray[Any]:
    """Shrink by averaging, or enlarge by repeating pixels. `size` is the width and height."""
    how = cv2.INTER_AREA if size[0] < pixels.shape[1] else cv2.INTER_NEAREST_EXACT
    return cv2.resize(pixels, size, interpolation=how)
