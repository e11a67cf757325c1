"""Reading the text files that users write."""

import os
import stat
from pathlib import Path
from typing import BinaryIO

from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.text import decode_text

MAX_TEXT_BYTES = 1 << 20


class NamedFileError(FormatError):
    """An error whose message begins with the file's path, so that a caller need not add it."""


def open_regular(path: Path) -> BinaryIO:
    """Open a file for reading, but not a FIFO or device, which could block for ever."""
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    if not stat.S_ISREG(os.fstat(descriptor).st_mode):
        os.close(descriptor)
        raise NamedFileError(f"{path}: not a regular file")
    return os.fdopen(descriptor, "rb")


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """Read a user's file of at most `limit` bytes, in whatever encoding it was saved."""
    with open_regular(path) as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise NamedFileError(f"{path}: larger than the limit of {limit} bytes")
    return decode_text(data, str(path))
