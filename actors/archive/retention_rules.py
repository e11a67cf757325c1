"""Which files retention may delete, and why the others stay. It does no I/O."""

import re
from collections.abc import Collection, Iterator
from enum import Enum
from pathlib import PurePath
from typing import NamedTuple

from pixelyard.drivers.archive.kept_files import Standing
from pixelyard.protocol.archive.config import STAGING
from pixelyard.protocol.archive.kept_files import ORIGINALS_FILE, KeptFile
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.jobs.history import DAY_S

_DATED = re.compile(r"[0-9]{2}")
_SHORTEST_SPAN_S = 10.0


class Why(Enum):
    """A reason to keep a file, with the way to let it go. `{}` is a `Hold`'s detail."""

    CHANGED = "it has changed since its job; move or remove it by hand"
    HOOK = "its hook has yet to run"
    UNSETTLED = "it is a dataset that the other array may yet complete"
    UNSENT = "{} does not have it; mend the upload, or set without_upload"
    UNCONFIRMED = "its copy cannot be seen now: {}"
    ITSELF = "{} leads to the file itself, not to a copy; correct `to`"
    UNTAKEN = "no [[upload]] takes {} files; add one, or name the kind in without_upload"
    FOUND = "a rebuild found it, so it may not be ours; set delete_found, or remove it by hand"
    FOUND_UNSENT = "a rebuild found it, and {} does not have it; mend that, or set delete_found"
    FAILED = "it cannot be deleted: {}"
    INPUT = "the configuration or an array's settings name it"
    OUTSIDE = "it is outside this configuration's directories; remove it by hand"
    ORIGINAL = ORIGINALS_FILE
    ARCHIVE = f"it is in the archive {{}}; if nothing is sent there now, remove its {STAGING}"


# Such files are none of retention's business, so newer ones do not wait for them.
NEVER_DELETED = frozenset({Why.INPUT, Why.OUTSIDE, Why.ORIGINAL, Why.ARCHIVE})
# These last until somebody acts, and nothing else reports them.
NEEDS_A_PERSON = frozenset(
    {Why.ITSELF, Why.UNTAKEN, Why.FOUND, Why.OUTSIDE, Why.ORIGINAL, Why.ARCHIVE}
)


class Hold(NamedTuple):
    """Why one file stays."""

    why: Why
    detail: str = ""

    def __str__(self) -> str:
        return self.why.value.format(self.detail)


def needs_copy(config: Config, file: KeptFile, may_lose: bool) -> bool:
    """Whether the file may go only once each of its archives has been seen to have it.

    With `may_lose`, `without_upload` has its say.
    """
    rules = config.retention
    assert rules
    if file.origin == "found" and not rules.delete_found:
        return True
    return not (may_lose and rules.may_lose(file.kind))


def hold_by_record(config: Config, standing: Standing, may_lose: bool) -> Hold | None:
    """Return why the file must stay, as far as the catalogue knows."""
    assert config.retention
    file = standing.file
    if file.origin == "changed":
        return Hold(Why.CHANGED)
    if config.hook and standing.awaits_hook:
        return Hold(Why.HOOK)
    if not needs_copy(config, file, may_lose):
        return None
    uploads = config.uploads_of(file.kind)
    lacking = [upload.label for upload in uploads if upload.key not in standing.verified]
    if uploads and not lacking:
        return None
    is_kept_as_found = file.origin == "found" and config.retention.may_lose(file.kind)
    if lacking:
        return Hold(Why.FOUND_UNSENT if is_kept_as_found else Why.UNSENT, lacking[0])
    return Hold(Why.FOUND if is_kept_as_found else Why.UNTAKEN, file.kind)


def dated_folders(path: str, roots: Collection[str]) -> Iterator[PurePath]:
    """Yield the folders that may be removed once a file has gone, the deepest first.

    They run from the first below the root that is named like a date: for `ROOT/site/2024/c1/a.raw`,
    they are `c1` and `2024`.
    """
    parents = PurePath(path).parents
    root = next((parent for parent in parents if str(parent) in roots), None)
    for folder in parents:
        if root is None or folder == root or not _DATED.search(str(folder.relative_to(root))):
            return
        yield folder


def days_left(free_bytes: int, grown_bytes: int, span_s: float) -> float | None:
    """Return when the disk will be full at this rate of growth, or None if nothing is added."""
    if not grown_bytes:
        return None
    return free_bytes / grown_bytes * max(span_s, _SHORTEST_SPAN_S) / DAY_S
