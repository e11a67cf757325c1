"""Where a rebuild looks for files, and where it gives up."""

import os
import re
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import msgspec

from pixelyard.drivers.formats.text_files import open_regular
from pixelyard.drivers.storage.access import STATE_DIR, state_dir
from pixelyard.protocol.archive.config import STAGING
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import FormatError

MAX_BARREN_ENTRIES = 200_000
MAX_DEPTH = 16
MAX_LIST_BYTES = 16 << 20
_LINKS_OF_A_LEAF = 2  # on file systems that count them; the others give 1
_NEVER = ("/proc", "/sys", "/dev")
_NOT_DATA = (STATE_DIR, STAGING, "dhs-outbox")
_DATA_NAME = re.compile(r"\.(raw|ras|nc|fits|gaps\.json|c\d+\..+|plan\.[\w-]+\.tif)(\.gz)?$", re.I)


def roots(config: Config) -> list[Path]:
    """Return every directory that this node's instruments are known to write under."""
    names = ["rescued", "dhs"]
    for camera in config.camera:
        names += [repeat.directory for repeat in camera.collect]
    if config.planview and config.planview.directory:
        names.append(config.planview.directory)
    for instrument in config.instruments():
        names += _listed_directories(state_dir(config, instrument) / "directories")
    if config.control:
        names += config.control.directories
    names.append(".")  # last, as it is the likeliest to be full of other things
    return list(dict.fromkeys(Path(os.path.normpath(Path(config.data_dir, n))) for n in names))


def walk(
    tops: list[Path], is_left_out: Callable[[Path], bool], since_s: float = 0.0
) -> Iterator[tuple[Path, list[str]]]:
    """Yield each directory once, with the names of its files. It follows no link below a top.

    Shallow directories come first. A top is given up after MAX_BARREN_ENTRIES entries in a row
    that are not named like data. A directory in which nothing has been named since `since_s` is not
    given, and is listed only if it may hold others.
    """
    seen: set[tuple[int, int]] = set()
    for top in tops:
        waiting = deque([(top, 0)])
        barren = 0
        while waiting and barren < MAX_BARREN_ENTRIES:
            directory, depth = waiting.popleft()
            status = _status_if_new(directory, seen)
            if status is None:
                continue
            is_old = max(status.st_mtime, status.st_ctime) < since_s
            if (is_old and status.st_nlink == _LINKS_OF_A_LEAF) or is_left_out(directory):
                continue
            files = []
            for entry in _entries(directory):
                barren = 0 if _DATA_NAME.search(entry.name) else barren + 1
                if barren >= MAX_BARREN_ENTRIES:
                    break
                if entry.is_file(follow_symlinks=False):
                    files.append(entry.name)
                elif _may_hold_data(entry) and depth < MAX_DEPTH:
                    waiting.append((Path(entry.path), depth + 1))
            if not is_old:
                yield directory, sorted(files)


def _status_if_new(directory: Path, seen: set[tuple[int, int]]) -> os.stat_result | None:
    try:
        status = directory.stat()
    except (OSError, ValueError):
        return None
    identity = status.st_dev, status.st_ino
    if identity in seen or os.path.realpath(directory) in _NEVER:
        return None
    seen.add(identity)
    return status


def _entries(directory: Path) -> Iterator[os.DirEntry[str]]:
    """Yield a directory's entries.

    Names that are not Unicode are left out: no command could have given one.
    """
    with suppress(OSError), os.scandir(directory) as entries:
        for entry in entries:
            if entry.path.encode(errors="replace").decode() == entry.path:
                yield entry


def _may_hold_data(entry: os.DirEntry[str]) -> bool:
    return entry.is_dir(follow_symlinks=False) and entry.name not in _NOT_DATA


def _listed_directories(path: Path) -> list[str]:
    names = []
    with suppress(OSError, FormatError), open_regular(path) as file:
        for line in file.read(MAX_LIST_BYTES).splitlines():
            with suppress(ValueError):  # a line that a power cut has torn
                names.append(msgspec.json.decode(line, type=str))
    return names
