"""A copy of each journal entry beside its working file, for when the journal is lost or damaged."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import msgspec

from pixelyard.drivers.storage.lanes import note_progress
from pixelyard.protocol.jobs.journal import JournalEntry

SUFFIX = ".job"
_MAX_SEARCHED_DIRECTORIES = 5000


class SpareEntry(msgspec.Struct):
    """The contents of a `.job` file beside a working file."""

    owner: str  # the journal's directory, so that no other system takes the job over
    entry: JournalEntry  # with only this working file's output, as it was when opened


def spare_path(part: Path) -> Path:
    return part.with_suffix(SUFFIX)


def directories_below(root: Path) -> Iterator[Path]:
    """Yield `root` and the visible directories below it, nearest first, up to a limit."""

    def breadth_first() -> Iterator[Path]:
        found = [root]
        for directory in found:
            yield directory
            with suppress(OSError), os.scandir(directory) as entries:
                for entry in entries:
                    if entry.is_dir(follow_symlinks=False) and not entry.name.startswith("."):
                        found.append(Path(entry.path))

    return islice(breadth_first(), _MAX_SEARCHED_DIRECTORIES)


def hidden_files(directories: Iterable[Path]) -> Iterator[Path]:
    for directory in directories:
        note_progress()
        with suppress(OSError):
            yield from [directory / name for name in os.listdir(directory) if name.startswith(".")]


def read_spare(path: Path, owner: Path) -> JournalEntry | None:
    """Return the entry in a spare file, or None if it is unreadable or another journal's."""
    try:
        spare = msgspec.json.decode(path.read_bytes(), type=SpareEntry)
    except (OSError, msgspec.MsgspecError):
        return None
    if spare.owner != str(owner):
        return None
    return spare.entry
