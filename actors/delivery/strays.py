"""Working files that no journal entry explains."""

import fcntl
import itertools
import os
import re
from contextlib import suppress
from pathlib import Path

from pixelyard.drivers.formats.argus.raw_file import MAGIC
from pixelyard.drivers.storage.durable import publish

# A job's id, or a turn's; for an array, which output; and the suffix of a working file or a spare.
WORKING_NAME = re.compile(
    r"\.(?P<job>[0-9a-f]{16}|[0-9a-f]{8}-[0-9]+-[0-9a-f]{8})(-[a-z]+[0-9]+)?\.(part|sums|job)"
)


def is_in_use(part: Path, started_s: float) -> bool:
    """Whether a working file has been written since a time, or a process has it locked."""
    with open(part, "rb") as file:
        with suppress(OSError):  # some file systems have no locks
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
        return os.fstat(file.fileno()).st_mtime >= started_s


def salvage(part: Path) -> Path | None:
    """Bring a working file into view, and return its new name. An empty one is only removed."""
    if not os.path.lexists(part):
        return None
    with open(part, "rb") as file:
        start = file.read(len(MAGIC))
    if not start:
        part.unlink()
        return None
    ending = ".raw" if start == MAGIC else ""
    names = (part.with_name(f"{part.stem[1:]}.salvaged{n}{ending}") for n in itertools.count(1))
    return publish(part, names)


def salvage_text(salvaged: Path) -> str:
    return f"a job with no usable journal entry left {salvaged}"
