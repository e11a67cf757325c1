"""The small numbers and structures of a MATLAB file of version 5 to 7, as a tree of entries."""

import hashlib
import json
import os
import subprocess
import sys
from collections.abc import Collection
from io import BufferedReader
from pathlib import Path
from typing import BinaryIO, cast

from pixelyard.drivers.formats.geometry.entries import TreeEntry, folded
from pixelyard.drivers.formats.text_files import open_regular
from pixelyard.drivers.storage.lanes import note_progress

DAMAGED = "the .mat file is damaged or cut short"
_HEADER_BYTES = 128
_MOST_REMEMBERED = 64

Fields = list[tuple[str, "str | Fields"]]

# By the file's digest and the names asked for. A station loads its site again for every turn.
_remembered: dict[tuple[str, ...], Fields] = {}


def is_mat(path: Path) -> bool:
    """Whether the file's first bytes or its suffix say that it is MATLAB's."""
    with open_regular(path) as file:
        return file.read(6) == b"MATLAB" or path.suffix.lower() == ".mat"


def read_mat_entries(path: Path, names: Collection[str], most_numbers: int = 64) -> TreeEntry:
    """Read the variables that have these names. The others are not unpacked.

    An array of more than `most_numbers`, such as a grid, is only described.
    """
    root = TreeEntry("", str(path))
    wanted = [f"--most={most_numbers}", *map(folded, names)]
    with open_regular(path) as file:
        header = os.pread(file.fileno(), _HEADER_BYTES, 0)
        if header.startswith(b"MATLAB 7.3"):
            raise root.error("a .mat of version 7.3 cannot be read; save it again with -v7")
        if header[-4:] not in (b"\0\1IM", b"\1\0MI"):
            raise root.error("not a .mat of version 5 to 7; save it again with -v7")
        key = (hashlib.file_digest(cast(BufferedReader, file), "sha256").hexdigest(), *wanted)
        fields = _remembered.get(key) or _run_loader(file, wanted)
    if isinstance(fields, str):
        raise root.error(fields)
    if len(_remembered) >= _MOST_REMEMBERED:
        _remembered.clear()
    _remembered[key] = fields
    return _filled(root, fields)


def _run_loader(file: BinaryIO, wanted: list[str]) -> Fields | str:
    """Return the variables that `mat_loader` finds, or what is wrong."""
    program = [sys.executable, "-P", "-m", "pixelyard.drivers.formats.geometry.mat_loader"]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([*program, *wanted], stdin=file, capture_output=True, env=environment)
    note_progress()
    if done.returncode < 0:
        return f"{DAMAGED}: signal {-done.returncode} ended its reader"
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        return f"the reader of .mat files failed: {cause}"
    answer: Fields | str = json.loads(done.stdout)
    return answer


def _filled(entry: TreeEntry, value: Fields | str) -> TreeEntry:
    if isinstance(value, str):
        entry.word = value
    else:
        for name, inner in value:
            entry.add(_filled(TreeEntry(name, entry.where), inner))
    return entry
