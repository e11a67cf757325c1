"""Working files that no journal entry explains."""

import itertools
import os
from collections.abc import Callable
from pathlib import Path

from pixelyard.drivers.formats.argus.raw_file import MAGIC
from pixelyard.drivers.storage.durable import PART, publish, remove_if_possible, sync_removals
from pixelyard.drivers.storage.journal.spare_entries import SUFFIX, read_spare, spare_path
from pixelyard.protocol.jobs.journal import JournalEntry, Output


def salvage(part: Path) -> str:
    """Bring a working file into view, with nothing to say what it is. Returns a report."""
    with open(part, "rb") as file:
        ending = ".raw" if file.read(len(MAGIC)) == MAGIC else ""
    names = (part.with_name(f"{part.stem[1:]}.salvaged{n}{ending}") for n in itertools.count(1))
    return f"a job with no usable journal entry left {publish(part, names)}"


def clear_stray_part(part: Path, report: Callable[[str], object]) -> None:
    """Salvage a working file that the journal never heard of, if there is one with anything in."""
    if os.path.lexists(part) and part.stat().st_size:
        report(salvage(part))
    elif os.path.lexists(part):
        part.unlink()
    remove_if_possible(spare_path(part))


def unrecorded_outputs(
    entry: JournalEntry, directory: Path, journal_directory: Path
) -> list[Output]:
    """Return an array's outputs that were opened in `directory` but never reached the entry."""
    paths = sorted(directory.glob(f".{entry.job.id}-*{SUFFIX}"))
    spares = filter(None, (read_spare(path, journal_directory) for path in paths))
    known = {*entry.outputs, *entry.spent_outputs}
    return [each for spare in spares for each in spare.outputs.values() if each.id not in known]


def clear_leftovers(entry: JournalEntry, directory: Path) -> None:
    """Remove an array job's working files that hold nothing new, once it has no outputs left."""
    for path in directory.glob(f".{entry.job.id}-*"):
        is_spent = path.name.split(".")[1] in entry.spent_outputs
        if is_spent or path.suffix == SUFFIX or path.match(f"*.staged-*{PART}"):
            remove_if_possible(path)
    sync_removals(directory)
