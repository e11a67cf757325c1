"""Where the header and data units (HDUs) of a FITS file lie, and whether they are all there.

cfitsio stops without a word at an extension that is cut short, and fails on stray bytes after the
last one. Telling the two apart takes a walk over the headers.
"""

import os
from dataclasses import dataclass

import numpy as np

from pixelyard.drivers.formats.reads.header import (
    BLOCK_BYTES,
    EXTENSION_START,
    FILE_START,
    LINE_BYTES,
    Header,
    axis_lengths,
    data_bytes,
    pixel_bits,
    read_header,
)
from pixelyard.drivers.formats.reads.pixels import STORED_TYPES, Pixels
from pixelyard.protocol.errors import FormatError

MAX_HDUS = 100_000

_CHUNK_BYTES = 400 * BLOCK_BYTES


@dataclass(frozen=True)
class Unit:
    """One HDU. `pixels` is None for a table, and for an image with no data."""

    index: int
    header: Header
    pixels: Pixels | None

    @property
    def name(self) -> str:
        """The EXTNAME in upper case.

        The names that libraries give to unnamed images count as none.
        """
        name = self.header.text("EXTNAME").upper()
        if name in ("PRIMARY", "COMPRESSED_IMAGE"):
            return ""
        return name


@dataclass
class Layout:
    """The HDUs whose headers could be read, where the last ends, and what is wrong, if anything."""

    units: list[Unit]
    end: int = 0
    damage: str = ""


def unit_label(index: int) -> str:
    """Return what to call an HDU in a message."""
    if index == 0:
        return "the primary HDU"
    return f"extension {index}"


def find_layout(descriptor: int) -> Layout:
    """Walk over the HDUs of a file that begins as FITS does. Damage is noted, not raised."""
    layout = Layout([])
    size = os.fstat(descriptor).st_size
    try:
        _add_unit(layout, descriptor, size)
        while _begins_extension(descriptor, layout.end):
            _add_unit(layout, descriptor, size)
        _check_stray_bytes(layout, descriptor, size)
    except FormatError as error:
        layout.damage = str(error)
    return layout


def _begins_extension(descriptor: int, at: int) -> bool:
    start = os.pread(descriptor, len(EXTENSION_START), at)
    return bool(start) and EXTENSION_START.startswith(start)


def _add_unit(layout: Layout, descriptor: int, size: int) -> None:
    index = len(layout.units)
    if index == MAX_HDUS:
        raise FormatError(f"past the limit of {MAX_HDUS} extensions")
    label = unit_label(index)
    data_at = layout.end

    def read_on(count: int) -> bytes:
        nonlocal data_at
        data_at += count
        return os.pread(descriptor, count, data_at - count)

    header = read_header(read_on, label)
    data_end = data_at + data_bytes(header, label)
    layout.units.append(Unit(index, header, _find_pixels(header, index, data_at)))
    layout.end = data_end + -data_end % BLOCK_BYTES
    if size < data_end:
        raise FormatError(f"cut short in {label}: {data_end - size} bytes of its data are missing")
    # Some programs write no padding at all. Part of it means that the file went on.
    if data_end < size < layout.end and not any(os.pread(descriptor, BLOCK_BYTES, data_end)):
        raise FormatError(f"cut short at the end of {label}")


def _find_pixels(header: Header, index: int, data_at: int) -> Pixels | None:
    label = unit_label(index)
    is_tiled = index > 0 and header.value("ZIMAGE") is True
    if is_tiled:
        prefix = "Z"
    elif index == 0 or header.text("XTENSION") in ("IMAGE", "IUEIMAGE"):
        prefix = ""
    else:
        return None
    dims = axis_lengths(header, f"{prefix}NAXIS", label)
    if not dims or 0 in dims:
        return None
    stored = np.dtype(STORED_TYPES[pixel_bits(header, f"{prefix}BITPIX", label)])
    blank = None
    if stored.kind != "f":
        blank = header.integer("BLANK")
    scale = _scaling(header, "BSCALE", 1.0, label)
    zero = _scaling(header, "BZERO", 0.0, label)
    return Pixels(index, data_at, dims, stored, scale, zero, blank, is_tiled)


def _scaling(header: Header, key: str, default: float, label: str) -> float:
    if key not in header:
        return default
    number = header.number(key)
    if number is None or (key == "BSCALE" and number == 0):
        raise FormatError(f"the header of {label} is damaged: {key} is {header.text(key)!r}")
    return number


def _check_stray_bytes(layout: Layout, descriptor: int, size: int) -> None:
    """Refuse a header that lies among the bytes after the last HDU.

    Other bytes there are harmless.
    """
    for at in range(layout.end, size, _CHUNK_BYTES):
        chunk = os.pread(descriptor, _CHUNK_BYTES + LINE_BYTES, at)
        if any(mark in chunk for mark in (FILE_START, EXTENSION_START, b"BITPIX  =")):
            last = unit_label(len(layout.units) - 1)
            raise FormatError(f"damaged after {last}: another header follows, out of place")
