"""FITS checksums a piece at a time. cfitsio's own would hold the GIL for a whole file."""

import os
from pathlib import Path

import numpy as np

from pixelyard.drivers.storage.lanes import note_progress
from pixelyard.protocol.array.fits_keys import Card

BLANKS = [Card("CHECKSUM", "0" * 16, "HDU checksum"), Card("DATASUM", "0" * 10, "data checksum")]
_CHUNK_BYTES = 1 << 20
_PUNCTUATION = b":;<=>?@[\\]^_`"


def word_sum(path: Path, start: int, end: int) -> int:
    """Return the plain sum of the big-endian 32-bit words between two offsets."""
    with open(path, "rb", 0) as file:
        total = 0
        for at in range(start, end, _CHUNK_BYTES):
            chunk = os.pread(file.fileno(), min(_CHUNK_BYTES, end - at), at)
            total += int(np.frombuffer(chunk, ">u4").sum(dtype=np.uint64))
            note_progress()
        return total


def seal(path: Path, header_start: int, data_start: int, data_sum: int) -> None:
    """Fill in the BLANKS of one header, given the word sum of its data."""
    with open(path, "r+b") as file:
        file.seek(header_start)
        header = bytearray(file.read(data_start - header_start))
        value_at = {bytes(header[at : at + 8]): at + 11 for at in range(0, len(header), 80)}
        at = value_at[b"DATASUM "]
        header[at : at + 10] = str(_folded(data_sum)).ljust(10).encode()
        total = _folded(data_sum + int(np.frombuffer(header, ">u4").sum(dtype=np.uint64)))
        at = value_at[b"CHECKSUM"]
        header[at : at + 16] = _as_text(total ^ 0xFFFFFFFF)
        file.seek(header_start)
        file.write(header)


def _folded(total: int) -> int:
    """Fold a sum into 32 bits.

    As in ones' complement addition, carries go back in at the bottom.
    """
    if total == 0:
        return 0
    return (total - 1) % 0xFFFFFFFF + 1


def _as_text(word: int) -> bytes:
    """Encode a checksum as the standard does: each byte is shared among four letters or digits."""
    columns = []
    for byte in word.to_bytes(4, "big"):
        parts = [ord("0") + byte // 4] * 4
        parts[0] += byte % 4
        for at in (0, 2):
            while parts[at] in _PUNCTUATION or parts[at + 1] in _PUNCTUATION:
                parts[at], parts[at + 1] = parts[at] + 1, parts[at + 1] - 1
        columns.append(parts)
    text = bytes(part for row in zip(*columns, strict=True) for part in row)
    return text[-1:] + text[:-1]  # the value begins one byte before a word's boundary
