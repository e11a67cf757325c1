"""Image products as captioned JPEG or PNG files."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.formats.pictures import encoded, with_comment
from pixelyard.drivers.storage.durable import write_new
from pixelyard.imaging.camera.caption import write_captions
from pixelyard.imaging.camera.colour import on_full_sensor, picture
from pixelyard.imaging.camera.product_kinds import (
    ALL_KINDS,
    DEFAULT_QUALITY,
    PRODUCT_KINDS,
    SINGLE_FRAME_KINDS,
    SNAP,
)
from pixelyard.imaging.camera.products import ProductSums
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.names import argus_name
from pixelyard.protocol.wire.messages import Stamp


@dataclass(frozen=True)
class ProductSet:
    """The products of one collection. Their epochs rise by one from each kind to the next.

    No caption is dated before `start_s`, though the first shutter may have opened before it.
    An `undated_name` stands for the epoch, where the time is not known.
    """

    directory: Path
    description: Description
    epoch: int
    camera: int
    site: str
    version: str
    png: bool = False
    quality: int = DEFAULT_QUALITY
    long_names: bool = False
    start_s: float = 0.0
    undated_name: str = ""
    comment: str = ""

    def name(self, ending: str, epoch: int) -> Path:
        """Return the path of a file of this camera that has this ending and epoch."""
        if self.undated_name:
            return self.directory / f"{self.undated_name}.c{self.camera}.{ending}"
        site = self.site if self.long_names else None
        return self.directory / argus_name(epoch, self.camera, ending, site)

    @property
    def suffix(self) -> str:
        return ".png" if self.png else ".jpg"

    def path(self, kind: str) -> Path:
        epoch = self.epoch + PRODUCT_KINDS[kind].epoch_offset_s
        return self.name(f"{kind}{self.suffix}", epoch)

    def write(self, kind: str, sums: ProductSums, first: Stamp, last: Stamp) -> Path:
        """Write one product. No file is replaced."""
        path = self.path(kind)
        return write_new(self.encode(kind, path.name, sums, first, last), [path], self.directory)

    def frame_path(self, sequence: int) -> Path:
        return self.name(f"frame{sequence + 1:05d}{self.suffix}", self.epoch)

    def write_frame(self, stamp: Stamp, samples: NDArray[Any]) -> None:
        """Write one frame as a picture, unless it is there."""
        path = self.frame_path(stamp.sequence)

        def write() -> None:
            details = f"frame {stamp.sequence + 1}"
            data = self._captioned(path.name, SNAP.name, samples, stamp, details)
            write_new(data, [path], self.directory)

        write_unless_there(path, write)

    def encode(self, kind: str, name: str, sums: ProductSums, first: Stamp, last: Stamp) -> bytes:
        """Return the bytes of one product's file. Its caption shows `name`."""
        samples, scale = sums.product(kind)
        period_s = (last.time_s - first.time_s) / max(sums.count - 1, 1)
        period = f"{period_s:.3f}s"
        if sums.count > 1 and not period_s:
            period = "unknown"
        details = f"frames {sums.count} period {period} scale {scale:.2f}"
        return self._captioned(name, kind, samples, first, details)

    def _captioned(
        self, name: str, kind: str, samples: NDArray[Any], stamp: Stamp, details: str
    ) -> bytes:
        """Encode samples as a captioned picture of the whole sensor."""
        image = on_full_sensor(picture(samples, self.description), self.description)
        if image.dtype != np.uint8 and not self.png:
            image = (image >> 8).astype(np.uint8)
        when = time.strftime("%Y-%m-%d %H:%M:%S GMT", time.gmtime(max(stamp.time_s, self.start_s)))
        if self.undated_name:
            when = "time unknown"
        write_captions(
            image,
            f"{self.version} {kind} {self.site} {when} {name}",
            f"camera {self.camera} {details} gain {stamp.gain_db:.1f}dB "
            f"shutter {stamp.exposure_s:.6f}s {self.description.model}",
        )
        data = encoded(image, self.suffix, self.quality)
        if self.comment:
            return with_comment(data, self.suffix, self.comment)
        return data


def write_unless_there(path: Path, write: Callable[[], object]) -> bool:
    """Call `write` unless the file exists. Return False if it did, and so has been kept."""
    if os.path.lexists(path):
        return False
    try:
        write()
    except FileExistsError:  # a worker that was taken for dead has just written it
        return False
    return True


def kinds_of(frames: int, wanted: tuple[str, ...] = ALL_KINDS) -> tuple[str, ...]:
    """Return the kinds of product to make.

    A single frame has kinds of its own, whatever is `wanted`.
    """
    if frames == 1:
        return SINGLE_FRAME_KINDS
    return wanted
