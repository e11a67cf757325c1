"""The gaps file beside a collection, and what its gaps say of the job."""

import itertools
import os
from collections import Counter
from pathlib import Path

from msgspec.structs import replace

from pixelyard.drivers.formats.argus.gaps_file import SUFFIX, GapsFile, StoredGap
from pixelyard.drivers.sinks.interface import Survivors
from pixelyard.protocol.camera.messages import Gap, add_gap
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.outputs import CollectionSpec

UNREADABLE = Cause(CauseKind.DAMAGED, "the working file could not be read, and its frames are lost")
_DAMAGED = Cause(CauseKind.DAMAGED, "its place in the working file could not be read back")


def beside(directory: Path, name: str) -> Path:
    """Return the path of the gaps file for the file called `name`."""
    return directory / (name + SUFFIX)


def free_name(directory: Path, name: str) -> Path:
    """Return the first free path of `NAME.gaps.json`, `NAME.2.gaps.json` and so on."""
    names = itertools.chain([name], (f"{name}.{number}" for number in itertools.count(2)))
    paths = (beside(directory, each) for each in names)
    return next(path for path in paths if not os.path.lexists(path))


def set_aside_earlier(directory: Path, name: str) -> None:
    """Rename an earlier job's gaps file, lest it seem to describe the new file called `name`."""
    if os.path.lexists(beside(directory, name)):
        beside(directory, name).rename(free_name(directory, name))


def missing_in(gaps: list[Gap]) -> int:
    return sum(gap.count for gap in gaps)


def main_cause(gaps: list[Gap]) -> Cause | None:
    """Return the cause that cost the most frames, or None if there are no gaps."""
    costs: Counter[Cause] = Counter()
    for gap in gaps:
        costs[gap.typed_cause] += gap.count
    return max(costs, key=lambda cause: costs[cause], default=None)


def with_gap(gaps: list[Gap], gap: Gap, written: int) -> list[Gap]:
    """Return the gaps with `gap` added, leaving the given list unchanged.

    Places that already have a frame or a gap are cut from the new gap.
    """
    accounted = written + missing_in(gaps)
    if gap.count and gap.end <= accounted:
        return gaps
    if gap.count and gap.index < accounted:
        gap = gap.from_index(accounted)
    longer = list(gaps)
    add_gap(longer, replace(gap, index=accounted))
    return longer


def surviving_gaps(noted: list[Gap], good_frames: int, survivors: Survivors) -> list[Gap]:
    """Return the gaps around the frames that outlived a crash, and one for each damaged frame.

    A gap that followed frames which did not survive is dropped: the next gap will cover both.
    """
    frames = good_frames + len(survivors.damaged)
    gaps: list[Gap] = []
    damaged = list(survivors.damaged)
    missing = 0
    for gap in [*noted, None]:
        frames_before = frames if gap is None else gap.index - missing
        while damaged and damaged[0] < frames_before:
            number = damaged.pop(0)
            time_s = survivors.damaged[number]
            add_gap(gaps, Gap.of(number + missing, 1, time_s, time_s, _DAMAGED))
        if gap is None or frames_before > frames:
            break
        add_gap(gaps, gap)
        missing += gap.count
    return gaps


def gaps_file(spec: CollectionSpec, name: str, written: int, gaps: list[Gap]) -> bytes:
    """Return the contents of a collection's gaps file, as JSON."""
    return GapsFile(
        name=name,
        due=written + missing_in(gaps),
        written=written,
        missing=missing_in(gaps),
        time_source=spec.description.time_source,
        job=spec.collection.id,
        due_s=spec.collection.start_s,
        camera=spec.collection.camera,
        gaps=[StoredGap.of(gap) for gap in gaps],
    ).encoded()
