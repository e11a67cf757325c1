"""Which files a folder, a list or several names stand for, and in what order."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from pathlib import Path
from typing import Literal

from pixelyard.drivers.formats.reads.fits_file import BZIP2_START, GZIP_START
from pixelyard.drivers.formats.reads.header import FILE_START
from pixelyard.drivers.formats.text_files import open_regular, read_text
from pixelyard.protocol.errors import FormatError

MAX_FILES = 100_000
MAX_LIST_BYTES = 32 << 20

# Packings that cannot be read are here too, so that such a read is refused and not left out.
_FITS_ENDING = re.compile(r"(\.(fits?|fts)(\.fz)?|\.fz)(\.(gz|bz2|xz|z|zip|zst))?$", re.IGNORECASE)

_RAMP_GROUP_READ = re.compile(r"(?i)(?<![a-z])R([0-9]+)_M[0-9]+_N[0-9]+$")
_GROUP_READ = re.compile(r"(?i)(?<![a-z])(m|g|grp|group)_?[0-9]+\D+[0-9]+$")

Form = Literal["file", "folder", "list"]


@dataclass(frozen=True)
class ReadsSource:
    """The FITS files that were named, in order. `form` is "file" for several files as well."""

    form: Form
    files: list[Path]


def find_source(paths: Sequence[Path]) -> ReadsSource:
    """Expand one folder or one list, or put files in natural order."""
    if not paths:
        raise FormatError("no file of reads was named")
    _check_count(len(paths), paths[0])
    form = form_of(paths[0])
    if len(paths) == 1 and form == "folder":
        files = _files_in_folder(paths[0])
    elif len(paths) == 1 and form == "list":
        files = _files_in_list(_without_at_sign(paths[0]))
    else:
        for path in paths:
            if form_of(path) != "file":
                raise FormatError(f"{path}: not a FITS file; name a folder or a list by itself")
        files = sorted(paths, key=natural_key)
    _check_distinct(files)
    return ReadsSource(form, files)


def form_of(path: Path) -> Form:
    """Tell whether a path is a folder, a FITS file or a list of names.

    FITS is known by its name or its first bytes. Any other file is taken for a list.
    """
    if path.is_dir():
        return "folder"
    if _FITS_ENDING.search(path.name):
        return "file"
    if _without_at_sign(path) != path:
        return "list"
    with open_regular(path) as file:
        if file.read(len(FILE_START)).startswith((FILE_START, GZIP_START, BZIP2_START)):
            return "file"
    return "list"


def natural_key(path: Path) -> list[list[str | int]]:
    """Return a sort key that puts r2 before r10, whatever the case and the ending."""
    return [_words_and_numbers(part) for part in (*path.parent.parts, _stem(path))]


def check_one_series(files: Sequence[Path]) -> None:
    """Refuse a folder in which numbered reads lie beside something else, such as a dark."""
    series = [re.sub(r"[\W\d_]", "", _stem(path).casefold()) for path in files]
    commonest, count = Counter(series).most_common(1)[0]
    if count == 1:
        return
    example = files[series.index(commonest)]
    for path, name in zip(files, series, strict=True):
        if name != commonest:
            problem = f"not of the same series as {example.name}"
            raise FormatError(f"{path}: {problem}; name the reads, or put their names in a list")


def ramps_by_name(files: Sequence[Path]) -> list[int]:
    """Count the files of each ramp, as far as their names show.

    HxRG software numbers ramp, group and read, as in `H2RG_R02_M01_N04`. In other names, the last
    number counts the reads, and a ramp begins where it starts again, unless a group does.
    """
    stems = [_stem(path) for path in files]
    if all(found := [_RAMP_GROUP_READ.search(stem) for stem in stems]):
        return [len(list(run)) for _, run in groupby(each[1] for each in found if each)]
    numbers = [re.findall(r"[0-9]{1,18}", stem) for stem in stems]
    if not all(numbers) or _GROUP_READ.search(stems[0]):
        return [len(files)]
    reads = [int(each[-1]) for each in numbers]
    starts = [at for at, read in enumerate(reads) if read == reads[0]]
    lengths = [end - start for start, end in pairwise([*starts, len(files)])]
    counted = [reads[0] + at for length in lengths for at in range(length)]
    if reads == counted and lengths[0] > 1:
        return lengths
    return [len(files)]


def _words_and_numbers(name: str) -> list[str | int]:
    parts: list[str | int] = list(re.split(r"([0-9]+)", name.casefold()))
    parts[1::2] = [int(digits) for digits in parts[1::2]]
    return parts


def _stem(path: Path) -> str:
    return _FITS_ENDING.sub("", path.name)


def _without_at_sign(path: Path) -> Path:
    """Remove the `@` of IRAF's `@list`, even where a directory has been put before it."""
    if os.path.lexists(path):
        return path
    for at, part in enumerate(path.parts):
        if part.startswith("@") and not os.path.lexists(Path(*path.parts[: at + 1])):
            return Path(*path.parts[:at], part[1:] or "/", *path.parts[at + 1 :])
    return path


def _files_in_folder(folder: Path) -> list[Path]:
    files = []
    with os.scandir(folder) as entries:
        for entry in entries:
            is_hidden = entry.name.startswith(".")
            if _FITS_ENDING.search(entry.name) and not is_hidden and not entry.is_dir():
                files.append(folder / entry.name)
                _check_count(len(files), folder)
    if not files:
        raise FormatError(f"{folder}: holds no .fits, .fit, .fts or .fz file")
    return sorted(sorted(files), key=natural_key)


def _files_in_list(path: Path) -> list[Path]:
    lines = [line.strip() for line in read_text(path, MAX_LIST_BYTES).split("\n")]
    names = {at: line for at, line in enumerate(lines, 1) if line and not line.startswith("#")}
    if not names:
        raise FormatError(f"{path}: neither a FITS file nor a list of names: it is empty")
    _check_count(len(names), path)
    files = []
    for number, name in names.items():
        file = path.parent / name
        if not os.path.isfile(file):
            file = path.parent / name.strip('"').replace("\\", "/")  # as Windows copies a path
        if not os.path.isfile(file):
            problem = f"not FITS, so read as a list of names, but there is no file {name[:200]!r}"
            raise FormatError(f"{path}:{number}: {problem}")
        files.append(file)
    return files


def _check_count(count: int, source: Path) -> None:
    if count > MAX_FILES:
        raise FormatError(f"{source}: past the limit of {MAX_FILES} files")


def _check_distinct(files: Sequence[Path]) -> None:
    """Refuse a file that is named twice, or that lies beside its own packed copy."""
    seen: dict[tuple[str, str], Path] = {}
    for path in files:
        key = (os.path.abspath(path.parent), _stem(path))
        if key in seen:
            raise FormatError(f"{path}: the same reads would be taken twice, as {seen[key].name}")
        seen[key] = path
