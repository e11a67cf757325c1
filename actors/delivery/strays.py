"""Working files that no journal entry explains."""

import itertools
import os
from collections.abc import Callable
from pathlib import Path

from pixelyard.drivers.files.durable import publish, remove_if_possible
from pixelyard.drivers.files.raw_file import MAGIC
from pixelyard.drivers.journal.spare_entries import spare_path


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
