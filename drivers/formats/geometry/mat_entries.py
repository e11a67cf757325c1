"""The small numbers and structures of a MATLAB file of version 5 to 7.

SciPy's reader has no limits: it allocates whatever a damaged file asks for.
"""

import math
import os
import struct
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from pixelyard.drivers.formats.geometry.entries import MAX_NESTING, TreeEntry, folded
from pixelyard.drivers.formats.text_files import NamedFileError, open_regular

MAX_VARIABLE_BYTES = 16 << 20
MAX_VARIABLES = 10_000
_MOST_NUMBERS = 64  # a larger array, such as a grid, is no part of a calibration
_HEADER_BYTES = 128
_START_BYTES = 1024  # enough to hold a variable's name
_COMPRESSED = 15
_STRUCT_CLASS = 2
_NUMBER_CLASSES = range(6, 16)
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_DTYPES |= {12: "i8", 13: "u8"}


def is_mat(path: Path) -> bool:
    with open_regular(path) as file:
        return file.read(6) == b"MATLAB" or path.suffix.lower() == ".mat"


def read_mat_entries(path: Path, names: Collection[str]) -> TreeEntry:
    """Only the variables with these names are unpacked."""
    try:
        return _MatReader(path).read({folded(name) for name in names})
    except (struct.error, zlib.error, ValueError, KeyError, StopIteration):
        raise NamedFileError(f"{path}: the .mat file is damaged or cut short") from None


class _MatReader:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._order = "<"
        self._count = 0

    def read(self, names: set[str]) -> TreeEntry:
        root = TreeEntry("", str(self._path))
        with open_regular(self._path) as file:
            header = file.read(_HEADER_BYTES)
            if header.startswith(b"MATLAB 7.3"):
                raise root.error("a .mat of version 7.3 cannot be read; save it again with -v7")
            if header[-4:] not in (b"\0\1IM", b"\1\0MI"):
                raise root.error("not a .mat of version 5 to 7; save it again with -v7")
            if header.endswith(b"MI"):
                self._order = ">"
            while tag := file.read(8):
                self._count_one()
                kind, size = struct.unpack(self._order + "II", tag)
                start = file.tell()
                if start + size > os.fstat(file.fileno()).st_size:
                    raise ValueError
                name = self._name(_unpacked(kind, file.read(min(size, _START_BYTES))))
                if folded(name) in names:
                    file.seek(start)
                    body = _unpacked(kind, file.read(min(size, MAX_VARIABLE_BYTES)), is_whole=True)
                    if max(size, len(body)) >= MAX_VARIABLE_BYTES:
                        raise root.error(f"{name} is past the limit of {MAX_VARIABLE_BYTES} bytes")
                    root.add(self._entry(name, body, 0))
                file.seek(start + size)
        return root

    def _count_one(self) -> None:
        self._count += 1
        if self._count > MAX_VARIABLES:
            raise NamedFileError(f"{self._path}: more than the limit of {MAX_VARIABLES} variables")

    def _elements(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(self._order + "II", data, at)
            if small_size := kind >> 16:
                yield kind & 0xFFFF, data[at + 4 : at + 4 + small_size]
                at += 8
            else:
                yield kind, data[at + 8 : at + 8 + size]
                at += 8 + size + -size % 8

    def _name(self, body: bytes) -> str:
        elements = self._elements(body)
        _flags, _shape, (_, name) = next(elements), next(elements), next(elements)
        return name.decode("latin-1")

    def _entry(self, name: str, body: bytes, depth: int) -> TreeEntry:
        self._count_one()
        entry = TreeEntry(name, str(self._path))
        if depth > MAX_NESTING:
            raise entry.error(f"nests deeper than the limit of {MAX_NESTING}")
        if not body:
            return entry
        elements = self._elements(body)
        mat_class = struct.unpack_from(self._order + "I", next(elements)[1])[0] & 0xFF
        shape = np.frombuffer(next(elements)[1], self._order + "i4")[:32].tolist()
        next(elements)
        if mat_class in _NUMBER_CLASSES and math.prod(shape) <= _MOST_NUMBERS:
            kind, data = next(elements)
            numbers = np.frombuffer(data, self._order + _DTYPES[kind]).reshape(shape, order="F")
            entry.word = " ".join(map(repr, numbers.ravel().tolist()))
        elif mat_class in _NUMBER_CLASSES:
            entry.word = "x".join(map(str, shape)) + "-array"
        elif mat_class == _STRUCT_CLASS and math.prod(shape) == 1:
            (length,) = struct.unpack(self._order + "i", next(elements)[1])
            names = next(elements)[1]
            for at in range(0, len(names), length):
                key = names[at : at + length].partition(b"\0")[0].decode("latin-1")
                entry.add(self._entry(key, next(elements)[1], depth + 1))
        return entry


def _unpacked(kind: int, data: bytes, is_whole: bool = False) -> bytes:
    """A variable's elements, up to the limit."""
    if kind != _COMPRESSED:
        return data
    inflater = zlib.decompressobj()
    body = inflater.decompress(data, MAX_VARIABLE_BYTES + 8 if is_whole else _START_BYTES)
    if is_whole and not inflater.eof and max(len(data), len(body)) < MAX_VARIABLE_BYTES:
        raise ValueError
    return body[8:]
