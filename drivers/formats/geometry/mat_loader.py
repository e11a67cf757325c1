"""A program that loads variables of a MATLAB file with SciPy, within limits.

SciPy's reader allocates whatever a damaged file asks for, and some damage crashes it, so it gets a
process of its own. The file is standard input, and the arguments are the variables' folded names,
with `--most=N` for the numbers in an array.
It prints JSON: a list of `[name, value]`, or else a string that says what is wrong. A value is its
numbers as text, or for a structure another such list.
"""

import json
import os
import resource
import sys
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import varmats_from_mat

from pixelyard.drivers.formats.geometry.entries import MAX_NESTING, folded
from pixelyard.drivers.formats.geometry.mat_entries import DAMAGED, Fields
from pixelyard.protocol.errors import FormatError

MAX_VARIABLE_BYTES = 16 << 20
MAX_VARIABLES = 10_000
_MOST_NUMBERS = 64
_MAX_CPU_S = 60
_SPARE_MEMORY_BYTES = 8 * MAX_VARIABLE_BYTES


class _Variable:
    """One variable on its way from SciPy's arrays to fields, counted against the limits."""

    def __init__(self, name: str, counted: int, most_numbers: int) -> None:
        self._name = name
        self._most_numbers = most_numbers
        self._bytes = 0
        self.counted = counted

    def value_of(self, value: Any, depth: int = 0) -> "str | Fields":
        """Return numbers as text and a structure as its fields. Anything else is empty."""
        if depth > MAX_NESTING:
            raise FormatError(f"{self._name}: nests deeper than the limit of {MAX_NESTING}")
        if type(value) is not np.ndarray:  # a sparse matrix, an object or a function
            return ""
        self._bytes += value.nbytes
        if self._bytes >= MAX_VARIABLE_BYTES:
            raise FormatError(_too_large(self._name))
        if value.dtype.names and value.size == 1:
            names = value.dtype.names
            self.counted += len(names)
            _check_count(self.counted)
            return [(name, self.value_of(value[name].item(), depth + 1)) for name in names]
        if value.dtype.names:  # an array of structures has a field for each, named by its number
            each = enumerate(value.reshape(-1, 1), 1)
            return [(str(number), self.value_of(one, depth + 1)) for number, one in each]
        if value.dtype.kind not in "iufc":
            return ""
        if value.size > self._most_numbers:
            return "x".join(map(str, value.shape)) + "-array"
        return " ".join(map(repr, value.real.ravel().tolist()))


def _too_large(name: str) -> str:
    return f"{name} is past the limit of {MAX_VARIABLE_BYTES} bytes"


def _check_count(count: int) -> None:
    if count > MAX_VARIABLES:
        raise FormatError(f"more than the limit of {MAX_VARIABLES} variables")


def _load(file: BinaryIO, wanted: Collection[str]) -> Fields:
    size = os.fstat(file.fileno()).st_size
    _limit_memory(3 * size)  # splitting the file copies it
    loadmat(file, variable_names=[])
    if file.tell() >= size:  # skipping the last variable has led past the file's end
        raise FormatError(DAMAGED)
    parts = varmats_from_mat(file)  # `whosmat` fails on MATLAB's objects, such as a datetime
    counted = len(parts)
    _check_count(counted)
    parts = [(name, part) for name, part in parts if folded(name) in wanted]
    _limit_memory(0)
    fields: Fields = []
    limits = [int(word.partition("=")[2]) for word in wanted if word.startswith("--most=")]
    for name, part in parts:
        variable = _Variable(name, counted, max(limits, default=_MOST_NUMBERS))
        try:
            value = loadmat(part)[name]
        except MemoryError:
            raise FormatError(f"{_too_large(name)}, or is damaged") from None
        fields.append((name, variable.value_of(value)))
        counted = variable.counted
    return fields


def _limit_memory(extra_bytes: int) -> None:
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    _lower_limit(resource.RLIMIT_AS, used + _SPARE_MEMORY_BYTES + extra_bytes)


def _lower_limit(kind: int, limit: int) -> None:
    soft, _ = resource.getrlimit(kind)
    if soft == resource.RLIM_INFINITY or limit < soft:
        resource.setrlimit(kind, (limit, limit))


def answer(file: BinaryIO, wanted: Collection[str]) -> str:
    """Limit this process's memory and time for good, and return what the program prints."""
    _lower_limit(resource.RLIMIT_CPU, _MAX_CPU_S)
    _lower_limit(resource.RLIMIT_CORE, 0)
    try:
        with warnings.catch_warnings(action="ignore"):
            return json.dumps(_load(file, wanted))
    except FormatError as error:
        return json.dumps(str(error))
    except Exception:  # SciPy meets damage with errors of a dozen kinds
        return json.dumps(DAMAGED)


if __name__ == "__main__":
    print(answer(sys.stdin.buffer, sys.argv[1:]))
