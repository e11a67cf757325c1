"""The highest numbers of the FITS files that retention has deleted, so that none is used again.

Each is the name of an empty file in the folder's `.retired-1`, where 1 is this format's version.
"""

import os
import re
from pathlib import Path

FOLDER = ".retired-1"
_NUMBERED = re.compile(r"(.*)([0-9]{4})\.fits", re.DOTALL)


def retire(path: Path) -> None:
    """Remember a file's name, if it is numbered, in place of lower ones of its prefix."""
    numbered = _NUMBERED.fullmatch(path.name)
    if not numbered:
        return
    folder = path.parent / FOLDER
    folder.mkdir(exist_ok=True)
    (folder / path.name).touch()
    marks = filter(None, map(_NUMBERED.fullmatch, os.listdir(folder)))
    for lower in sorted(mark[0] for mark in marks if mark[1] == numbered[1])[:-1]:
        (folder / lower).unlink()


def highest_retired(directory: Path, prefix: str) -> int:
    """Return the highest number of a deleted file with that prefix, or 0 if there is none."""
    try:
        names = os.listdir(directory / FOLDER)
    except (FileNotFoundError, NotADirectoryError):
        return 0
    pattern = re.compile(re.escape(prefix) + r"([0-9]{4}|[1-9][0-9]{4,17})\.fits")
    return max((int(found[1]) for found in map(pattern.fullmatch, names) if found), default=0)


def remove_if_empty(directory: Path) -> None:
    """Remove a folder that holds nothing but retired numbers, or raise OSError."""
    if os.listdir(directory) == [FOLDER]:
        for mark in (directory / FOLDER).iterdir():
            mark.unlink()
        os.rmdir(directory / FOLDER)
    os.rmdir(directory)
