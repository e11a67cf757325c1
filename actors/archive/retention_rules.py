"""Which files retention may delete. It does no I/O."""

import re
from collections.abc import Collection, Iterator
from pathlib import PurePath

from pixelyard.drivers.catalogue.kept_files import Standing
from pixelyard.protocol.config import Config
from pixelyard.protocol.history import DAY_S

_DATED = re.compile(r"[0-9]{2}")
_SHORTEST_SPAN_S = 10.0


def is_safe(config: Config, standing: Standing, needs_upload: bool) -> bool:
    """Whether the file may go, if it is still as the catalogue has it.

    A kind that no upload takes goes only if `days` names it. What a rebuild has found may not be
    ours, so it goes only if an archive has it.
    """
    assert config.retention
    file = standing.file
    if file.origin == "changed" or (config.hook and standing.awaits_hook):
        return False
    places = {upload.key for upload in config.upload if file.kind in upload.kinds}
    if places and places <= standing.verified:
        return True
    if file.origin == "found":
        return False
    return not needs_upload or (not places and file.kind in config.retention.days)


def dated_folders(path: str, roots: Collection[str]) -> Iterator[PurePath]:
    """The folders above a file and below the nearest root, from the first named like a date on.

    The deepest comes first.
    """
    parents = PurePath(path).parents
    root = next((parent for parent in parents if str(parent) in roots), None)
    for folder in parents:
        if root is None or folder == root or not _DATED.search(str(folder.relative_to(root))):
            return
        yield folder


def days_left(free_bytes: int, grown_bytes: int, span_s: float) -> float | None:
    """None if nothing is being added."""
    if not grown_bytes:
        return None
    return free_bytes / grown_bytes * max(span_s, _SHORTEST_SPAN_S) / DAY_S
