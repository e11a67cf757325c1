"""From the bytes of a frame to its pixels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.cameras.genicam.formats import Packing, WireFormat
from pixelyard.drivers.cameras.genicam.window import Trim
from pixelyard.protocol.camera.description import FORMATS


class Decoder:
    """Turns the bytes of a camera's frames into pixels.

    It skips padding, trims and flips with a view, so 8- and 16-bit pixels are never copied. Other
    depths take one pass, into an array that the next frame overwrites.
    """

    def __init__(self, wire: WireFormat, columns: Trim, rows: Trim) -> None:
        self._wire = wire
        self._columns = columns
        self._rows = rows
        self._layout = FORMATS[wire.format]
        self._row_samples = columns.sent * self._layout.samples_per_pixel
        if wire.packing is not Packing.WHOLE:
            from pixelyard.imaging.camera import unpack  # numba is slow to load

            self._unpack = {
                Packing.LOW_BITS: unpack.from_words,
                Packing.BIT_STREAM: unpack.from_bit_stream,
                Packing.PAIRS: unpack.from_pairs,
            }[wire.packing]
            self._unpacked = np.empty((rows.sent, self._row_samples), np.uint16)
            self._unpack(np.zeros(2, np.uint8), 16, wire.bits, np.empty((1, 1), np.uint16))

    def pixels(self, data: NDArray[np.uint8], padding_bytes: int = 0) -> NDArray[Any] | None:
        """Return a frame's pixels, or None if `data` is too short.

        `padding_bytes` follow each row.
        """
        used_bits = self._row_samples * self._wire.sent_bits
        row_bits = used_bits
        if padding_bytes:
            row_bits += -used_bits % 8 + 8 * padding_bytes
        if data.size * 8 < row_bits * (self._rows.sent - 1) + used_bits:
            return None
        if self._wire.packing is Packing.WHOLE:
            shape = self._rows.sent, self._row_samples
            strides = row_bits // 8, self._wire.bits // 8
            return self._trimmed(np.ndarray(shape, self._layout.dtype, data, strides=strides))
        self._unpack(data, row_bits, self._wire.bits, self._unpacked)
        return self._trimmed(self._unpacked)

    def _trimmed(self, samples: NDArray[Any]) -> NDArray[Any]:
        rows, columns = self._rows, self._columns
        if self._layout.samples_per_pixel > 1:
            samples = samples.reshape(rows.sent, columns.sent, -1)
        kept = samples[rows.kept.start : rows.kept.end, columns.kept.start : columns.kept.end]
        if rows.is_reversed:
            kept = kept[::-1]
        if columns.is_reversed:
            kept = kept[:, ::-1]
        return kept
